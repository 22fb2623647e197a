import { closeSync, ftruncateSync, openSync } from 'node:fs';
import type { Dispatcher } from 'undici';
import { BuildError, codeOf, messageOf } from '../events/error.js';
import { hideInUrls, percentDecoded } from '../events/secrets.js';
import { timeText } from '../events/wording.js';
import { writeAll } from '../system/files.js';
import { VERSION } from '../system/version.js';
import { splitLogin } from './credentials.js';
import { Authorizer } from './http-login.js';
import { NO_TIMEOUTS, routeTo } from './http-route.js';
import type { Download, Downloaded, Protocol } from './protocol.js';
import { isBrokenConnection, Transient, withRetries } from './retry.js';
import type { Network } from './source-type.js';

const MOST_REDIRECTS = 20;
const PROXY_HINT = 'put user:password@ in the proxy setting';

type Response = Dispatcher.ResponseData;

/** What has been received, and what would let the rest be asked for. */
interface Progress {
  readonly fd: number;
  size: number;
  canResume: boolean;
  validator?: string;
  encoding?: string;
}

const allOf = ({ headers }: Response, name: string): string[] => [headers[name] ?? []].flat();
const headerOf = (response: Response, name: string): string | undefined => allOf(response, name)[0];

export const http: Protocol = async (download, network) => {
  const progress: Progress = { fd: openSync(download.file, 'w'), size: 0, canResume: false };
  try {
    return await withRetries(
      network.job,
      download.shown,
      () => attempt(download, progress, network),
      () => (progress.canResume ? progress.size : 0),
    );
  } finally {
    closeSync(progress.fd);
  }
};

async function attempt(download: Download, progress: Progress, network: Network): Promise<Downloaded> {
  const { url: plain, login } = splitLogin(download.url);
  const first = new URL(plain);
  const authorizerFor = (url: URL): Authorizer =>
    new Authorizer(
      url,
      first,
      login,
      download.headersFor(url.href).some(({ name }) => /^authorization$/i.test(name)),
    );
  let [url, authorizer] = [first, authorizerFor(first)];
  for (let redirects = 0; redirects <= MOST_REDIRECTS;) {
    const { dispatcher, origin, path, headers } = await routeTo(url, network);
    network.job.command(`GET ${redirects === 0 ? download.shown : url.origin + url.pathname}`);
    try {
      const response = await dispatcher.request({
        method: 'GET',
        origin,
        path,
        signal: network.job.signal,
        ...NO_TIMEOUTS,
        highWaterMark: 1 << 20,
        headers: { ...requestHeaders(download, url, authorizer.header, progress), ...headers },
      });
      response.body.on('error', () => {});
      download.cookies.take(url, allOf(response, 'set-cookie'));
      if (response.statusCode === 401) {
        authorizer.answer(allOf(response, 'www-authenticate').join(', '), download.shown);
        continue;
      }
      const next = [301, 302, 303, 307, 308].includes(response.statusCode) ? headerOf(response, 'location') : undefined;
      if (next === undefined) return { ...(await receive(response, download, progress, network)), finalUrl: url.href };
      url = redirectTo(next, url, download.shown);
      authorizer = authorizerFor(url);
      redirects++;
    } catch (error) {
      throw explain(error, download.shown, network);
    } finally {
      await dispatcher.destroy();
    }
  }
  throw new BuildError('limit', `${download.shown} redirects more than ${MOST_REDIRECTS} times`, {
    hint: 'the server may want a login: use a direct URL',
  });
}

function requestHeaders(
  download: Download,
  url: URL,
  authorization: string | undefined,
  { canResume, size, validator }: Progress,
): Record<string, string> {
  const given = new Map<string, string[]>();
  for (const { name, value } of download.headersFor(url.href))
    given.set(name.toLowerCase(), [...(given.get(name.toLowerCase()) ?? []), value]);
  const cookie = [...(given.get('cookie') ?? []), ...download.cookies.sentTo(url)].join('; ');
  return {
    'user-agent': `buildcreator/${VERSION}`,
    accept: '*/*',
    ...Object.fromEntries([...given].map(([name, values]) => [name, values.join(', ')])),
    'accept-encoding': 'identity',
    ...(cookie && { cookie }),
    ...(authorization && { authorization }),
    ...(canResume && size > 0 && { range: `bytes=${size}-`, ...(validator && { 'if-range': validator }) }),
  };
}

function redirectTo(location: string, from: URL, shown: string): URL {
  const url = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw new BuildError(
    'download-failed',
    `${shown} redirects to ${hideInUrls(location)}, which is not an http or https URL`,
    { hint: 'if you trust that place, name it in <url>' },
  );
}

