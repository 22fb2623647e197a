import { createHash, randomBytes } from 'node:crypto';
import { BuildError } from '../../events/error.js';
import { listOf } from '../../events/wording.js';
import { loginFor, netrcLogin, type Login } from '../download/credentials.js';

export const basic = ({ user, password }: Login): string =>
  `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;

export interface Challenge {
  readonly scheme: string;
  readonly fields: Map<string, string>;
}

/** The strongest first. */
const HASHES = new Map([
  ['SHA-512-256', 'sha512-256'],
  ['SHA-256', 'sha256'],
  ['MD5', 'md5'],
]);

export function challengesIn(header: string): Challenge[] {
  const challenges: Challenge[] = [];
  for (const [, name = '', quoted, bare] of header.matchAll(
    /([^\s,="]+)(?:\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^\s,]*)))?/g,
  )) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    if (value === undefined) challenges.push({ scheme: name, fields: new Map() });
    else challenges.at(-1)?.fields.set(name.toLowerCase(), value);
  }
  return challenges;
}

const is = (scheme: string, challenge: Challenge): boolean => challenge.scheme.toLowerCase() === scheme;
const algorithmOf = ({ fields }: Challenge): string =>
  (fields.get('algorithm') ?? 'MD5').toUpperCase().replace(/-SESS$/, '');

/** The answer to a Digest challenge, as RFC 7616 gives it. Headers are Latin-1 strings, one character a byte. */
function digest({ user, password }: Login, challenge: Challenge, method: string, uri: string): string {
  const { fields } = challenge;
  const hash = (...parts: string[]): string =>
    createHash(HASHES.get(algorithmOf(challenge))!)
      .update(parts.join(':'), 'latin1')
      .digest('hex');
  const [username = '', secret = ''] = [user, password].map((text) => Buffer.from(text).toString('latin1'));
  const [realm = '', nonce = '', opaque, algorithm] = ['realm', 'nonce', 'opaque', 'algorithm'].map((key) =>
    fields.get(key),
  );
  const qop = ['auth', 'auth-int'].find((each) =>
    fields
      .get('qop')
      ?.split(/\s*,\s*/)
      .includes(each),
  );
  const [cnonce, nc] = [randomBytes(16).toString('hex'), '00000001'];
  const isSession = /-sess$/i.test(algorithm ?? '');
  const who = isSession ? hash(hash(username, realm, secret), nonce, cnonce) : hash(username, realm, secret);
  const what = qop === 'auth-int' ? hash(method, uri, hash('')) : hash(method, uri);
  const response = qop ? hash(who, nonce, nc, cnonce, qop, what) : hash(who, nonce, what);
  const quoted = { username, realm, nonce, uri, response, opaque, cnonce: qop || isSession ? cnonce : undefined };
  const bare = { algorithm, qop, nc: qop && nc };
  return `Digest ${[
    ...Object.entries(quoted).flatMap(([key, text]) =>
      text === undefined ? [] : `${key}="${text.replace(/["\\]/g, '\\$&')}"`,
    ),
    ...Object.entries(bare).flatMap(([key, text]) => (text ? `${key}=${text}` : [])),
  ].join(', ')}`;
}

/** The logins for the requests to one URL of a redirect chain. */
export class Authorizer {
  /** For the next request. */
  header: string | undefined;
  private readonly named: Login | undefined;
  private readonly isHome: boolean;
  private digests = 0;

  /** `first` is the URL of the config, and `inUrl` its login. `isGiven`: a `<header>` logs in. */
  constructor(
    private readonly url: URL,
    first: URL,
    private readonly inUrl: Login | undefined,
    private readonly isGiven: boolean,
    private readonly method = 'GET',
  ) {
    this.isHome = url.origin === first.origin;
    // On another port or scheme of the same host, the netrc entry would be the same credentials following a redirect.
    const isUpgrade = url.hostname === first.hostname && url.protocol === 'https:' && !url.port && !first.port;
    if (this.isHome) this.named = loginFor(url.hostname, inUrl, 'unasked');
    else if (url.hostname !== first.hostname || isUpgrade) this.named = netrcLogin(url.hostname, false);
    // It goes unasked, since forges answer 404 and not 401 for a private file.
    this.header = this.named && !isGiven ? basic(this.named) : undefined;
  }

  /** Prepares the answer to a 401, or throws if there is none left to try. */
  answer(header: string, shown: string): void {
    const { url } = this;
    const offered = challengesIn(header);
    const login = this.isGiven ? undefined : this.isHome ? loginFor(url.hostname, this.inUrl, 'asked') : this.named;
    const strongest = [...HASHES.keys()].flatMap((name) =>
      offered.filter((each) => is('digest', each) && algorithmOf(each) === name),
    )[0];
    const takesBasic = offered.length === 0 || offered.some((each) => is('basic', each));
    const isStale = strongest?.fields.get('stale')?.toLowerCase() === 'true';
    if (login && strongest && this.digests < (isStale ? 3 : 1)) {
      this.digests++;
      this.header = digest(login, strongest, this.method, url.pathname + url.search);
    } else if (login && !strongest && takesBasic && this.header !== basic(login)) this.header = basic(login);
    else {
      const schemes = offered.map((each) => (is('digest', each) ? `Digest with ${algorithmOf(each)}` : each.scheme));
      throw new BuildError('download-failed', `${shown} was answered with HTTP status 401`, {
        hint: this.hint(login, strongest !== undefined || takesBasic, schemes),
      });
    }
  }

  private hint(login: Login | undefined, isSpoken: boolean, schemes: readonly string[]): string {
    if (this.isGiven) return 'the server refused the <header> that logs in: check its value';
    if (!isSpoken)
      return `the server asks for ${listOf(schemes)}, and buildcreator speaks only Basic and Digest; a token can go in a <header>`;
    if (login) return 'the server refused the login: check the user and password in the URL or in ~/.netrc';
    return this.isHome
      ? 'give credentials in ~/.netrc, or as user:password@ in the URL'
      : `a login does not follow a redirect: give ${this.url.hostname} an entry in ~/.netrc, or name that place in <url>`;
  }
}
