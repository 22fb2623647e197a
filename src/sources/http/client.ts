import { closeSync, openSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { BuildError, codeOf, messageOf } from '../../events/error.js';
import { HIDDEN, hideInUrls } from '../../events/secrets.js';
import { timeText } from '../../events/wording.js';
import { limitError } from '../../system/ulimit.js';
import { VERSION } from '../../system/version.js';
import { splitLogin } from '../download/credentials.js';
import { Authorizer } from './login.js';
import {
  allOf,
  headerOf,
  PROXY_HINT,
  receive,
  type Answer,
  type Progress,
  type Request,
  type Response,
} from './receive.js';
import { NO_TIMEOUTS, routeTo } from './route.js';
import type { Answerer, Protocol } from '../download/protocol.js';
import { isBrokenConnection, Transient, withRetries } from '../download/retry.js';
import type { Network } from '../source-type.js';

const MOST_REDIRECTS = 20;
const LONGEST_REFUSAL = 64 << 10;
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

export type SmallRequest = Omit<Request, 'isChecked'> & { readonly most: number };

export interface Exchange extends Omit<Request, 'isChecked'> {
  readonly method?: 'HEAD' | 'PUT' | 'POST' | 'MKCOL';
  readonly headers?: Readonly<Record<string, string>>;
  /** It is opened anew each time that it is sent. */
  readonly body?: { readonly size: number; open(): Readable };
}

export const http: Protocol = async (download, network) => {
  const fd = openSync(download.file, 'w');
  try {
    return await transfer(download, fd, network);
  } finally {
    closeSync(fd);
  }
};

/** For the answer of an API, which may be a secret and so is not written to disk. */
export async function httpBytes(request: SmallRequest, network: Network): Promise<Answer & { bytes: Buffer }> {
  const chunks: Buffer[] = [];
  const answer = await transfer({ ...request, isChecked: true }, chunks, network);
  return { ...answer, bytes: Buffer.concat(chunks) };
}

function transfer(download: Request, into: Progress['into'], network: Network): Promise<Answer> {
  const progress: Progress = { into, size: 0, canResume: false };
  const asked = (): Exchange => ({ ...download, headers: rangeOf(progress) });
  return withRetries(
    network.job,
    download.shown,
    () =>
      exchange(asked(), network, async (response, url, hint) => ({
        ...(await receive(response, download, progress, network, hint)),
        finalUrl: url.href,
      })),
    () => (progress.canResume ? progress.size : 0),
  );
}

const rangeOf = ({ canResume, size, validator }: Progress): Exchange['headers'] =>
  canResume && size > 0 ? { range: `bytes=${size}-`, ...(validator && { 'if-range': validator }) } : {};

/**
 * One attempt at a request, through its logins and redirects. `take` gets the last answer, its URL, and for a 403 what
 * the login has to say. A failure that may pass is thrown as `Transient`.
 */
export async function exchange<T>(
  download: Exchange,
  network: Network,
  take: (response: Response, url: URL, forbiddenHint?: string) => Promise<T>,
): Promise<T> {
  const { url: plain, login } = splitLogin(download.url);
  const first = new URL(plain);
  const authorizerFor = (url: URL): Answerer =>
    download.answererFor?.(url) ??
    new Authorizer(
      url,
      first,
      login,
      download.headersFor(url.href).some(({ name }) => /^authorization$/i.test(name)),
      download.method,
    );
  let [url, authorizer] = [first, authorizerFor(first)];
  for (let redirects = 0; redirects <= MOST_REDIRECTS;) {
    const { dispatcher, origin, path, headers } = await routeTo(url, network, download.connections);
    const form = redirects === 0 ? download.form : undefined;
    const method = download.method ?? (form === undefined ? 'GET' : 'POST');
    const body = download.body?.open();
    network.job.command(`${method} ${redirects === 0 ? download.shown : url.origin + url.pathname}`);
    let reason: string | undefined;
    let isKept = false;
    try {
      const response = await dispatcher.request({
        // undici sends any method, though its types name only the usual ones.
        method: method as 'GET',
        body: body ?? form,
        origin,
        path,
        signal: network.job.signal,
        ...NO_TIMEOUTS,
        highWaterMark: 1 << 20,
        headers: { ...requestHeaders(download, url, authorizer.header), ...headers, ...(form && FORM) },
      });
      response.body.on('error', () => {});
      download.cookies.take(url, allOf(response, 'set-cookie'));
      if (response.statusCode >= 400) reason = await reasonOf(response.body, download, authorizer.header);
      if (response.statusCode === 401) {
        await authorizer.answer(allOf(response, 'www-authenticate').join(', '), download.shown);
        continue;
      }
      const next = [301, 302, 303, 307, 308].includes(response.statusCode) ? headerOf(response, 'location') : undefined;
      const hint = response.statusCode === 403 ? await authorizer.forbidden?.() : undefined;
      if (next === undefined) {
        const answer = await take(response, url, hint);
        isKept = download.connections?.keep(url, dispatcher) ?? false;
        return answer;
      }
      if (download.connections && Number(headerOf(response, 'content-length')) < LONGEST_REFUSAL) {
        await response.body.dump();
        isKept = download.connections.keep(url, dispatcher);
      }
      const to = redirectTo(next, url, download.shown);
      if (download.method && download.method !== 'HEAD') checkResend(response.statusCode, url, to, download.shown);
      url = to;
      authorizer = authorizerFor(url);
      redirects++;
    } catch (error) {
      throw withReason(explain(error, download.shown, network), reason);
    } finally {
      if (!isKept) await dispatcher.destroy();
      body?.destroy();
    }
  }
  throw new BuildError('limit', `${download.shown} redirects more than ${MOST_REDIRECTS} times`, {
    hint: 'the server may want a login: use a direct URL',
  });
}

/** One line, without the login that a server may repeat. */
async function reasonOf(
  body: AsyncIterable<Buffer>,
  { reasonIn }: Exchange,
  authorization = '',
): Promise<string | undefined> {
  if (!reasonIn) return undefined;
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of body) {
      chunks.push(chunk);
      if ((size += chunk.length) > LONGEST_REFUSAL) break;
    }
  } catch {
    // The status says enough.
  }
  const [reason, secret] = [reasonIn(Buffer.concat(chunks).toString()), authorization.split(' ')[1]];
  return (secret ? reason?.replaceAll(secret, HIDDEN) : reason)?.replace(/\p{Cc}+/gu, ' ').slice(0, 500);
}

