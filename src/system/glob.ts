import { resolve } from 'node:path';
import { isFolder, lookAt } from './files.js';
import { byName, expandHome } from './paths.js';
import { namesIn } from './tree.js';

/** The absolute paths that a shell would put for one word, sorted. A path that exists means itself. */
export async function expandGlob(word: string, cwd: string): Promise<string[]> {
  const pattern = expandHome(word);
  if (lookAt(resolve(cwd, pattern))) return [resolve(cwd, pattern)];
  if (!/[*?[{]/.test(pattern)) return [];
  // The usual `folder/*.ending` is done in less time than the glob package takes to load.
  const [, folder = '', ending] = /^([^*?[{\\]*\/)?\*([^*?[{\\/]*)$/.exec(pattern) ?? [];
  if (ending !== undefined) {
    const names = isFolder(resolve(cwd, folder)) ? namesIn(resolve(cwd, folder)) : [];
    return names
      .filter((name) => !name.startsWith('.') && name.endsWith(ending))
      .map((name) => resolve(cwd, folder, name));
  }
  const { globSync } = await import('tinyglobby');
  const matches = globSync(pattern, { cwd, absolute: true, onlyFiles: false, expandDirectories: false });
  return matches.map((match) => resolve(match)).sort(byName);
}
