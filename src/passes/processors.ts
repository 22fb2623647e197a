// A package that ignores $CC puts a program for the build machine into a cross build, and nothing fails.
import type { Build } from '../config/model.js';
import type { Problem } from '../events/error.js';
import type { Member } from '../isolation/prefix/layers.js';
import { isExecutable } from '../system/tree.js';
import { readElf } from './elf.js';

export const OTHER_PROCESSOR_HINT = 'a Makefile that sets CC itself needs `make CC="$CC"`, and configure needs --host';

/** Only a warning, since a toolchain ships both kinds. Firmware is not linked to libraries, and does not count. */
export function mixedProcessorsIn({ at, name }: Build, top: string, prefix: readonly Member[]): Problem | undefined {
  const firstFor = new Map<string, string>();
  for (const { entry } of prefix) {
    const elf = entry.kind === 'file' && (isExecutable(entry) || entry.path.includes('.so')) && readElf(entry);
    if (elf && elf.needed.length > 0 && !firstFor.has(elf.machine)) firstFor.set(elf.machine, entry.path);
  }
  if (firstFor.size < 2) return undefined;
  const paths = [...firstFor.values()].map((path) => `${top}/${path}`);
  return {
    code: 'mixed-processors',
    message: `in the prefix of ${name}, ${paths.join(' and ')} are for different processors`,
    at,
    hint: OTHER_PROCESSOR_HINT,
  };
}
