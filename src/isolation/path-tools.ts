import { statSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import { quietly } from '../system/files.js';
import { digestOf } from '../system/hash.js';
import { isInside, realPath } from '../system/paths.js';
import { namesIn } from '../system/tree.js';
import type { Host } from './isolation.js';

const known = new WeakMap<Host, string>();

/** A digest of the host's tools, and of the place, size and time of each program on the caller's PATH outside `filled`. */
export function toolsOnPath(host: Host, filled: readonly string[]): string {
  const folders = (process.env.PATH ?? '')
    .split(delimiter)
    .filter((folder) => isAbsolute(folder) && !filled.some((top) => isInside(top, folder)));
  if (!known.has(host))
    known.set(host, digestOf([host.hostTools().digest, [...new Set(folders.map(realPath))].flatMap(programsIn)]));
  return known.get(host)!;
}

function programsIn(folder: string): string[] {
  return (quietly(() => namesIn(folder)) ?? []).flatMap((name) => {
    const stats = quietly(() => statSync(join(folder, name)));
    return stats?.isFile() && stats.mode & 0o111 ? `${folder}/${name} ${stats.size} ${stats.mtimeMs}` : [];
  });
}
