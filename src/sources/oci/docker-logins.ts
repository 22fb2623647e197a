import { homedir } from 'node:os';
import { join } from 'node:path';
import { BuildError } from '../../events/error.js';
import { findProgram, tryTool } from '../../system/process.js';
import { isRecord, parseOrNothing, readIfThere } from '../../system/stored.js';
import type { Login } from '../download/credentials.js';
import type { Network } from '../source-type.js';

/** The user name that marks a password as an OAuth refresh token, as credential helpers write it. */
export const TOKEN_USER = '<token>';

const textIn = (record: unknown, key: string): string =>
  isRecord(record) && typeof record[key] === 'string' ? record[key] : '';

/** The login that `docker login` has stored for a host, with its port. No message quotes the file or a helper. */
export async function dockerLogin(host: string, network: Network): Promise<Login | undefined> {
  const file = join(process.env.DOCKER_CONFIG || join(homedir(), '.docker'), 'config.json');
  const config = parseOrNothing(readIfThere(file)?.trim() || '{}');
  if (!isRecord(config))
    throw new BuildError('bad-login', `${file} is not a JSON object`, {
      hint: 'mend it, or name another folder in DOCKER_CONFIG',
    });
  // Older versions of Docker wrote a URL as the key.
  const keyIn = (section: unknown): string | undefined =>
    Object.keys(isRecord(section) ? section : {})
      .filter((key) => key.replace(/^https?:\/\/|\/.*/g, '').toLowerCase() === host.toLowerCase())
      .sort((a, b) => a.length - b.length)[0];
  const [helperKey, key] = [keyIn(config.credHelpers), keyIn(config.auths)];
  const helper = helperKey === undefined ? textIn(config, 'credsStore') : textIn(config.credHelpers, helperKey);
  const helped = helper ? await askHelper(`docker-credential-${helper}`, helperKey ?? key ?? host, network) : undefined;
  return helped ?? (key === undefined ? undefined : loginIn((config.auths as Record<string, unknown>)[key]));
}

function loginIn(entry: unknown): Login | undefined {
  if (textIn(entry, 'identitytoken')) return { user: TOKEN_USER, password: textIn(entry, 'identitytoken') };
  const [, user = textIn(entry, 'username'), password = textIn(entry, 'password')] =
    /^([^:]*):(.*)$/s.exec(Buffer.from(textIn(entry, 'auth'), 'base64').toString()) ?? [];
  return user || password ? { user, password } : undefined;
}

/** A helper that fails gives only a warning, since a public image needs no login. */
async function askHelper(program: string, server: string, { job, timeoutMs }: Network): Promise<Login | undefined> {
  const exit = findProgram(program) && (await tryTool(job, program, ['get'], { input: server, timeoutMs }));
  const output = exit ? exit.stdout.toString() : '';
  const answer = parseOrNothing(output);
  if (exit && exit.status === 0 && isRecord(answer)) {
    const [user, password] = [textIn(answer, 'Username'), textIn(answer, 'Secret')];
    return password ? { user, password } : undefined;
  }
  if (!/credentials not found/i.test(output))
    job.warn({
      code: 'login-helper',
      message: `${program} ${exit ? (exit.timedOut ? 'did not answer' : 'failed') : 'is not installed'}, so it gave no login for ${server}`,
      hint: `Docker's config.json names it; \`echo ${server} | ${program} get\` shows what is wrong`,
    });
  return undefined;
}
