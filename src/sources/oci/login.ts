import { BuildError } from '../../events/error.js';
import { listOf } from '../../events/wording.js';
import { isRecord, parseOrNothing } from '../../system/stored.js';
import { loginFor, type Login } from '../download/credentials.js';
import { dockerLogin, TOKEN_USER } from './docker-logins.js';
import { CookieJar } from '../http/cookies.js';
import { basic, challengesIn, type Challenge } from '../http/login.js';
import { httpBytes } from '../http/client.js';
import type { Answerer, Download } from '../download/protocol.js';
import type { Network } from '../source-type.js';

const LONGEST_TOKEN_ANSWER = 1 << 20;

const refused = (shown: string, hint: string): BuildError =>
  new BuildError('login-refused', `${shown} was answered with HTTP status 401`, { hint });

/** For a place that a redirect has led to, such as the store that holds a registry's layers. */
const stranger = ({ origin }: URL): Answerer => ({
  header: undefined,
  answer(_, shown) {
    throw refused(shown, `it redirects to ${origin}, and a login does not follow a redirect`);
  },
});

/** Logs in to one repository of a registry when that asks for it, and keeps the token for later requests. */
export class RegistryLogin {
  private header: string | undefined;
  private stored: Promise<Login | undefined> | undefined;

  /** `inUrl` is the login in the config. */
  constructor(
    private readonly registry: URL,
    private readonly repository: string,
    private readonly inUrl: Login | undefined,
    private readonly headersFor: Download['headersFor'],
    private readonly network: Network,
  ) {}

  /** Each request may log in once, so that a token which has run out is replaced. */
  answererFor(url: URL): Answerer {
    if (url.origin !== this.registry.origin) return stranger(url);
    const isGiven = this.headersFor(url.href).some(({ name }) => /^authorization$/i.test(name));
    let hint = isGiven ? 'the registry refused the <header> that logs in: check its value' : undefined;
    const answerer = {
      header: this.header,
      answer: async (header: string, shown: string): Promise<void> => {
        if (hint) throw refused(shown, hint);
        const offered = challengesIn(header);
        const [bearer, plain] = ['bearer', 'basic'].map((name) =>
          offered.find(({ scheme }) => scheme.toLowerCase() === name),
        );
        if (!bearer && !plain && offered.length > 0)
          throw refused(
            shown,
            `the registry asks for ${listOf(offered.map(({ scheme }) => scheme))}, not Bearer or Basic`,
          );
        const login = await this.login(bearer !== undefined);
        hint = this.hintFor(login);
        if (!bearer && !login) throw refused(shown, hint);
        answerer.header = this.header = bearer ? `Bearer ${await this.token(bearer, login, shown)}` : basic(login!);
      },
    };
    return answerer;
  }

  private async login(isForToken: boolean): Promise<Login | undefined> {
    const { host, hostname } = this.registry;
    const stored = this.inUrl ? undefined : await (this.stored ??= dockerLogin(host, this.network));
    // A public image needs a token too, and the `default` entry of netrc would be refused for it.
    return stored ?? loginFor(hostname, this.inUrl, isForToken ? 'unasked' : 'asked');
  }

  private hintFor(login: Login | undefined): string {
    const places = `with \`docker login ${this.registry.host}\`, in ~/.netrc, or as user:password@ in the URL`;
    return login
      ? `the login was refused, or may not read ${this.repository}: check the name, and the login given ${places}`
      : `check the name; if the image is private, give a login ${places}`;
  }

  private async token({ fields }: Challenge, login: Login | undefined, shown: string): Promise<string> {
    const realm = fields.get('realm') ?? '';
    const url = /^https?:/i.test(realm) && URL.canParse(realm) ? new URL(realm) : undefined;
    if (!url) throw refused(shown, 'the registry asks for a token, but gives no http or https URL to get one from');
    if (url.protocol === 'http:' && this.registry.protocol === 'https:')
      throw refused(shown, `its token server ${url.origin} has no TLS, so a login or token could be read on the way`);
    const asked = new URLSearchParams({
      ...(fields.has('service') && { service: fields.get('service')! }),
      scope: `repository:${this.repository}:pull`,
    });
    const isRefresh = login?.user === TOKEN_USER;
    if (!isRefresh) for (const [name, value] of asked) url.searchParams.append(name, value);
    const refresh = { grant_type: 'refresh_token', client_id: 'buildcreator', refresh_token: login?.password ?? '' };
    const server: Answerer = {
      header: login && !isRefresh ? basic(login) : undefined,
      answer: () => {
        throw refused(`the request for a token for ${shown}`, this.hintFor(login));
      },
    };
    const { bytes } = await httpBytes(
      {
        url: url.href,
        shown: url.origin + url.pathname,
        form: isRefresh ? `${asked.toString()}&${new URLSearchParams(refresh).toString()}` : undefined,
        most: LONGEST_TOKEN_ANSWER,
        cookies: new CookieJar(),
        headersFor: this.headersFor,
        answererFor: (to) => (to.origin === url.origin ? server : stranger(to)),
      },
      this.network,
    );
    const answer = parseOrNothing(bytes.toString());
    const token = isRecord(answer) && (answer.token || answer.access_token);
    if (typeof token === 'string' && /^[\x21-\x7e]+$/.test(token)) return token;
    throw refused(shown, `its token server ${url.origin} gave no token`);
  }
}
