// Which of Debian's packages have the host's libraries, and since which version. dpkg's files in the build's tools say so.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Architecture } from '../../config/runs-on.js';
import { glibcReleaseOf } from '../../passes/glibc.js';
import type { Load } from '../../passes/loader.js';
import { isGlibc } from '../../passes/runtime.js';
import { isFolder, quietly } from '../../system/files.js';
import { byName } from '../../system/paths.js';
import { namesIn } from '../../system/tree.js';
import { compareVersions } from './debian-versions.js';

/** A `shlibs` file writes libz.so.1 as `libz 1`, and libdb-5.3.so as `libdb 5.3`. */
const shlibsNameOf = (soname: string): string => soname.replace(/\.so\.(?=.)|-(?=\d.*\.so$)/, ' ').replace(/\.so$/, '');

const textOf = (file: string): string => quietly(() => readFileSync(file, 'utf8')) ?? '';

/** By a library's name in `shlibs`: what that asks for, and the `symbols` file of the same package. */
function librariesIn(
  info: string,
  { name: architecture }: Architecture,
): Map<string, { depends: string; symbols: string }> {
  // A cross compiler's libraries are in packages such as libc6-arm64-cross. One with no architecture in its name is the host's.
  const rankOf = (name: string): number =>
    name.includes(`:${architecture}.`)
      ? 0
      : name.includes(`-${architecture}-cross.`)
        ? 1
        : /:|-cross\.|^lib(x?32|64)/.test(name)
          ? 3
          : 2;
  const names = (isFolder(info) ? namesIn(info) : []).filter((name) => name.endsWith('.shlibs') && rankOf(name) < 3);
  const libraries = new Map<string, { depends: string; symbols: string }>();
  for (const name of names.sort((a, b) => rankOf(b) - rankOf(a)))
    for (const [, library, version, depends] of textOf(join(info, name)).matchAll(
      /^([^\s#:]+)[ \t]+(\S+)[ \t]+(\S.*)$/gm,
    ))
      libraries.set(`${library} ${version}`, {
        depends: depends!,
        symbols: join(info, name.replace(/shlibs$/, 'symbols')),
      });
  return libraries;
}

/** A `symbols` file has the first version with each symbol. One marked with a number also needs the dependency of that number. */
function dependsBySymbols(text: string, soname: string, used: ReadonlySet<string>): string[] | undefined {
  const [first, ...lines] =
    text
      .split(/\n(?=[^\s|*#])/)
      .find((part) => part.startsWith(`${soname} `))
      ?.split('\n') ?? [];
  if (!first) return undefined;
  const templates = [
    first.slice(soname.length),
    ...lines.flatMap((line) => (line.startsWith('|') ? line.slice(1) : [])),
  ];
  const rows = lines.flatMap((line) => (line.startsWith(' ') ? [line.trim().split(/\s+/)] : []));
  const oldest = rows.flatMap(([, version, number]) => (number ? [] : version!)).sort(compareVersions)[0] ?? '0';
  const wanted = [['', oldest], ...rows.filter(([symbol]) => used.has(symbol!))];
  return wanted.map(([, version, number = 0]) =>
    templates[Number(number)]!.replaceAll('#MINVER#', version === '0' ? '' : `(>= ${version})`),
  );
}

/** Of several lower bounds on one package, the highest. */
function merged(depends: readonly string[]): string[] {
  const bounds = new Map<string, string>();
  for (const each of depends.flatMap((text) => text.split(','))) {
    const plain = each.replace(/\s+/g, ' ').trim();
    const [, name = plain, version = ''] = /^(\S+) \(>= ?([^)]+)\)$/.exec(plain) ?? [];
    if (!bounds.get(name) || (version && compareVersions(version, bounds.get(name)!) > 0)) bounds.set(name, version);
  }
  return [...bounds].map(([name, version]) => (version ? `${name} (>= ${version})` : name)).sort(byName);
}

/** `root` is that of the build's tools. `unknown` are the needs that none of its packages meets. */
export function debianDependsOf(
  root: string,
  architecture: Architecture,
  loads: readonly Load[],
): { depends: string[]; unknown: Load[] } {
  const [depends, unknown] = [[] as string[], [] as Load[]];
  const used = new Map<string, { load: Load; symbols: Set<string> }>();
  for (const load of loads) {
    const { name, file } = load;
    const releases = file.elf.versionsNeeded.flatMap((need) =>
      need.library === name ? (glibcReleaseOf(need) ?? []) : [],
    );
    // glibc's own versions say as much, whatever system the tools are of.
    if (isGlibc(name)) depends.push('libc6', ...releases.map((release) => `libc6 (>= ${release})`));
    else {
      const { symbols } = used.get(name) ?? used.set(name, { load, symbols: new Set() }).get(name)!;
      for (const symbol of file.elf.importedSymbols()) symbols.add(symbol);
    }
  }
  const libraries = used.size > 0 ? librariesIn(join(root, 'var/lib/dpkg/info'), architecture) : undefined;
  for (const [name, { load, symbols }] of used) {
    const library = libraries!.get(shlibsNameOf(name));
    if (library) depends.push(...(dependsBySymbols(textOf(library.symbols), name, symbols) ?? [library.depends]));
    else unknown.push(load);
  }
  // The customer's machine is of that processor, so its packages have their plain names.
  const suffix = new RegExp(`(:${architecture.name}|-${architecture.name}-cross)\\b`, 'g');
  return { depends: merged(depends.map((each) => each.replace(suffix, ''))), unknown };
}
