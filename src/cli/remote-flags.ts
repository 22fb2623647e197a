import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { BuildError, messageOf } from '../events/error.js';
import { DEFAULT_TIMEOUT } from '../pipeline/run.js';
import type { RemoteSettings, ServerSettings } from '../runner/remote/settings.js';
import { isPositiveNumber, type Flags } from './flags.js';

const FIRST_CALL_TIMEOUT = 4;

const refuse = (message: string, hint?: string): never => {
  throw new BuildError('usage', message, { hint });
};

/** Each flag has a variable: `--remote-read-only` is `BUILDCREATOR_REMOTE_READ_ONLY`. The flag wins. */
const fromEnvironment = (name: string): string | undefined => process.env[`BUILDCREATOR_REMOTE_${name}`] || undefined;

function isOn(name: string): boolean {
  const value = fromEnvironment(name) ?? 'false';
  // A misspelt value is an error, since reading it as false could make a read-only client publish results.
  if (!/^(1|true|yes|0|false|no)$/i.test(value)) refuse(`BUILDCREATOR_REMOTE_${name} is true or false, not ${value}`);
  return /^(1|true|yes)$/i.test(value);
}

function seconds(name: string): number | undefined {
  const value = fromEnvironment(name);
  if (value === undefined) return undefined;
  return isPositiveNumber(value)
    ? Number(value)
    : refuse(`BUILDCREATOR_REMOTE_${name} is a number of seconds above 0, not ${value}`);
}

let headersOfEnvironment: string[] | undefined;

/** Moves the headers out of the environment, so that no script inherits them. Call it before reading the config. */
export function takeHeaderVariable(): string[] {
  headersOfEnvironment ??= fromEnvironment('HEADER')?.split(/\r?\n/).filter(Boolean) ?? [];
  delete process.env.BUILDCREATOR_REMOTE_HEADER;
  return headersOfEnvironment;
}

function headerOf(text: string): [string, string] {
  const [, name, value] = /^([\w.-]+)=([ -~]*)$/.exec(text) ?? [];
  return name && !name.endsWith('-bin')
    ? [name.toLowerCase(), value!]
    : refuse('--remote-header takes name=value, in printable ASCII');
}

/** Returns undefined if neither a remote cache nor an executor is named. */
export function remoteSettings(flags: Flags, cwd: string): RemoteSettings | undefined {
  const given = Object.keys(flags).filter((flag) => flag.startsWith('remote'));
  if (flags.offline)
    return given.length > 0 ? refuse('--offline and the --remote flags do not go together') : undefined;
  const executorUrl = flags.remoteExecutor ?? fromEnvironment('EXECUTOR');
  const cacheUrl = flags.remoteCache ?? fromEnvironment('CACHE') ?? executorUrl;
  if (cacheUrl === undefined)
    return given.length > 0 ? refuse('no server is named', 'add --remote-cache or --remote-executor') : undefined;
  if (flags.remoteTimeout !== undefined && executorUrl === undefined)
    refuse(
      '--remote-timeout limits scripts on an executor, and none is named',
      'add --remote-executor, or use --timeout for a slow server',
    );
  const read = (file: string | undefined): Buffer | undefined => {
    try {
      return file === undefined ? undefined : readFileSync(resolve(cwd, file));
    } catch (error) {
      return refuse(`${file} cannot be read: ${messageOf(error)}`);
    }
  };
  const tls = {
    ca: read(flags.remoteCa ?? fromEnvironment('CA')),
    cert: read(flags.remoteCert ?? fromEnvironment('CERT')),
    key: read(flags.remoteKey ?? fromEnvironment('KEY')),
  };
  if (!tls.cert !== !tls.key) refuse('--remote-cert and --remote-key go together');
  if ((tls.ca ?? tls.cert) && ![cacheUrl, executorUrl].some((url) => url?.startsWith('grpcs:')))
    refuse('a certificate is given, but grpc:// uses no TLS', 'write grpcs://');
  const serverAt = (url: string): ServerSettings => {
    if (!/^grpcs?:\/\/[^/@?#\s]+\/?$/.test(url) || !URL.canParse(url))
      refuse(
        'a server is named as grpc://host:port or grpcs://host:port',
        'credentials go in --remote-header, an instance in --remote-instance',
      );
    const headers = (flags.remoteHeader ?? takeHeaderVariable()).map(headerOf);
    return {
      url: url.replace(/\/$/, ''),
      instance: flags.remoteInstance ?? fromEnvironment('INSTANCE') ?? '',
      headers,
      ...tls,
      timeoutMs: (flags.timeout ?? DEFAULT_TIMEOUT) * 1000,
      firstCallTimeoutMs: (flags.timeout ?? FIRST_CALL_TIMEOUT) * 1000,
      actionTimeout: flags.remoteTimeout ?? seconds('TIMEOUT'),
    };
  };
  const cache = serverAt(cacheUrl);
  const executor = executorUrl === undefined ? undefined : serverAt(executorUrl);
  return {
    cache,
    executor: executor && { ...executor, storage: executor.url === cache.url ? undefined : cache },
    isReadOnly: flags.remoteReadOnly ?? isOn('READ_ONLY'),
    fallsBack: flags.remoteFallback ?? isOn('FALLBACK'),
  };
}