function explain(error: unknown, shown: string, { timeoutMs }: Network): unknown {
  const code = codeOf(error) ?? '';
  if (error instanceof BuildError || error instanceof Transient || ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(code))
    return error;
  if (code.endsWith('TIMEOUT')) return new Transient(`the server sent nothing for ${timeText(timeoutMs)}`);
  if (isBrokenConnection(code) || (error as Error).name === 'HTTPParserError')
    return new Transient('the connection broke');
  const byProxy = /Proxy response \((429|5\d\d)\)/.exec(messageOf(error));
  if (byProxy) return new Transient(`the proxy answered ${byProxy[1]}`);
  const hint = /CERT|SIGNATURE/.test(code)
    ? 'for a private CA, name its certificate file in SSL_CERT_FILE'
    : /Proxy response \(407\)/.test(messageOf(error))
      ? PROXY_HINT
      : 'check the URL, the network and any proxy setting';
  return new BuildError('download-failed', `${shown} cannot be reached: ${messageOf(error) || code}`, { hint });
}

function checkStatus(response: Response, shown: string): void {
  const status = response.statusCode;
  if (status === 200 || status === 203 || status === 206) return;
  if (status === 408 || status === 429 || status >= 500) {
    const after = headerOf(response, 'retry-after')?.trim() ?? '';
    const wait = /^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now();
    throw new Transient(`the server answered ${status}`, wait > 0 ? wait : undefined);
  }
  const hint =
    status === 407
      ? PROXY_HINT
      : status === 403
        ? 'give credentials in ~/.netrc under the name of the machine, as user:password@ in the URL, or in a <header>'
        : 'check the URL';
  throw new BuildError(
    status === 404 ? 'not-found' : 'download-failed',
    `${shown} was answered with HTTP status ${status}`,
    { hint },
  );
}

async function receive(
  response: Response,
  download: Download,
  progress: Progress,
  { job }: Network,
): Promise<Omit<Downloaded, 'finalUrl'>> {
  const header = (name: string): string | undefined => headerOf(response, name);
  const etag = header('etag');
  const validator = etag && !etag.startsWith('W/') ? etag : header('last-modified');
  const encoding =
    header('content-encoding')
      ?.trim()
      .toLowerCase()
      .replace(/^(identity|none)$/, '') || undefined;
  const [, start, whole] = /^bytes (\d+)-\d+\/(\d+)$/.exec(header('content-range') ?? '') ?? [];
  const isPart = response.statusCode === 206;
  const fits =
    progress.canResume &&
    Number(start) === progress.size &&
    (validator ?? progress.validator) === progress.validator &&
    encoding === progress.encoding;
  if ((isPart && !fits) || (response.statusCode === 416 && progress.canResume)) {
    [progress.size, progress.canResume] = [0, false];
    throw new Transient('the server sent another part than the one asked for');
  }
  checkStatus(response, download.shown);
  // With neither a validator nor a digest, two halves could be of two versions of the file.
  if (!isPart)
    Object.assign(progress, { size: 0, validator, encoding, canResume: validator !== undefined || download.isChecked });
  ftruncateSync(progress.fd, progress.size);
  const length = isPart ? whole : header('content-length');
  const total = length === undefined ? undefined : Number(length);
  for await (const chunk of response.body as AsyncIterable<Buffer>) {
    writeAll(progress.fd, chunk, progress.size);
    progress.size += chunk.length;
    job.progress(progress.size, total);
  }
  if (total !== undefined && progress.size !== total) throw new Transient('the connection broke');
  if (
    total === undefined &&
    !header('transfer-encoding') &&
    !download.isChecked &&
    !/html/i.test(header('content-type') ?? '')
  ) {
    job.warn({
      code: 'length-unknown',
      message: `the server gave no length for ${download.shown}, so a broken connection would not show`,
      hint: 'add <sha256>',
    });
  }
  const modified = new Date(header('last-modified') ?? NaN);
  return {
    suggestedName: nameIn(header('content-disposition') ?? ''),
    isHtml: /^(text\/html|application\/xhtml)/i.test(header('content-type') ?? ''),
    isJson: /^[^;]*[/+]json\b/i.test(header('content-type') ?? ''),
    encoding,
    modified: Number.isNaN(modified.getTime()) ? undefined : modified,
  };
}

function nameIn(disposition: string): string | undefined {
  const extended = /\bfilename\*\s*=\s*"?[\w-]*'[\w-]*'([^;"]+)/i.exec(disposition)?.[1];
  const [, quoted, bare] = /\bfilename\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^;]+))/i.exec(disposition) ?? [];
  return extended ? percentDecoded(extended.trim()) : (quoted?.replace(/\\(["\\])/g, '$1') ?? bare?.trim());
}
