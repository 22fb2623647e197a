// Signatures are made on the way out, so the workspace, the cache and a rebuild never see a signed rpm. Each holds its
// time, and so differs from the last: one that the destination has, of the same bytes and by the same key, is kept.
import { createHash } from 'node:crypto';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { SUMS } from '../../records/manifest.js';
import { LONGEST_START, readRpm, signatureIn, withSignature, type Rpm } from '../../records/rpm-signature.js';
import { signatureOfBytes, signBytes } from '../../records/signature.js';
import { parseSums, sumsText } from '../../records/sums.js';
import { onDisk } from '../../system/tree.js';
import { SIGNATURE } from '../../workspace/release-state.js';
import { chunksOf, contentOf } from './content.js';
import type { FileStore } from './files.js';
import type { Release, ReleaseFile } from './releases.js';

const LONGEST_SIGNATURE = 1 << 20;

export interface Signer {
  readonly key: string;
  readonly terminal: boolean;
}

/** One that has a signature already is someone else's, and stays as it is. */
function unsignedRpm({ path, rest }: ReleaseFile): Rpm | undefined {
  const rpm = rest && path.endsWith('.rpm') ? readRpm(rest.file) : undefined;
  return rpm && !signatureIn(rpm.start) ? rpm : undefined;
}

async function kept(job: Job, ours: Buffer, theirs: Buffer | undefined, signed: Buffer): Promise<Buffer> {
  if (!theirs || theirs.equals(ours)) return ours;
  const [mine, found] = [await signatureOfBytes(job, ours, signed), await signatureOfBytes(job, theirs, signed)];
  return found.status === 'good' && found.fingerprint === mine.fingerprint ? theirs : ours;
}

export async function withSignatures(job: Job, store: FileStore, release: Release, signer?: Signer): Promise<Release> {
  const { build, under, manifest } = release;
  const files = new Map(release.files.map((file) => [file.path, file]));
  const byScript = [SUMS, SIGNATURE].filter((name) => manifest.files.some(({ path }) => path === name));
  if (byScript.length > 0 && !signer) return release;
  if (byScript.length > 0)
    throw new BuildError('sign-refused', `${build.name} is not signed: its script wrote ${byScript.join(' and ')}`, {
      hint: 'give that file another name, and run `buildcreator full`',
    });
  let sums = files.get(SUMS)!;
  let signature = files.get(SIGNATURE)?.head;
  if (signer) {
    for (const file of release.files) files.set(file.path, await signedRpm(job, store, under, file, signer));
    const listed = parseSums(sums.head!.toString('latin1'))!;
    const digests = new Map([...files.values()].map(({ path, sha256 }) => [bytesOf(path), sha256]));
    const text = sumsText(listed.map(({ name, sha256 }) => ({ name, sha256: digests.get(name) ?? sha256 })));
    files.set(SUMS, (sums = { ...sums, ...contentOf(Buffer.from(text, 'latin1')) }));
    signature = await signBytes(job, sums.head!, signer.key, signer.terminal, 'armoured');
  } else if (signature) warnOfUnsigned(job, release);
  if (signature) {
    const theirs = await store.startOf(job, under + SIGNATURE, LONGEST_SIGNATURE);
    files.set(SIGNATURE, {
      path: SIGNATURE,
      mode: sums.mode,
      ...contentOf(await kept(job, signature, theirs, sums.head!)),
    });
  }
  return { ...release, files: [...files.values()] };
}

/** A name as one character for each byte, since it need not be UTF-8. */
const bytesOf = (path: string): string => Buffer.from(onDisk(path)).toString('latin1');

function warnOfUnsigned(job: Job, { files }: Release): void {
  const paths = files.filter(unsignedRpm).map(({ path }) => path);
  if (paths.length > 0)
    job.warn({
      code: 'rpm-unsigned',
      message: `${SUMS} is signed, but dnf looks for a signature inside ${listOf(paths, 5)}`,
      hint: '`publish --sign KEY` puts one there',
    });
}

async function signedRpm(
  job: Job,
  store: FileStore,
  under: string,
  file: ReleaseFile,
  { key, terminal }: Signer,
): Promise<ReleaseFile> {
  const rpm = unsignedRpm(file);
  if (!rpm) return file;
  if (!withSignature(rpm.start, undefined).equals(rpm.start))
    throw new BuildError(
      'sign-refused',
      `${file.path} is not signed: its signature could not be taken out again to verify it`,
      {
        hint: 'make it with a <package>, or sign it in the script that makes it',
      },
    );
  const there = await store.startOf(job, under + file.path, LONGEST_START);
  const ours = await signBytes(job, rpm.header, key, terminal, 'rpm');
  const head = withSignature(rpm.start, await kept(job, ours, there && signatureIn(there), rpm.header));
  const hash = createHash('sha256').update(head);
  let skip = rpm.start.length;
  for await (const chunk of chunksOf(job, file)) {
    hash.update(chunk.subarray(skip));
    skip = Math.max(0, skip - chunk.length);
  }
  const size = file.size - rpm.start.length + head.length;
  return { ...file, size, sha256: hash.digest('hex'), head, rest: { ...file.rest!, start: rpm.start.length } };
}
