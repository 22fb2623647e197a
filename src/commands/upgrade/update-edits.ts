// Where a version or a digest stands in a text.
import { secretsInUrl } from '../../events/secrets.js';
import type { Edit } from '../../script/references.js';

export type Finder = (text: string) => Edit[];

/** `v1_2` and `1.2` are one version, and so are `9_3_P2` and `9.3p2`. */
export const plainVersion = (version: string): string =>
  version
    .replace(/^v(?=\d)/i, '')
    .replace(/(?<=\d)_(?=\d)/g, '.')
    .replace(/(?<=\d)_P(?=\d+$)/, 'p');

const escaped = (text: string): string => text.replace(/[^\w]/g, '\\$&');

const isInToken = (text: string, at: number): boolean =>
  [...text.matchAll(/(?<![\w.-])[\w.-]+=[^\s&#]+/g)].some(
    ({ 0: pair, index }) => index <= at && at < index + pair.length && secretsInUrl(`?${pair}`).length > 0,
  );

/** Each pair is a pattern and what takes its place. The host, login and tokens of a URL are left alone, and so is `cpe:2.3`. */
function finderOf(pairs: readonly (readonly [string, string])[]): Finder {
  const pattern = new RegExp([...pairs.map(([from]) => `(${from})`), '://[^/]*', String.raw`cpe:2\.3`].join('|'), 'g');
  return (text) =>
    [...text.matchAll(pattern)].flatMap((match) => {
      const pair = pairs.find((_, index) => match[index + 1] !== undefined);
      const edit = pair && { start: match.index, end: match.index + match[0].length, text: pair[1] };
      return edit && edit.text !== match[0] && !isInToken(text, edit.start) ? edit : [];
    });
}

/** Finds 1.2.3, also as `1_2_3` and `1-2-3`, but not as a part of another number. `inUrl` adds a folder `1.2` or `v1.2`. */
export function versionFinder(from: string, to: string, inUrl = false): Finder {
  // A short number after a letter could be the 2 of bzip2, where a long one is that of tzdata2024a.
  const start = from.length < 3 ? String.raw`(?<=(?:^|[^A-Za-z\d])[vVr]?)` : '';
  const spellings = from.includes('.')
    ? ['.', '_', '-'].map((mark) => {
        const [old, sign] = [escaped(from.replaceAll('.', mark)), escaped(mark)];
        return [String.raw`(?<!\d${sign}?)${old}(?!\d|${sign}(?!7z)\d)`, to.replaceAll('.', mark)] as const;
      })
    : [[String.raw`${start}(?<!\d\.?)${escaped(from)}(?![A-Za-z\d]|\.(?!7z)\d)`, to] as const];
  const asTag = (version: string): string => version.replaceAll('.', '_').replace(/(?<=\d)p(?=\d+$)/, '_P');
  const tag = asTag(from).includes('_P')
    ? [[String.raw`(?<!\d_?)${escaped(asTag(from))}(?!\d)`, asTag(to)] as const]
    : [];
  const [series, next] = [/^\d+\.\d+(?=\.)/.exec(from)?.[0], /^\d+\.\d+/.exec(to)?.[0]];
  const folder = inUrl && series && next ? [[`(?<=(?:^|/)v?)${escaped(series)}(?=/|$)`, next] as const] : [];
  return finderOf([...spellings, ...tag, ...folder]);
}

/** Finds a digest in either case, also where it is wrapped over lines. The new one takes the same form. */
export function digestFinder(from: string, to: string): Finder {
  const pattern = new RegExp([...from].join('\\s*'), 'gi');
  return (text) =>
    [...text.matchAll(pattern)].flatMap(({ 0: whole, index }) => {
      let rest = /[A-F]/.test(whole) ? to.toUpperCase() : to;
      const words = [...whole.matchAll(/\S+/g)];
      return words.map((word) => {
        const part = word === words.at(-1) ? rest : rest.slice(0, word[0].length);
        rest = rest.slice(part.length);
        return { start: index + word.index, end: index + word.index + word[0].length, text: part };
      });
    });
}

/** Finds an svn revision, as a whole value or as the peg of a URL. */
export const revisionFinder = (from: string, to: number): Finder =>
  finderOf([[String.raw`(?<=(?:^\s*|@)[rR]?)${from}(?=\s*$)`, String(to)]]);
