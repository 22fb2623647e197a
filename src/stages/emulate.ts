// A cross build's programs run under qemu, which stands in for each of them in the test's own prefix.
import type { View } from '../isolation/view.js';

export interface Emulation {
  readonly emulator?: string;
  /** Why the programs cannot be run. */
  readonly obstacle?: { readonly why: string; readonly hint: string };
}

export function emulate(view: View, { mayWrap }: { mayWrap: boolean }): Emulation {
  return view && mayWrap ? {} : {};
}
