import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { SecureContext } from 'node:tls';
import type { buildConnector, Client, Dispatcher } from 'undici';
import { BuildError } from '../../events/error.js';
import { isFile, isFolder } from '../../system/files.js';
import { checkRoomForHttp } from '../../system/ulimit.js';
import { connectTo, endWhenSilent } from './connect.js';
import { splitLogin } from '../download/credentials.js';
import { basic } from './login.js';
import { bypassesProxy } from './no-proxy.js';
import type { Network } from '../source-type.js';

const SYSTEM_BUNDLES = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt', '/etc/ssl/cert.pem'];

const setting = (name: string): string | undefined => process.env[name] || process.env[name.toUpperCase()] || undefined;

function proxyFor(url: URL): string | undefined {
  const name = url.protocol === 'https:' ? 'https_proxy' : 'http_proxy';
  const value = setting(name);
  if (!value || bypassesProxy(url.hostname, url.port || (url.protocol === 'https:' ? '443' : '80'))) return undefined;
  const proxy = value.includes('://') ? value : `http://${value}`;
  if (!/^https?:/i.test(proxy) || !URL.canParse(proxy))
    throw new BuildError('bad-proxy', `${name} is not the URL of an HTTP proxy`, {
      hint: 'write it as http://host:port',
    });
  return proxy;
}

let authorities: Promise<SecureContext> | undefined;

/** Node's own list, and all that wget or curl would trust here. Reading them takes longer than most requests. */
function trusted(): Promise<SecureContext> {
  return (authorities ??= import('node:tls').then(({ createSecureContext, rootCertificates }) => {
    const named = ['SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'NODE_EXTRA_CA_CERTS'].flatMap((name) => process.env[name] ?? []);
    const folders = (process.env.SSL_CERT_DIR ?? '').split(delimiter).filter(isFolder);
    // As OpenSSL does, only those that `openssl rehash` has named.
    const hashed = folders.flatMap((folder) =>
      readdirSync(folder)
        .filter((name) => /^[\da-f]{8}\.\d+$/.test(name))
        .map((name) => join(folder, name)),
    );
    const files = new Set([...named, ...hashed, ...SYSTEM_BUNDLES.filter(isFile).slice(0, 1)].filter(isFile));
    return createSecureContext({ ca: [...rootCertificates, ...[...files].map((file) => readFileSync(file, 'utf8'))] });
  }));
}

export interface Route {
  readonly dispatcher: Dispatcher;
  readonly origin: string;
  readonly path: string;
  readonly headers: Readonly<Record<string, string>>;
}

/** undici's own limits are off: they are for a whole step, such as the headers, however steadily it goes on. */
export const NO_TIMEOUTS = { headersTimeout: 0, bodyTimeout: 0 };

let undici: Promise<Pick<typeof import('undici'), 'buildConnector' | 'Client' | 'ProxyAgent'>> | undefined;

function loadUndici(): NonNullable<typeof undici> {
  if (!undici) checkRoomForHttp();
  return (undici ??= import('undici'));
}

async function clientFor(server: URL, tls: object, { timeoutMs, job }: Network): Promise<Client> {
  const { buildConnector, Client } = await loadUndici();
  const isSecure = server.protocol === 'https:';
  const connect: buildConnector.connector = (options, done) =>
    void connectTo(server.hostname, Number(server.port || (isSecure ? 443 : 80)), timeoutMs, job.signal).then(
      (socket) => {
        endWhenSilent(socket, timeoutMs);
        if (isSecure) buildConnector(tls)({ ...options, httpSocket: socket }, done);
        else done(null, socket);
      },
      (error: Error) => done(error, null),
    );
  return new Client(server.origin, { connect, ...NO_TIMEOUTS });
}

/** Connections that wait for another request. For many small files, a handshake each would cost more than the files. */
export class Connections {
  private readonly idle = new Map<string, Dispatcher[]>();

  take({ origin }: URL): Dispatcher | undefined {
    return this.idle.get(origin)?.pop();
  }

  keep({ origin }: URL, dispatcher: Dispatcher): true {
    this.idle.set(origin, [...(this.idle.get(origin) ?? []), dispatcher]);
    return true;
  }

  async close(): Promise<void> {
    await Promise.all([...this.idle.values()].flatMap((all) => all.splice(0).map((each) => each.destroy())));
  }
}

/** How a request reaches its server. The caller destroys the dispatcher, or has `connections` keep it. */
export async function routeTo(url: URL, network: Network, connections?: Connections): Promise<Route> {
  const proxy = proxyFor(url);
  const kept = connections?.take(url);
  const tls = {
    timeout: 0,
    ...((url.protocol === 'https:' || proxy?.startsWith('https:')) && { secureContext: await trusted() }),
  };
  const direct = { origin: url.origin, path: url.pathname + url.search, headers: {} };
  if (!proxy) return { ...direct, dispatcher: kept ?? (await clientFor(url, tls, network)) };
  const { url: uri, login } = splitLogin(proxy);
  const token = login && basic(login);
  if (kept && url.protocol === 'https:') return { ...direct, dispatcher: kept };
  const toProxy = kept ?? (await clientFor(new URL(uri), tls, network));
  const { ProxyAgent } = await loadUndici();
  if (url.protocol === 'https:')
    return { ...direct, dispatcher: new ProxyAgent({ uri, token, requestTls: tls, clientFactory: () => toProxy }) };
  // undici would tunnel plain HTTP too, which most proxies refuse.
  return {
    dispatcher: toProxy,
    origin: new URL(uri).origin,
    path: url.origin + direct.path,
    headers: { host: url.host, ...(token && { 'proxy-authorization': token }) },
  };
}
