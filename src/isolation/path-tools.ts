import { statSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import { quietly } from '../system/files.js';
import { digestOf } from '../system/hash.js';
import { isInside, realPath } from '../system/paths.js';
import { namesIn } from '../system/tree.js';

const known = new Map<string, string>();

/** A digest of the place, size and time of each program on the caller's PATH, but for the folders that builds fill. */
export function toolsOnPath(filled: readonly string[]): string {
  const folders = (process.env.PATH ?? '')
    .split(delimiter)
    .filter((folder) => isAbsolute(folder) && !filled.some((top) => isInside(top, folder)));
  const key = folders.join(delimiter);
  return known.get(key) ?? known.set(key, digestOf([...new Set(folders.map(realPath))].flatMap(programsIn))).get(key)!;
}

function programsIn(folder: string): string[] {
  return (quietly(() => namesIn(folder)) ?? []).flatMap((name) => {
    const stats = quietly(() => statSync(join(folder, name)));
    return stats?.isFile() && stats.mode & 0o111 ? `${folder}/${name} ${stats.size} ${stats.mtimeMs}` : [];
  });
}
