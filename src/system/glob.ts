import { resolve } from 'node:path';
import { lookAt } from './files.js';
import { byName, expandHome } from './paths.js';

/** The absolute paths that a shell would put for one word, sorted. A path that exists means itself. */
export async function expandGlob(word: string, cwd: string): Promise<string[]> {
  const pattern = expandHome(word);
  if (lookAt(resolve(cwd, pattern))) return [resolve(cwd, pattern)];
  if (!/[*?[{]/.test(pattern)) return [];
  const { globSync } = await import('tinyglobby');
  const matches = globSync(pattern, { cwd, absolute: true, onlyFiles: false, expandDirectories: false });
  return matches.map((match) => resolve(match)).sort(byName);
}
