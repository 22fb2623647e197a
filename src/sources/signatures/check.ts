import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compressionOf, headOf } from '../../archive/detect.js';
import { decompressInto } from '../../archive/unpack.js';
import type { Location } from '../../config/model.js';
import { BuildError, isUnignorable, problemsOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { removeFile } from '../../system/files.js';
import { withoutUtf16 } from '../../system/utf16.js';
import type { Fetched, Network, Pin } from '../source-type.js';
import { checkListed } from './checksums.js';
import { fetchEvidence } from './evidence.js';
import { signersOfCommit } from './git-objects.js';
import { judge, verdictsOn, type Checker } from './judge.js';
import { keyFilesOf, readKeys } from './keys.js';
import { clearSigned } from './openpgp.js';
import { bytesOf, type Evidence, type Proof } from './proof.js';
import { placesOf, trustOf } from './trust.js';

export interface Copy {
  readonly pin: Pin;
  readonly folder: string;
  /** From an earlier check of this copy. It saves a download, and is believed no more than one. */
  readonly proof?: Proof;
}

/** Throws unless one of the location's signers has signed this copy. No member of the copy is unpacked. */
export async function checkSignature(
  location: Location,
  copy: Copy,
  scratch: () => string,
  network: Network,
): Promise<Required<Pick<Fetched, 'signedBy' | 'proof'>>> {
  const signing = location.signing!;
  const { proof: earlier } = copy;
  try {
    // Taken first, so that a file which changes during the check is checked again.
    const [from, trust] = [placesOf(signing), trustOf(signing)];
    const keys = readKeys((location.bundled && earlier?.keys) || keyFilesOf(signing), signing);
    const job: Job = { ...network.job, warn: (problem) => network.job.warn({ at: signing.at, ...problem }) };
    const check = async ({ signature, checksums }: Evidence): ReturnType<typeof checkSignature> => ({
      signedBy: await signersOf(location, copy, { signature, checksums }, { job, keys, scratch }),
      proof: { signature, checksums, from, trust, keys: location.bundled ? earlier?.keys : undefined },
    });
    if (earlier && (location.bundled || earlier.from === from)) {
      try {
        return await check(earlier);
      } catch (error) {
        // Upstream may have signed again with the new key.
        if (!(error instanceof BuildError) || location.bundled || network.offline) throw error;
        return await check(await fetchEvidence(location, scratch, network).catch(() => Promise.reject(error)));
      }
    }
    return await check(await fetchEvidence(location, scratch, network));
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    const code = isUnignorable(error) ? error.code : 'signature-unchecked';
    const problems = problemsOf(error, signing.at).map((problem) => ({ ...problem, code }));
    throw new BuildError(code, error.message, problems);
  }
}

/** The kernel's projects sign `NAME.tar` once for all its compressed forms. Only then is an unchecked file decompressed. */
const isOfPlainTar = (signatureName: string, file: string): boolean =>
  /\.tar\.(sign|sig|asc|minisig)$/i.test(signatureName) && compressionOf(headOf(file)) !== undefined;

async function signersOf(
  { definition: { url, revision = 'HEAD' }, maxSize }: Location,
  { pin, folder }: Copy,
  { signature, checksums }: Evidence,
  checker: Checker,
): Promise<string[]> {
  if (pin.kind === 'git') return signersOfCommit(checker, folder, pin.commit, revision, url);
  if (pin.kind !== 'file')
    throw new BuildError('signature-missing', `a signature checks one file, but ${url} holds several`, {
      hint: 'name the file itself, or an archive of them',
    });
  const file = join(folder, pin.name);
  if (!checksums) {
    if (!signature) return judge(checker.job, [], pin.name);
    const verdicts = await verdictsOn(checker, file, bytesOf(signature), pin.name);
    if (!verdicts.some(({ status }) => status === 'bad') || !isOfPlainTar(signature.name, file))
      return judge(checker.job, verdicts, pin.name);
    const plain = await decompressInto(checker.job, file, pin.name, checker.scratch(), { maxSize });
    const ofPlain = await verdictsOn(checker, plain, bytesOf(signature), pin.name).finally(() => removeFile(plain));
    return judge(checker.job, ofPlain, `the uncompressed ${pin.name}`);
  }
  const list = signature
    ? { text: bytesOf(checksums), signature: bytesOf(signature) }
    : clearSigned(withoutUtf16(bytesOf(checksums)));
  if (!list)
    throw new BuildError('signature-missing', `${checksums.name} is not one clear-signed text`, {
      hint: 'if its signature is a file of its own, name that in <signature>',
    });
  const text = join(checker.scratch(), 'checksums');
  writeFileSync(text, list.text);
  const signers = judge(checker.job, await verdictsOn(checker, text, list.signature, checksums.name), checksums.name);
  await checkListed(file, pin.name, pin.sha256, list.text, checksums.name);
  return signers;
}
