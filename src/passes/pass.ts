import type { Problem } from '../events/error.js';
import { bytesOf, readElf, type Elf } from './elf.js';
import type { Member } from './member.js';

/** What a pass makes of an output's members. It throws if it cannot do its work. */
export interface Passed {
  readonly members: readonly Member[];
  readonly warnings: readonly Problem[];
}

/** The program or shared library that a member is. */
export function binaryOf({ hostPath, size }: Member): Elf | undefined {
  const elf = readElf(bytesOf(hostPath, size));
  return elf?.kind === 'program' || elf?.kind === 'library' ? elf : undefined;
}

const MOST_OF_A_FOLDER = 30;

/** One warning that lists these paths, if there are any. Hundreds of data files would hide the one program, so they get one line. */
export function aboutFiles(paths: readonly string[], problem: Problem): Problem[] {
  const folders = new Map<string, string[]>();
  for (const path of paths) {
    const folder = /^[^/]+\/[^/]+\//.exec(path)?.[0] ?? path;
    (folders.get(folder) ?? folders.set(folder, []).get(folder)!).push(path);
  }
  const lines = [...folders].flatMap(([folder, all]) =>
    all.length > MOST_OF_A_FOLDER ? `${all.length} files in ${folder}, such as ${all[0]}` : all,
  );
  return lines.length > 0 ? [{ ...problem, detail: lines.join('\n') }] : [];
}
