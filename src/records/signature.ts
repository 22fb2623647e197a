import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { tryTool } from '../system/process.js';

/** gpg's agent belongs to the user and outlives the run. Without BUILDCREATOR_RUN it is not ended with the run. */
const UNMARKED = { env: { BUILDCREATOR_RUN: undefined } };

export async function checkSigningKey(job: Job, key: string): Promise<void> {
  const exit = await tryTool(job, 'gpg', ['--batch', '--list-secret-keys', '--', key], UNMARKED);
  if (exit.status !== 0)
    throw new BuildError('sign-failed', `gpg has no secret key for ${key}`, {
      detail: exit.stderr,
      hint: '`gpg --list-secret-keys` shows those that it has',
    });
}

/** An armoured, detached signature. gpg's agent asks for a passphrase, if there is a terminal to ask at. */
export async function sign(job: Job, file: string, key: string, terminal: boolean): Promise<Buffer> {
  const exit = await tryTool(
    job,
    'gpg',
    ['--batch', '--armor', '--detach-sign', `--local-user=${key}`, '--output=-', '--', file],
    { ...UNMARKED, terminal },
  );
  if (exit.status !== 0)
    throw new BuildError('sign-failed', `gpg could not sign with ${key}`, {
      detail: exit.stderr,
      hint: 'unlock the key in gpg-agent first, or set GPG_TTY=$(tty)',
    });
  return exit.stdout;
}

export interface Signature {
  readonly status: 'good' | 'bad' | 'unknown-key' | 'expired' | 'revoked';
  /** The primary key's fingerprint. If gpg does not have the key, this is only what the signature claims. */
  readonly fingerprint?: string;
  readonly subkey?: string;
  readonly user?: string;
}

/** Checks a signature. It reads gpg's status lines, the only output of gpg that is meant for programs. */
export async function readSignature(job: Job, signature: string, file: string): Promise<Signature> {
  const exit = await tryTool(
    job,
    'gpg',
    ['--batch', '--no-auto-key-retrieve', '--status-fd=1', '--verify', '--', signature, file],
    UNMARKED,
  );
  const lines = exit.stdout
    .toString()
    .split('\n')
    .map((line) => line.split(' ').slice(1));
  const fields = (keyword: string): string[] | undefined => lines.find(([first]) => first === keyword)?.slice(1);
  const [valid, good, error] = [fields('VALIDSIG'), fields('GOODSIG'), fields('ERRSIG')];
  const user = (good ?? fields('EXPKEYSIG') ?? fields('EXPSIG') ?? fields('REVKEYSIG'))?.slice(1).join(' ');
  if (lines.filter(([first]) => first === 'NEWSIG').length > 1 || fields('BADSIG')) return { status: 'bad' };
  if (fields('NO_PUBKEY'))
    return { status: 'unknown-key', fingerprint: error?.[6] && error[6] !== '-' ? error[6] : error?.[0] };
  if (!valid) return { status: 'bad' };
  const status = fields('REVKEYSIG')
    ? 'revoked'
    : good && exit.status === 0
      ? 'good'
      : fields('EXPKEYSIG') || fields('EXPSIG')
        ? 'expired'
        : 'bad';
  return { status, fingerprint: valid[9] ?? valid[0], subkey: valid[0], user };
}
