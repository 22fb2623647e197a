import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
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

/** What rpm reads, whatever the user's gpg.conf says. */
const FORMS = { armoured: ['--armor'], rpm: ['--no-armor', '--no-textmode', '--digest-algo=sha256'] };

/** A detached signature. gpg's agent asks for a passphrase, if there is a terminal to ask at. */
export async function sign(
  job: Job,
  file: string,
  key: string,
  terminal: boolean,
  form: keyof typeof FORMS = 'armoured',
): Promise<Buffer> {
  const exit = await tryTool(
    job,
    'gpg',
    ['--batch', ...FORMS[form], '--detach-sign', `--local-user=${key}`, '--output=-', '--', file],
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

/** The status lines of one signature, each split into words, from its keyword on. */
function signatureOf(lines: readonly string[][]): Signature {
  const fields = (keyword: string): string[] | undefined => lines.find(([first]) => first === keyword)?.slice(1);
  const [valid, good, error] = [fields('VALIDSIG'), fields('GOODSIG'), fields('ERRSIG')];
  const [expired, revoked] = [fields('EXPKEYSIG') ?? fields('EXPSIG'), fields('REVKEYSIG')];
  if (fields('BADSIG')) return { status: 'bad' };
  if (fields('NO_PUBKEY'))
    return { status: 'unknown-key', fingerprint: error?.[6] && error[6] !== '-' ? error[6] : error?.[0] };
  if (!valid) return { status: 'bad' };
  const status = revoked ? 'revoked' : good ? 'good' : expired ? 'expired' : 'bad';
  const user = (good ?? expired ?? revoked)?.slice(1).join(' ');
  return { status, fingerprint: valid[9] ?? valid[0], subkey: valid[0], user };
}

/** Checks each signature in a file. It reads gpg's status lines, the only output of gpg that is meant for programs. */
export async function readSignatures(job: Job, signature: string, file: string): Promise<Signature[]> {
  const exit = await tryTool(
    job,
    'gpg',
    ['--batch', '--no-auto-key-retrieve', '--status-fd=1', '--verify', '--', signature, file],
    UNMARKED,
  );
  const [, ...blocks] = exit.stdout.toString().split(/^\[GNUPG:\] NEWSIG.*$/m);
  const signatures = blocks.map((block) => signatureOf(block.split('\n').map((line) => line.split(' ').slice(1))));
  const isExplained = exit.status === 0 || signatures.some(({ status }) => status !== 'good');
  return signatures.length > 0 && isExplained ? signatures : [{ status: 'bad' }];
}

async function asFiles<T>(contents: readonly Buffer[], work: (...files: string[]) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(process.getBuiltinModule('node:os').tmpdir(), 'buildcreator-'));
  try {
    for (const [index, content] of contents.entries()) writeFileSync(join(folder, String(index)), content);
    return await work(...contents.map((_, index) => join(folder, String(index))));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

export function signBytes(
  job: Job,
  bytes: Buffer,
  key: string,
  terminal: boolean,
  form: keyof typeof FORMS,
): Promise<Buffer> {
  return asFiles([bytes], (file) => sign(job, file, key, terminal, form));
}

/** Several signatures in one count as a bad one. */
export async function signatureOfBytes(job: Job, signature: Buffer, bytes: Buffer): Promise<Signature> {
  const found = await asFiles([signature, bytes], (first, second) => readSignatures(job, first, second));
  return found.length === 1 ? found[0]! : { status: 'bad' };
}
