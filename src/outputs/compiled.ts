// The audit reads only the compiled files of a prefix. Which those are is found out once for each release, and kept.
import type { Installed } from '../isolation/prefix/layers.js';
import { headOf } from '../system/hash.js';
import { breathe, needsBreath } from '../system/interrupt.js';
import type { Workspace } from '../workspace/workspace.js';

const ELF = 0x7f454c46;

/** The paths of the ELF files in the part of the prefix that a file comes from. */
export async function compiledBeside({ compiled }: Workspace, { by, layer, part }: Installed): Promise<Set<string>> {
  const known = compiled.get(by.name);
  if (known?.layer === layer) return new Set(known.paths);
  const paths: string[] = [];
  for (const entry of part) {
    if (needsBreath()) await breathe();
    if (entry.kind === 'file' && headOf(entry) === ELF) paths.push(entry.path);
  }
  compiled.set(by.name, { layer, paths });
  return new Set(paths);
}