function withReason(error: unknown, reason: string | undefined): unknown {
  if (reason && error instanceof Transient) return new Transient(`${error.message}: ${reason}`, error.waitMs);
  if (!reason || !(error instanceof BuildError) || error.problems[0]!.detail) return error;
  return new BuildError(error.code, error.message, { ...error.problems[0], detail: `the server says: ${reason}` });
}

function requestHeaders(download: Exchange, url: URL, authorization: string | undefined): Record<string, string> {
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
    ...(download.body && { 'content-length': String(download.body.size) }),
    ...download.headers,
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

/** Only 307 and 308 ask for the same request again. The others often lead to a login page, which answers 200. */
function checkResend(status: number, from: URL, to: URL, shown: string): void {
  if (status >= 307 && (to.protocol === 'https:' || from.protocol === 'http:')) return;
  throw new BuildError('download-failed', `${shown} redirects an upload to ${to.origin}${to.pathname}`, {
    hint: 'if that is the place, name it; if it is a login page, give a login in ~/.netrc',
  });
}

function explain(error: unknown, shown: string, { timeoutMs }: Network): unknown {
  const code = codeOf(error) ?? '';
  if (error instanceof BuildError || error instanceof Transient || ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(code))
    return error;
  const limit = limitError(error, `${shown} cannot be downloaded`);
  if (limit) return limit;
  if (code.endsWith('TIMEOUT')) return new Transient(`the server sent nothing for ${timeText(timeoutMs)}`);
  if (isBrokenConnection(code) || (error as Error).name === 'HTTPParserError')
    return new Transient('the connection broke');
  const byProxy = /Proxy response \((429|5\d\d)\)/.exec(messageOf(error));
  if (byProxy) return new Transient(`the proxy answered ${byProxy[1]}`);
  if (/^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/.test(code))
    return new BuildError('download-failed', `${shown} cannot be reached: the server does not speak TLS`, {
      hint: 'if it serves plain HTTP, and you trust the network, start the URL with http://',
    });
  const hint = /CERT|SIGNATURE/.test(code)
    ? 'for a private CA, name its certificate file in SSL_CERT_FILE'
    : /Proxy response \(407\)/.test(messageOf(error))
      ? PROXY_HINT
      : 'check the URL, the network and any proxy setting';
  return new BuildError('download-failed', `${shown} cannot be reached: ${messageOf(error) || code}`, { hint });
}
