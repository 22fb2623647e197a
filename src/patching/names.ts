import { posix } from 'node:path';
import { nameFromBytes, onDisk } from '../system/tree.js';

const ESCAPES: Readonly<Record<string, string>> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };
const QUOTED = /^"(?:\\.|[^"\\])*"/;

/** A name in a patch, in C quotes or not, as a path. */
export function readName(written: string): string {
  const quoted = QUOTED.exec(written)?.[0];
  const bytes = quoted
    ?.slice(1, -1)
    .replace(/\\([0-7]{1,3}|.)/g, (_, code: string) =>
      /[0-7]/.test(code) ? String.fromCharCode(parseInt(code, 8)) : (ESCAPES[code] ?? code),
    );
  return nameFromBytes(Buffer.from(bytes ?? written, 'latin1'));
}

export function writeName(path: string): string {
  const bytes = Buffer.from(onDisk(path)).toString('latin1');
  if (/^[\w@%+=:,./~-]+$/.test(bytes)) return bytes;
  return `"${bytes.replace(/[^ -~]|["\\]/g, (char) => `\\${char.charCodeAt(0).toString(8).padStart(3, '0')}`)}"`;
}

/** What follows `--- ` or `+++ `. A name with spaces needs a tab after it, or the name of an `Index:` line to go by. */
export function readHeader(text: string, index: string | undefined): { name: string; label: string } {
  const written =
    QUOTED.exec(text)?.[0] ??
    (text.includes('\t')
      ? text.split('\t')[0]!.trimEnd()
      : index && text.startsWith(`${index} `)
        ? index
        : text.split(' ')[0]!);
  return { name: readName(written), label: text.slice(written.length) };
}

const rest = (name: string): string => name.slice(name.indexOf('/') + 1);

/** They differ at most in their first folder, as `a/x` and `b/x` do. */
export const isSameFile = (a: string, b: string): boolean => a === b || rest(a) === rest(b);

/** The two names after `diff --git `, which may hold spaces. `from` and `to` are those of a rename, without prefix. */
export function readGitNames(
  text: string,
  from: string | undefined,
  to: string | undefined,
): [string, string] | undefined {
  const splits = [...text.matchAll(/ /g)].map(({ index }): [string, string] => [
    readName(text.slice(0, index)),
    readName(text.slice(index + 1)),
  ]);
  return (
    splits.find(([a, b]) => (from && to ? a.endsWith(from) && b.endsWith(to) : isSameFile(a, b))) ??
    (splits.length === 1 ? splits[0] : undefined)
  );
}

/** As `patch -p`. None if the name has too few folders. */
export function strip(name: string, count: number): string | undefined {
  const parts = name.split(/\/+/);
  return parts.length > count ? parts.slice(count).join('/') : undefined;
}

/** GNU patch's choice between an old and a new name: the fewest folders, then the shortest. */
export function bestName(paths: readonly string[]): string | undefined {
  const depth = (path: string): number => path.split('/').length;
  return paths.toSorted(
    (a, b) => depth(a) - depth(b) || posix.basename(a).length - posix.basename(b).length || a.length - b.length,
  )[0];
}
