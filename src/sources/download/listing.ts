import { characterOf } from '../../config/markup.js';
import { nameFromBytes, onDisk } from '../../system/tree.js';
import { isFileName } from '../pin.js';

export const asFolder = (url: string): string => url.replace(/\/*(\?.*|#.*)?$/, '/$1');

const escapeByte = (char: string): string => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;

/** The bytes that a part of a URL stands for. They need not be UTF-8. */
export function bytesInUrl(part: string): Buffer {
  const raw = Buffer.from(part).toString('latin1');
  return Buffer.from(
    raw.replace(/%([\da-f]{2})/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16))),
    'latin1',
  );
}

/** The URL of a file in a listing, with the listing's own credentials. `link` is how the listing spells its name. */
export function childUrl(folder: string, name: string, link?: string): string {
  const spelt =
    link ??
    Buffer.from(onDisk(name))
      .toString('latin1')
      .replace(/[^\w.!~*'()-]/g, escapeByte);
  return asFolder(folder.replace(/[?#].*/, '')) + spelt;
}

export const saysItIsAListing = (page: string): boolean => /<(title|h1)>\s*(Index of|Directory listing)/i.test(page);

export const isPageName = (name: string): boolean => /\.([sx]?html?|php|aspx?|jsp)$/i.test(name);

const TAG = /<(a|area|base)\s((?:=\s*"[^"]*"|=\s*'[^']*'|[^<>])*)/gi;
const ATTRIBUTE = /([^\s=]+)\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*))/g;

function hrefIn(attributes: string): string | undefined {
  const [, , double, single, bare] =
    [...attributes.matchAll(ATTRIBUTE)].find(([, name]) => /^href$/i.test(name!)) ?? [];
  return (double ?? single ?? bare)
    ?.replace(/[\x80-\xff]/g, escapeByte)
    .replace(/&([#\w]+);/g, (whole, entity: string) => characterOf(entity) ?? whole);
}

/**
 * The files that a web server's index page links to, each with the end of its link as written: no sort links, parents,
 * folders or other hosts. The page is Latin-1, one character a byte, since a name is bytes to the server.
 */
export function filesLinkedFrom(page: string, pageUrl: string): Map<string, string> {
  const folder = new URL(asFolder(pageUrl));
  let base = folder;
  const links = new Map<string, string>();
  for (const [, tag = '', attributes = ''] of page.replace(/<!--[^]*?(-->|$)/g, '').matchAll(TAG)) {
    const href = hrefIn(attributes);
    if (href === undefined || !URL.canParse(href, base.href)) continue;
    const link = new URL(href, base);
    if (/base/i.test(tag)) {
      base = link;
      continue;
    }
    const cut = link.pathname.lastIndexOf('/') + 1;
    const [parent, last] = [link.pathname.slice(0, cut), link.pathname.slice(cut)];
    const name = nameFromBytes(bytesInUrl(last));
    const isInFolder = link.origin === folder.origin && bytesInUrl(parent).equals(bytesInUrl(folder.pathname));
    // Beside a plain link to a file, one with a query is a view of it.
    if (isInFolder && isFileName(name) && (!links.has(name) || link.search === '')) links.set(name, last + link.search);
  }
  return links;
}
