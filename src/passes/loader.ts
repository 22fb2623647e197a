// Finds each library as glibc's ld.so does: among those already loaded, then on the inherited DT_RPATHs or the file's own DT_RUNPATH.
import { posix } from 'node:path';
import { isInside } from '../system/paths.js';
import type { Binary, Shipment } from './shipment.js';
import type { Tools } from './tools.js';

/** One need of one file, in one process. */
export interface Load {
  readonly file: Binary;
  readonly name: string;
  /** The program that was started, or a library that no shipped program brings in. */
  readonly root: Binary;
  /** None if the loader goes on to the host's folders. */
  readonly found?: Binary;
  /** Why it is found only on some systems. */
  readonly doubt?: string;
  /** The build's tools have the library in a folder that is searched first. */
  readonly isShadowed?: boolean;
}

interface Loaded {
  readonly file: Binary;
  /** For a library, the folder in which it was found, whatever links lead on from there. */
  readonly origin: string;
  readonly by?: Loaded;
}

type Search = Pick<Load, 'found' | 'doubt' | 'isShadowed'> & { readonly path?: string };

const SYSTEM_FOLDER = /^\/(usr|lib(x?32|64)?)(\/|$)/;
const LOADER_FOLDER = /^\/(usr\/)?lib(x?32|64)?\//;

const withToken = (text: string, token: string, value: string): string =>
  text.replace(new RegExp(`\\$${token}\\b|\\$\\{${token}\\}`, 'g'), () => value);

export class Loader {
  readonly loads: Load[] = [];
  private readonly places = new Map<string, Binary | undefined>();

  constructor(
    private readonly shipment: Shipment,
    private readonly tools: Tools,
    private readonly prefix: string | undefined,
  ) {
    const { binaries } = shipment;
    for (const program of binaries.filter(({ elf }) => elf.kind === 'program')) this.start(program);
    const reached = new Set(this.loads.map(({ found }) => found));
    const rest = binaries.filter((file) => file.elf.kind === 'library' && !reached.has(file));
    // A library that another brings in may rely on that one's run path.
    const wanted = new Set(rest.flatMap(({ elf }) => elf.needed));
    const isWanted = ({ elf, at }: Binary): number => Number(wanted.has(elf.soname ?? posix.basename(at)));
    for (const library of rest.sort((a, b) => isWanted(a) - isWanted(b)))
      if (!reached.has(library)) for (const { found } of this.start(library)) reached.add(found);
  }

  /** Whether a library that this program opens finds another through the program's run path. */
  passesOn(program: Binary, name: string): boolean {
    const loaded = { file: program, origin: posix.dirname(program.at) };
    return program.elf.passesOnRunPath && this.search(loaded, name).found !== undefined;
  }

  private start(root: Binary): Load[] {
    const first = this.loads.length;
    const queue: Loaded[] = [{ file: root, origin: posix.dirname(root.at) }];
    const known = new Map<string | undefined, Search>([[root.elf.soname, { found: root }]]);
    const { interpreter } = root.elf;
    for (const by of queue) {
      const loader = by.file === root && interpreter && !LOADER_FOLDER.test(interpreter) ? [interpreter] : [];
      for (const name of [...loader, ...by.file.elf.needed]) {
        const { path, ...result } = known.get(name) ?? this.search(by, name);
        const { found } = result;
        this.loads.push({ file: by.file, name, root, ...result });
        known.set(name, result);
        if (!found || !path || queue.some(({ file }) => file === found)) continue;
        if (!known.has(found.elf.soname)) known.set(found.elf.soname, { found });
        queue.push({ file: found, origin: posix.dirname(path), by });
      }
    }
    return this.loads.slice(first);
  }

  private search(by: Loaded, name: string): Search {
    const { machine } = by.file.elf;
    const owners = [by];
    for (let each = by.by; each && by.file.elf.passesOnRunPath; each = each.by)
      if (each.file.elf.passesOnRunPath) owners.push(each);
    const written = name.includes('/')
      ? [withToken(name, 'ORIGIN', by.origin)]
      : owners.flatMap(({ file, origin }) =>
          file.elf.runPath.map((each) => `${withToken(each || '.', 'ORIGIN', origin)}/${name}`),
        );
    const absolute = written.filter((each) => each.startsWith('/'));
    const [usual, ...others] = absolute.some((each) => each.includes('$')) ? this.tools.valuesOfLib(machine) : [''];
    let doubt: string | undefined;
    for (const lib of [usual!, ...others]) {
      if (lib !== usual) doubt = `only where $LIB is ${lib}, and for the build's tools that is ${usual}`;
      for (const each of absolute) {
        const path = this.staged(by.file, withToken(each, 'LIB', lib));
        const found = this.binaryAt(path);
        if (found?.elf.machine === machine) return { found, path, doubt };
        const onHost = this.shipment.resolve(path);
        if (onHost.includes('\0') || (this.prefix && isInside(this.prefix, onHost))) continue;
        if (this.tools.has(onHost, machine)) return { isShadowed: true };
        if (SYSTEM_FOLDER.test(onHost)) doubt ??= `only if the host has none in ${posix.dirname(onHost)}`;
      }
    }
    return {};
  }

  /** A folder that was filled with DESTDIR, or packed from the prefix, has a prefix of its own somewhere in it. */
  private staged({ place }: Binary, path: string): string {
    if (place.installedAt || !this.prefix || !path.startsWith(`${this.prefix}/`)) return path;
    const end = posix.normalize(path).slice(this.prefix.length);
    return (
      this.shipment.named(posix.basename(path)).find((each) => each.place === place && each.at.endsWith(end))?.at ??
      path
    );
  }

  private binaryAt(path: string): Binary | undefined {
    if (!this.places.has(path)) {
      const file = this.shipment.fileAt(path);
      this.places.set(
        path,
        file?.elf && file.elf.kind !== 'symbols' && file.elf.kind !== 'object' ? (file as Binary) : undefined,
      );
    }
    return this.places.get(path);
  }
}
