// The libraries of the system that a build's scripts ran on: the host's or an image's, and those in its <mount>s.
import { ARCHITECTURES } from '../config/runs-on.js';
import { mountsOf, type View } from '../isolation/view.js';
import { lookAt, quietly } from '../system/files.js';
import { isInside, resolveLinks } from '../system/paths.js';
import { linkAt } from '../system/tree.js';
import { bytesOf, readElf, type Bytes } from './elf.js';

const tripletOf = (machine: string): string | undefined =>
  ARCHITECTURES.find((each) => each.machine === machine)?.triplet;

export class Tools {
  constructor(private readonly view: View) {}

  /** Whether the loader would stop at this path. */
  has(path: string, machine: string): boolean {
    const bytes = this.bytesAt(path);
    return bytes !== undefined && (quietly(() => readElf(bytes))?.machine ?? machine) === machine;
  }

  /** What the loader puts for `$LIB`: first on this system, and then on others. */
  valuesOfLib(machine: string): string[] {
    const triplet = tripletOf(machine);
    const plain = machine.startsWith('64') ? ['lib64', 'lib'] : ['lib', 'lib32'];
    if (!triplet) return plain;
    return this.bytesAt('/etc/debian_version') ? [`lib/${triplet}`, ...plain] : [...plain, `lib/${triplet}`];
  }

  /** A library in the folders that the linker searches by itself. */
  library(name: string, machine: string): { path: string; bytes: Bytes } | undefined {
    const triplet = tripletOf(machine);
    for (const folder of [...(triplet ? [`lib/${triplet}`, `${triplet}/lib`] : []), 'lib64', 'lib']) {
      const path = `/usr/${folder}/${name}`;
      const bytes = this.bytesAt(path);
      if (bytes) return { path, bytes };
    }
    return undefined;
  }

  private bytesAt(path: string): Bytes | undefined {
    const isMounted = (each: string): boolean =>
      mountsOf(this.view, 'host').some((mount) => mount.path !== '/' && isInside(mount.path, each));
    if (!isMounted(path) && !/^\/(usr|etc|lib(x?32|64)?)\//.test(path)) return undefined;
    const onHost = (each: string): string => (isMounted(each) ? each : (this.view.image ?? '') + each);
    const file = onHost(resolveLinks(path, (each) => linkAt(onHost(each))));
    const stats = quietly(() => lookAt(file));
    return stats?.isFile() ? bytesOf(file, stats.size) : undefined;
  }
}
