import { isIP } from 'node:net';

interface Cookie {
  readonly pair: string;
  readonly domain: string;
  readonly hasSubdomains: boolean;
  readonly path: string;
  readonly isSecure: boolean;
}

const isWithin = (host: string, domain: string): boolean =>
  host === domain || (!isIP(host) && domain.includes('.') && host.endsWith(`.${domain}`));

/** The cookies that servers set while one source is fetched, by the rules of RFC 6265. None is stored. */
export class CookieJar {
  private readonly cookies = new Map<string, Cookie>();

  take(from: URL, headers: readonly string[]): void {
    for (const header of headers) {
      const [[name = '', value] = [], ...rest] = header
        .split(';')
        .map((part) => part.split(/=(.*)/s, 2).map((each) => each.trim()));
      const attributes = new Map(rest.map(([key = '', text = '']) => [key.toLowerCase(), text]));
      const stated = attributes.get('domain')?.replace(/^\./, '').toLowerCase();
      if (!name || value === undefined || (stated && !isWithin(from.hostname, stated))) continue;
      const domain = stated || from.hostname;
      const path = attributes.get('path')?.startsWith('/')
        ? attributes.get('path')!
        : from.pathname.replace(/\/[^/]*$/, '') || '/';
      const maxAge = attributes.get('max-age') ?? '';
      const hasExpired = /^-?\d+$/.test(maxAge)
        ? Number(maxAge) <= 0
        : Date.parse(attributes.get('expires') ?? '') <= Date.now();
      const key = JSON.stringify([name, domain, path]);
      const isSecure = attributes.has('secure');
      if (hasExpired) this.cookies.delete(key);
      else this.cookies.set(key, { pair: `${name}=${value}`, domain, hasSubdomains: !!stated, path, isSecure });
    }
  }

  /** Each as `name=value`, the most specific path first. */
  sentTo({ hostname, pathname, protocol }: URL): string[] {
    return [...this.cookies.values()]
      .filter(({ domain, hasSubdomains }) => (hasSubdomains ? isWithin(hostname, domain) : hostname === domain))
      .filter(({ path }) => pathname === path || pathname.startsWith(path.replace(/\/?$/, '/')))
      .filter(({ isSecure }) => !isSecure || protocol === 'https:')
      .sort((a, b) => b.path.length - a.path.length)
      .map(({ pair }) => pair);
  }
}
