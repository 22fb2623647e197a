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

/** One warning that lists these paths, if there are any. */
export const aboutFiles = (paths: readonly string[], problem: Problem): Problem[] =>
  paths.length > 0 ? [{ ...problem, detail: paths.join('\n') }] : [];
