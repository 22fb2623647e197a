import { lstatSync } from 'node:fs';
import { dirname } from 'node:path';

/** The path, or the folder above it, that is this user's own and whose mode keeps them from reading it. */
export function closedToOwner(path: string): { path: string; mode: string } | undefined {
  try {
    const stats = lstatSync(path);
    const needed = stats.isDirectory() ? 0o500 : 0o400;
    if (stats.uid !== process.getuid?.() || (stats.mode & needed) === needed) return undefined;
    return { path, mode: (stats.mode & 0o7777).toString(8).padStart(3, '0') };
  } catch {
    return dirname(path) === path ? undefined : closedToOwner(dirname(path));
  }
}
