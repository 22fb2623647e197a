import { dirname, relative, resolve } from 'node:path';
import { isFolder, lookAt } from './files.js';
import { byName, expandHome } from './paths.js';
import { namesIn } from './tree.js';

/**
 * The absolute paths that a shell would put for one word, sorted. A path that exists means itself, and so does a folder
 * that the word starts with: the name of a project's folder may hold any character.
 */
export async function expandGlob(word: string, cwd: string): Promise<string[]> {
  const whole = resolve(cwd, expandHome(word));
  if (lookAt(whole)) return [whole];
  let folder = dirname(whole);
  while (!isFolder(folder)) folder = dirname(folder);
  const pattern = relative(folder, whole) + (word.endsWith('/') ? '/' : '');
  if (!/[*?[{]/.test(pattern)) return [];
  // The usual `*.ending` is done in less time than the glob package takes to load.
  const [, ending] = /^\*([^*?[{\\/]*)$/.exec(pattern) ?? [];
  if (ending !== undefined)
    return namesIn(folder)
      .filter((name) => !name.startsWith('.') && name.endsWith(ending))
      .map((name) => resolve(folder, name));
  const { globSync } = await import('tinyglobby');
  const matches = globSync(pattern, { cwd: folder, onlyFiles: false, expandDirectories: false });
  return matches.map((match) => resolve(folder, match)).sort(byName);
}

const GLOB_PART = /\\[^]|(?<=^|[/{,])\*\*(?:\/|(?=$|[,}]))|\*+|\[[!^]?(?:\]|[^\]/])[^\]/]*\]|\{[^{}]*,[^{}]*\}|[^]/gu;
const literal = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');

function sourceOf(glob: string): string {
  return glob.replace(GLOB_PART, (part, at: number) => {
    if (part === '**/') return '(?:[^/]+/)*';
    if (/^\*+$/.test(part)) return part === '**' && at === glob.length - 2 && glob[at - 1] === '/' ? '.+' : '[^/]*';
    if (part === '?') return '[^/]';
    if (/^\{./su.test(part)) return `(?:${part.slice(1, -1).split(',').map(sourceOf).join('|')})`;
    const [, not, members] = /^\[([!^]?)(.+)\]$/su.exec(part) ?? [];
    if (members) return `(?!/)[${not && '^'}${members.replace(/[\\[\]^]/g, '\\$&')}]`;
    return literal(part.replace(/^\\(?=.)/su, ''));
  });
}

/**
 * Tells whether a path, or a folder above it, matches one of the globs of `<exclude>`. Both are from the top of a tree.
 * `*` stays within one name and matches a leading dot too, and `**` is any number of folders.
 */
export function pathMatcher(globs: readonly string[]): (path: string) => boolean {
  if (globs.length === 0) return () => false;
  const pattern = new RegExp(`^(?:${globs.map(sourceOf).join('|')})(?:/|$)`, 'su');
  return (path) => pattern.test(path);
}
