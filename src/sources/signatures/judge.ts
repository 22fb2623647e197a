import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { checkOpenPgp } from './gpgv.js';
import { textOf, type Keys } from './keys.js';
import { checkMinisign, isMinisign } from './minisign.js';
import { packetsOf, TAG } from './openpgp.js';
import type { Verdict } from './verdict.js';

const MOST_SIGNATURES = 100;

export interface Checker {
  readonly job: Job;
  readonly keys: Keys;
  scratch(): string;
}

/** Checks each detached signature in `signature` against a file. */
export async function verdictsOn(
  { job, keys, scratch }: Checker,
  file: string,
  signature: Buffer,
  subject: string,
): Promise<Verdict[]> {
  if (isMinisign(signature)) return [await checkMinisign(file, signature, keys.minisign)];
  const packets = packetsOf(signature, textOf(signature));
  if (!packets?.every(({ tag }) => tag === TAG.signature) || packets.length > MOST_SIGNATURES)
    throw new BuildError('signature-bad', `the signature of ${subject} is not a detached OpenPGP or minisign one`, {
      hint: 'name the .asc, .sig or .minisig file itself',
    });
  return checkOpenPgp(job, file, packets, keys.openpgp, scratch());
}

/** Several people may sign a release, so one who is not known does no harm. One false signature does. */
const REFUSALS: readonly { status: Verdict['status']; isFatal?: true; code: string; says: string; hint: string }[] = [
  {
    status: 'bad',
    isFatal: true,
    code: 'signature-bad',
    says: 'does not match its signature by KEY',
    hint: 'it is not what upstream signed: find out why, and check that the signature is that of this version',
  },
  {
    status: 'revoked',
    isFatal: true,
    code: 'signature-revoked',
    says: 'is signed by KEY, which has been revoked',
    hint: 'get a release that upstream has signed with a current key',
  },
  {
    status: 'lapsed',
    code: 'signature-expired',
    says: 'is signed by KEY, but that key had expired by then, or the signature has since',
    hint: "if upstream has extended its key, replace the <signer> file with today's copy",
  },
  {
    status: 'too-weak',
    code: 'signature-bad',
    says: "has a signature by KEY that this machine's gpgv will not check, since it does not accept the key or its algorithms",
    hint: "gpgv-sq refuses SHA-1, DSA and short RSA keys. Get upstream's current key, or put GnuPG's own gpgv first on the PATH (on Debian: apt-get install gpgv)",
  },
  {
    status: 'uncheckable',
    code: 'signature-bad',
    says: 'has a signature by KEY that cannot be checked',
    hint: 'get the signature and the key again',
  },
  {
    status: 'unknown-key',
    code: 'signature-unknown-key',
    says: 'is signed by KEY, which is in no <signer> file',
    hint: "if that is upstream's key, save it in the project and name it in <signer>",
  },
];

/** The fingerprints of the signers who vouch for `subject`. Throws if there is none. */
export function judge(job: Job, verdicts: readonly Verdict[], subject: string): string[] {
  const keysOf = (...statuses: Verdict['status'][]): string[] =>
    [...new Set(verdicts.filter(({ status }) => statuses.includes(status)).map(({ key }) => key))].sort();
  const signers = keysOf('good', 'expired');
  for (const { status, isFatal, code, says, hint } of REFUSALS) {
    if (keysOf(status).length === 0 || (signers.length > 0 && !isFatal)) continue;
    const { detail } = verdicts.find((verdict) => verdict.status === status)!;
    throw new BuildError(code, `${subject} ${says.replace('KEY', () => listOf(keysOf(status)))}`, { hint, detail });
  }
  if (signers.length === 0)
    throw new BuildError('signature-missing', `${subject} has no OpenPGP signature`, {
      hint: 'name a signed tag or commit in <revision>, or remove <signer>',
    });
  for (const key of keysOf('expired'))
    job.warn({ code: 'signer-expired', message: `${key} has expired since it signed ${subject}` });
  return signers;
}
