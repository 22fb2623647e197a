import { homedir } from 'node:os';
import { join } from 'node:path';
import { isDockerHub } from '../../config/image-name.js';
import { BuildError } from '../../events/error.js';
import { quietly } from '../../system/files.js';
import { findProgram, tryTool } from '../../system/process.js';
import { isRecord, parseOrNothing, readIfThere } from '../../system/stored.js';
import type { Login } from '../download/credentials.js';
import type { Network } from '../source-type.js';

/** The user name that marks a password as an OAuth refresh token, as credential helpers write it. */
export const TOKEN_USER = '<token>';

const textIn = (record: unknown, key: string): string =>
  isRecord(record) && typeof record[key] === 'string' ? record[key] : '';

/** Under this key `docker login` stores the login for Docker Hub. */
const HUB_KEY = 'https://index.docker.io/v1/';

export interface StoredLogin extends Login {
  /** The file that holds it, or that names its helper. */
  readonly file: string;
}

export interface Repository {
  readonly registry: URL;
  readonly name: string;
}

/** What `docker login` has stored. No message quotes the file or a helper. */
export async function dockerLogin(repository: Repository, network: Network): Promise<StoredLogin | undefined> {
  const file = join(process.env.DOCKER_CONFIG || join(homedir(), '.docker'), 'config.json');
  const config = parseOrNothing(readIfThere(file)?.trim() || '{}');
  if (!isRecord(config))
    throw new BuildError('bad-login', `${file} is not a JSON object`, {
      hint: 'mend it, or name another folder in DOCKER_CONFIG',
    });
  // Docker reads only the host of a key.
  return loginInFile(
    file,
    config,
    (section) => keyIn(section, repository) ?? keysOfHost(section, repository)[0]?.key,
    repository,
    network,
  );
}

/** What podman, buildah or skopeo has stored, as containers-auth.json(5) describes it. */
export async function podmanLogin(repository: Repository, network: Network): Promise<StoredLogin | undefined> {
  const { REGISTRY_AUTH_FILE, XDG_RUNTIME_DIR, XDG_CONFIG_HOME } = process.env;
  const runtime = XDG_RUNTIME_DIR ? join(XDG_RUNTIME_DIR, 'containers') : `/run/containers/${process.getuid?.()}`;
  const lasting = join(XDG_CONFIG_HOME || join(homedir(), '.config'), 'containers');
  for (const file of [REGISTRY_AUTH_FILE || join(runtime, 'auth.json'), join(lasting, 'auth.json')]) {
    // /run/containers is often closed to all but root.
    const config = parseOrNothing(quietly(() => readIfThere(file))?.trim() || '{}');
    if (!isRecord(config))
      network.job.warn({ code: 'bad-login', message: `${file} is not a JSON object, so it gave no login` });
    const login =
      isRecord(config) &&
      (await loginInFile(file, config, (section) => keyIn(section, repository), repository, network));
    if (login) return login;
  }
  return undefined;
}

/** The shortest first. A key is a host, a host with a part of a repository's name, or, from an older Docker, a URL. */
function keysOfHost(section: unknown, { registry }: Repository): { key: string; path: string }[] {
  const isSame = (host: string): boolean =>
    isDockerHub(registry.host)
      ? isDockerHub(host)
      : URL.canParse(`${registry.protocol}//${host}`) &&
        new URL(`${registry.protocol}//${host}`).host === registry.host;
  return Object.keys(isRecord(section) ? section : {})
    .sort((a, b) => Number(b === HUB_KEY) - Number(a === HUB_KEY) || a.length - b.length)
    .flatMap((key) => {
      const [, scheme, host = '', path = ''] = /^(https?:\/\/)?([^/]*)(.*?)\/?$/s.exec(key)!;
      return isSame(host) ? { key, path: scheme ? '' : path } : [];
    });
}

/** The key that names most of the repository. */
function keyIn(section: unknown, repository: Repository): string | undefined {
  return keysOfHost(section, repository)
    .filter(({ path }) => `/${repository.name}/`.startsWith(`${path}/`))
    .sort((a, b) => b.path.length - a.path.length)[0]?.key;
}

async function loginInFile(
  file: string,
  config: Record<string, unknown>,
  keyOf: (section: unknown) => string | undefined,
  { registry: { host } }: Repository,
  network: Network,
): Promise<StoredLogin | undefined> {
  const [helperKey, key] = [keyOf(config.credHelpers), keyOf(config.auths)];
  const helper = helperKey === undefined ? textIn(config, 'credsStore') : textIn(config.credHelpers, helperKey);
  const server = helperKey ?? key ?? (isDockerHub(host) ? HUB_KEY : host);
  const helped = helper ? await askHelper(`docker-credential-${helper}`, server, file, network) : undefined;
  const login = helped ?? (key === undefined ? undefined : loginIn((config.auths as Record<string, unknown>)[key]));
  return login && { ...login, file };
}

function loginIn(entry: unknown): Login | undefined {
  if (textIn(entry, 'identitytoken')) return { user: TOKEN_USER, password: textIn(entry, 'identitytoken') };
  const [, user = textIn(entry, 'username'), password = textIn(entry, 'password')] =
    /^([^:]*):(.*)$/s.exec(Buffer.from(textIn(entry, 'auth'), 'base64').toString()) ?? [];
  return user || password ? { user, password } : undefined;
}

/** A helper that fails gives only a warning, since a public image needs no login. */
async function askHelper(
  program: string,
  server: string,
  file: string,
  { job, timeoutMs }: Network,
): Promise<Login | undefined> {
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
      hint: `${file} names it; \`echo ${server} | ${program} get\` shows what is wrong`,
    });
  return undefined;
}
