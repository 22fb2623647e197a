// A program that is linked to a library of the host runs where it was built, and then fails or differs where it ships.
import { dirname, join, posix } from 'node:path';
import type { Build } from '../config/model.js';
import { BuildError, type Problem } from '../events/error.js';
import { count } from '../events/wording.js';
import type { Member } from '../isolation/prefix/layers.js';
import { mountsOf, type View } from '../isolation/view.js';
import { lookAt } from '../system/files.js';
import { pathMatcher } from '../system/glob.js';
import { byName, isInside, resolveLinks } from '../system/paths.js';
import { linkTarget, type Entry } from '../system/tree.js';
import { readElf, type Elf } from './elf.js';
import { OTHER_PROCESSOR_HINT } from './processors.js';

/** The C and C++ runtime: glibc, musl, and the compilers' own. */
const RUNTIME =
  /^(lib(c|m|dl|rt|pthread|util|resolv|anl|mvec|gcc_s|stdc\+\+|c\+\+|c\+\+abi)\.so(\.\d+)*|libnsl\.so\.1|(ld-linux|ld-musl|libc\.musl)[\w-]*\.so\.\d+|ld(64)?\.so\.\d)$/;
const SYSTEM_FOLDER = /^\/(usr|lib(x?32|64)?)(\/|$)/;
const LOADER_FOLDER = /^\/(usr\/)?lib(x?32|64)?\//;
/** A folder that ships beside the prefix may be unpacked anywhere, so it gets a path that only `$ORIGIN` leads to. */
const anywhere = (index: number): string => `/\0${index}${'/_'.repeat(8)}`;

/** A folder or file that ships beside the prefix, with all that is in it. */
export interface Shipped {
  readonly shown: string;
  readonly entries: readonly Entry[];
}

/** Checks each ELF file in a build's prefix, and in what else it ships. Returns the libraries that the host has to provide. */
export function hostLibrariesOf(view: View, prefix: readonly Member[], shipped: readonly Shipped[]): string[] {
  const { build } = view;
  const top = mountsOf(view, 'prefix')[0]!.path;
  const mounts = mountsOf(view, 'host').filter(({ path }) => path !== '/');
  const beside = shipped.map((each, index) => ({ ...each, top: anywhere(index) }));
  const roots = [{ top, shown: top }, ...beside];
  const rootOf = (path: string): (typeof roots)[number] | undefined => roots.find(({ top }) => isInside(top, path));
  const shown = (path: string): string => rootOf(path)!.shown + path.slice(rootOf(path)!.top.length);
  const files = [
    ...prefix.map(({ entry, by }) => ({ entry, maker: by, path: `${top}/${entry.path}` })),
    ...beside.flatMap(({ top, entries }) =>
      entries.map((entry) => ({ entry, maker: build, path: join(top, entry.path) })),
    ),
  ];
  const entries = new Map(files.map(({ path, entry }) => [path, entry]));
  const targetAt = (path: string): string | undefined =>
    entries.get(path)?.kind === 'link' ? linkTarget(entries.get(path)!) : undefined;
  const libraries = new Map<string, Elf | undefined>();
  const libraryAt = (path: string): Elf | undefined => {
    if (!libraries.has(path)) {
      const entry = entries.get(resolveLinks(path, targetAt));
      libraries.set(path, entry?.kind === 'file' ? readElf(entry) : undefined);
    }
    return libraries.get(path);
  };
  // The loader takes the first that it finds, so nothing counts after a folder in which the host may have one.
  const mayBeHosts = (path: string): boolean =>
    !rootOf(path) &&
    (SYSTEM_FOLDER.test(path) || (mounts.some((mount) => isInside(mount.path, path)) && lookAt(path) !== undefined));

  const allowed = new Set<string>();
  const faults = new Map<string, { problem: Problem; others: number }>();
  for (const { entry, maker, path } of files) {
    const elf = entry.kind === 'file' ? readElf(entry) : undefined;
    if (!elf) continue;
    const isFit = (each: string): boolean => libraryAt(each)?.machine === elf.machine;
    const runPath = elf.runPath.map((each) => each.replace(/\$ORIGIN\b|\$\{ORIGIN\}/g, () => dirname(path)));
    const loader = elf.interpreter && !LOADER_FOLDER.test(elf.interpreter) ? [elf.interpreter] : [];
    for (const name of [...loader, ...elf.needed].filter((each) => !RUNTIME.test(each))) {
      const candidates = name.includes('/') ? [name] : runPath.map((each) => `${each || '.'}/${name}`);
      const first = candidates.find((each) => each.startsWith('/') && (isFit(each) || mayBeHosts(join(each))));
      if (first !== undefined && isFit(first)) continue;
      const key = `${maker.name} ${name}`;
      if ([name, posix.basename(name)].some(pathMatcher(maker.hostLibraries))) allowed.add(name);
      else if (faults.has(key)) faults.get(key)!.others++;
      else {
        const named = files.filter((file) => posix.basename(file.path) === name && libraryAt(file.path));
        const own = named.find((file) => isFit(file.path));
        const problem =
          own || !named[0]
            ? problemOf(build, maker, shown(path), name, elf, own && shown(own.path))
            : {
                code: 'host-library',
                message: `${shown(path)} needs ${name}, but ${shown(named[0].path)} is for another processor`,
                at: build.at,
                hint: OTHER_PROCESSOR_HINT,
              };
        faults.set(key, { problem, others: 0 });
      }
    }
  }
  const problems = [...faults.values()].map(({ problem, others }) => ({
    ...problem,
    detail: others > 0 ? `so ${others === 1 ? 'does' : 'do'} ${count(others, 'other file')}` : undefined,
  }));
  if (problems.length > 0) throw new BuildError('host-library', problems[0]!.message, problems);
  return [...allowed].sort(byName);
}

function problemOf(
  build: Build,
  maker: Build,
  path: string,
  library: string,
  { runPath }: Elf,
  shipped?: string,
): Problem {
  const file = `${path}${maker === build ? '' : `, which ${maker.name} made,`}`;
  const allow = `if the host is to provide it, add <hostLibrary>${posix.basename(library).replace(/\.so\.[\d.]+$/, '.so.*')}</hostLibrary> to ${maker.family}${
    maker.hostLibraries.length > 0 ? ` (it has ${maker.hostLibraries.join(', ')})` : ''
  }`;
  const cure = shipped
    ? `link with $LDFLAGS, and put no folder of the host before the prefix on the run path (it is ${runPath.join(':') || 'empty'})`
    : maker === build
      ? `add a build that installs it to the <dependency> of ${build.family}, or configure without it`
      : `do not remove or replace it in ${build.family}`;
  return {
    code: 'host-library',
    message: shipped
      ? `${file} would load the host's ${library}, since its run path does not lead to ${shipped}`
      : `${file} needs ${library}, which is not in the prefix`,
    at: build.at,
    hint: `${cure}; ${allow}`,
  };
}
