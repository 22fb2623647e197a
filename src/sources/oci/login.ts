import { isDockerHub } from '../../config/image-name.js';
import { BuildError } from '../../events/error.js';
import { listOf } from '../../events/wording.js';
import { isRecord, parseOrNothing } from '../../system/stored.js';
import { loginFor, type Login } from '../download/credentials.js';
import { reasonIn } from './refusal.js';
import { dockerLogin, podmanLogin, TOKEN_USER, type StoredLogin } from './stored-logins.js';
import { CookieJar } from '../http/cookies.js';
import { basic, challengesIn, type Challenge } from '../http/login.js';
import { httpBytes } from '../http/client.js';
import type { Answerer, Download } from '../download/protocol.js';
import type { Network } from '../source-type.js';

const LONGEST_TOKEN_ANSWER = 1 << 20;

const refused = (shown: string, hint: string): BuildError =>
  new BuildError('login-refused', `${shown} was answered with HTTP status 401`, { hint });

/** For a place that a token server's redirect has led to. */
const stranger = ({ origin }: URL): Answerer => ({
  header: undefined,
  answer(_, shown) {
    throw refused(shown, `it redirects to ${origin}, and a login does not follow a redirect`);
  },
});

interface TokenRequest extends Pick<Download, 'headersFor'> {
  readonly scope: string;
  readonly login?: Login;
}

/** Logs in to one repository of a registry when that asks for it, and keeps the token for later requests. */
export class RegistryLogin {
  /** The `Authorization` header for each origin: the registry's, and those that it redirects to. */
  private readonly headers = new Map<string, string>();
  private stored: Promise<Login | StoredLogin | undefined> | undefined;

  /** `inUrl` is the login in the config. */
  constructor(
    private readonly registry: URL,
    private readonly repository: string,
    private readonly inUrl: Login | undefined,
    private readonly headersFor: Download['headersFor'],
    private readonly network: Network,
    private readonly actions: 'pull' | 'pull,push' = 'pull',
  ) {}

  /** Each request may log in once, so that a token which has run out is replaced. */
  answererFor(url: URL): Answerer {
    if (url.origin !== this.registry.origin) return this.anonymous(url);
    const isGiven = this.headersFor(url.href).some(({ name }) => /^authorization$/i.test(name));
    let hint = isGiven ? 'the registry refused the <header> that logs in: check its value' : undefined;
    const answerer: Answerer = {
      header: this.headers.get(url.origin),
      forbidden: async () => (isGiven ? hint! : this.hintFor(await this.login(false))),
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
        const scope = `repository:${this.repository}:${this.actions}`;
        answerer.header = bearer
          ? `Bearer ${await this.token(bearer, { scope, login, headersFor: this.headersFor }, shown, hint)}`
          : basic(login!);
        this.headers.set(url.origin, answerer.header);
      },
    };
    return answerer;
  }

  /** A redirect may lead to another registry, which gives anyone a token for a public image. No login goes there. */
  private anonymous({ origin, pathname }: URL): Answerer {
    const hint = `it redirects to ${origin}, and a login does not follow a redirect: if the image is private, name that registry in <url>`;
    let hasAsked = false;
    const answerer: Answerer = {
      header: this.headers.get(origin),
      forbidden: () =>
        Promise.resolve(`it redirects to ${origin}, which refuses it: check that this host may be reached from here`),
      answer: async (header, shown) => {
        const bearer = challengesIn(header).find(({ scheme }) => scheme.toLowerCase() === 'bearer');
        if (!bearer || hasAsked) throw refused(shown, hint);
        hasAsked = true;
        const repository = /^\/v2\/(.+)\/(manifests|blobs|tags)\/[^/]+$/.exec(pathname)?.[1] ?? this.repository;
        const request = { scope: `repository:${repository}:pull`, headersFor: () => [] };
        answerer.header = `Bearer ${await this.token(bearer, request, shown, hint)}`;
        this.headers.set(origin, answerer.header);
      },
    };
    return answerer;
  }

  private async login(isForToken: boolean): Promise<Login | StoredLogin | undefined> {
    const { registry, network, inUrl } = this;
    const repository = { registry, name: this.repository };
    const find = async (): Promise<Login | undefined> =>
      (await dockerLogin(repository, network)) ??
      loginFor(registry.hostname, undefined, 'unasked') ??
      podmanLogin(repository, network);
    const stored = inUrl ? undefined : await (this.stored ??= find());
    // A public image needs a token too, and the `default` entry of netrc would be refused for it.
    return stored ?? loginFor(registry.hostname, inUrl, isForToken ? 'unasked' : 'asked');
  }

  private hintFor(login: Login | StoredLogin | undefined): string {
    const host = isDockerHub(this.registry.host) ? 'docker.io' : this.registry.host;
    const commands = `\`docker login ${host}\` or \`podman login ${host}\``;
    const isPush = this.actions !== 'pull';
    if (!login)
      return `check the name; ${isPush ? 'to push' : 'if the image is private'}, give a login with ${commands}, in ~/.netrc, or as user:password@ in the URL`;
    const cure =
      'file' in login ? `renew the login from ${login.file} with ${commands}` : 'the login in the URL or in ~/.netrc';
    return `the login was refused, or may not ${isPush ? 'write to' : 'read'} ${this.repository}: check the name, and ${cure}`;
  }

  private async token(
    { fields }: Challenge,
    { scope, login, headersFor }: TokenRequest,
    shown: string,
    hint: string,
  ): Promise<string> {
    const realm = fields.get('realm') ?? '';
    const url = /^https?:/i.test(realm) && URL.canParse(realm) ? new URL(realm) : undefined;
    if (!url) throw refused(shown, 'the registry asks for a token, but gives no http or https URL to get one from');
    if (url.protocol === 'http:' && this.registry.protocol === 'https:')
      throw refused(shown, `its token server ${url.origin} has no TLS, so a login or token could be read on the way`);
    const asked = new URLSearchParams({
      ...(fields.has('service') && { service: fields.get('service')! }),
      scope,
    });
    const isRefresh = login?.user === TOKEN_USER;
    if (!isRefresh) for (const [name, value] of asked) url.searchParams.append(name, value);
    const refresh = { grant_type: 'refresh_token', client_id: 'buildcreator', refresh_token: login?.password ?? '' };
    const server: Answerer = {
      header: login && !isRefresh ? basic(login) : undefined,
      forbidden: () => Promise.resolve(hint),
      answer: () => {
        throw refused(`the request for a token for ${shown}`, hint);
      },
    };
    const { bytes } = await httpBytes(
      {
        url: url.href,
        shown: url.origin + url.pathname,
        form: isRefresh ? `${asked.toString()}&${new URLSearchParams(refresh).toString()}` : undefined,
        most: LONGEST_TOKEN_ANSWER,
        reasonIn,
        cookies: new CookieJar(),
        headersFor,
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
