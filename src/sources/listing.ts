import { characterOf } from '../config/markup.js';
import { percentDecoded } from '../events/secrets.js';
import { isFileName } from './pin.js';

export const asFolder = (url: string): string => url.replace(/\/*(\?.*|#.*)?$/, '/$1');

/** The URL of a file in a listing, with the listing's own credentials. */
export function childUrl(folder: string, name: string): string {
  return asFolder(folder.replace(/[?#].*/, '')) + encodeURIComponent(name);
}

export const saysItIsAListing = (page: string): boolean => /<(title|h1)>\s*(Index of|Directory listing)/i.test(page);

export const isPageName = (name: string): boolean => /\.([sx]?html?|php|aspx?|jsp)$/i.test(name);

/** The files that a web server's index page links to: no sort links, parents, folders or other hosts. */
export function filesLinkedFrom(page: string, pageUrl: string): string[] {
  const base = new URL(asFolder(pageUrl));
  const folder = percentDecoded(base.pathname);
  const names = new Set<string>();
  for (const [, double, single, bare] of page
    .replace(/<!--[^]*?(-->|$)/g, '')
    .matchAll(/<a\s[^<>]*?(?<=\s)href\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))/gi)) {
    const href = (double ?? single ?? bare ?? '').replace(
      /&([#\w]+);/g,
      (whole, entity: string) => characterOf(entity) ?? whole,
    );
    if (!URL.canParse(href, base.href)) continue;
    const link = new URL(href, base);
    const cut = link.pathname.lastIndexOf('/') + 1;
    const name = percentDecoded(link.pathname.slice(cut));
    if (link.origin === base.origin && percentDecoded(link.pathname.slice(0, cut)) === folder && isFileName(name))
      names.add(name);
  }
  return [...names];
}
