import { join } from 'node:path';
import { isFile, isFolder, lookAt } from '../system/files.js';
import { expandGlob } from '../system/glob.js';
import { byName } from '../system/paths.js';
import { namesIn } from '../system/tree.js';
import type { Value } from './model.js';
import type { Findings } from './section.js';

/** The matches of a word in the first folder that has any. */
export async function matchesOf(word: string, folders: readonly string[]): Promise<string[]> {
  for (const folder of folders) {
    const matches = await expandGlob(word, folder);
    if (matches.length > 0) return matches;
  }
  return [];
}

/** The files that `ls` would print for an `<include>` or `<import>`. */
export async function includedFiles(
  { text, at }: Value,
  folders: readonly string[],
  findings: Findings,
  element: 'include' | 'import',
): Promise<string[]> {
  if (text.trim() === '')
    return findings.error('include-empty', `<${element}> is empty once its variables are filled in`, at) ?? [];
  const isOneName = text.length < 1000 && folders.some((folder) => lookAt(join(folder, text)));
  const words = isOneName
    ? [text]
    : (text.match(/(?:"[^"]*"|'[^']*'|\\.|\S)+/g) ?? []).map((word) =>
        word.replace(/"([^"]*)"|'([^']*)'|\\(.)/g, '$1$2$3'),
      );
  const files: string[] = [];
  for (const word of words) {
    const inFolder = (folder: string): string[] =>
      namesIn(folder).flatMap((name) => (name.startsWith('.') ? [] : join(folder, name)));
    const matches = (await matchesOf(word, folders))
      .flatMap((match) => (isFolder(match) ? inFolder(match) : match))
      .filter(isFile);
    if (matches.length === 0)
      findings.error(
        'include-empty',
        `${word} matches no file`,
        at,
        'a relative path starts at the current folder, or else beside the config; in a recipe, it starts beside that',
      );
    files.push(...matches);
  }
  return files.sort(byName);
}
