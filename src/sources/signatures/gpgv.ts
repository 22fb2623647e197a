import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Job } from '../../events/job.js';
import { tryTool } from '../../system/process.js';
import { revokedIn, withOnlySubkey, type Packet } from './openpgp.js';
import type { Verdict } from './verdict.js';

export interface Keyring {
  /** From the first key of each file on. */
  readonly packets: readonly Packet[];
  /** All that the files hold. */
  readonly all: readonly Packet[];
}

interface Answer {
  /** The words of each status line. */
  readonly lines: readonly string[][];
  readonly exit: number;
  readonly stderr: string;
}

/** gpgv runs once for each signature: given several of different kinds, it would check only the first. */
export async function checkOpenPgp(
  job: Job,
  file: string,
  signatures: readonly Packet[],
  keyring: Keyring,
  home: string,
): Promise<Verdict[]> {
  const [keys, signature] = [join(home, 'keys.gpg'), join(home, 'signature.gpg')];
  const run = async (packets: readonly Packet[]): Promise<Answer> => {
    writeFileSync(keys, Buffer.concat(packets.map(({ whole }) => whole)));
    const args = ['--homedir', home, '--keyring', keys, '--status-fd', '1', '--', signature, file];
    const { status, stdout, stderr } = await tryTool(job, 'gpgv', args);
    const lines = stdout.toString().match(/(?<=^\[GNUPG:\] ).*/gm) ?? [];
    return { lines: lines.map((line) => line.split(' ')), exit: status, stderr };
  };
  const revoked = revokedIn(keyring.all);
  const verdicts: Verdict[] = [];
  for (const { whole } of signatures) {
    writeFileSync(signature, whole);
    const answer = await run(keyring.packets);
    const verdict = verdictOf(answer, revoked);
    const [signer = '', , signedAt] = fieldsOf(answer, 'VALIDSIG') ?? [];
    // gpgv lists the expiry of every subkey without saying whose it is, so it is asked again without the others.
    const isLate =
      verdict.status === 'expired' && Number(signedAt) > expiryIn(await run(withOnlySubkey(keyring.packets, signer)));
    verdicts.push(isLate ? { ...verdict, status: 'lapsed' } : verdict);
  }
  return verdicts;
}

const fieldsOf = ({ lines }: Answer, keyword: string): string[] | undefined =>
  lines.findLast(([first]) => first === keyword)?.slice(1);

/** A subkey ends with its primary key, if not before. One with no date of its own is listed as 0. */
const expiryIn = ({ lines }: Answer): number =>
  Math.min(...lines.map(([keyword, time]) => (keyword === 'KEYEXPIRED' && Number(time)) || Infinity));

/** libgpg-error's codes for an algorithm of a key, that of a digest, a bad key and a weak one. gpgv-sq gives them for SHA-1 and DSA. */
const REFUSED_BY_POLICY = [4, 5, 6, 43];

function verdictOf(answer: Answer, revoked: ReadonlySet<string>): Verdict {
  const { exit, stderr } = answer;
  const fields = (keyword: string): string[] | undefined => fieldsOf(answer, keyword);
  const [valid, bad, error] = [fields('VALIDSIG'), fields('BADSIG'), fields('ERRSIG')];
  const claimed = (error?.[6] && error[6] !== '-' ? error[6] : (error ?? bad)?.[0]) ?? 'an unknown key';
  if (bad) return { status: 'bad', key: claimed };
  if (fields('NO_PUBKEY')) return { status: 'unknown-key', key: claimed };
  if (!valid && REFUSED_BY_POLICY.includes(Number(error?.[5]) & 0xffff))
    return { status: 'too-weak', key: claimed, detail: stderr };
  if (!valid) return { status: 'uncheckable', key: claimed, detail: stderr };
  const [subkey = ''] = valid;
  const key = valid[9] ?? subkey;
  if (fields('REVKEYSIG') || revoked.has(key) || revoked.has(subkey)) return { status: 'revoked', key };
  if (fields('EXPSIG')) return { status: 'lapsed', key };
  // Class 0 and 1 sign a file. Any other says something about a key.
  if (Number.parseInt(valid[8] ?? '', 16) > 1) return { status: 'bad', key };
  if (fields('GOODSIG') && exit === 0) return { status: 'good', key };
  return fields('EXPKEYSIG') ? { status: 'expired', key } : { status: 'uncheckable', key, detail: stderr };
}
