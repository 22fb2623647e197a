// A program that is linked to a library of the host runs where it was built, and then fails or differs where it ships.
import { dirname, join, posix } from 'node:path';
import type { Build } from '../config/model.js';
import { BuildError, type Problem } from '../events/error.js';
import { count } from '../events/wording.js';
import { lookAt } from '../system/files.js';
import { pathMatcher } from '../system/glob.js';
import { byName, isInside, resolveLinks } from '../system/paths.js';
import { entryAt, linkAt, onDisk, scan, type Entry } from '../system/tree.js';
import { readElf, type Elf } from './elf.js';

/** The C and C++ runtime: glibc, musl, and the compilers' own. */
const RUNTIME =
  /^(lib(c|m|dl|rt|pthread|util|resolv|anl|mvec|gcc_s|stdc\+\+|c\+\+|c\+\+abi)\.so(\.\d+)*|libnsl\.so\.1|(ld-linux|ld-musl|libc\.musl)[\w-]*\.so\.\d+|ld(64)?\.so\.\d)$/;
const SYSTEM_FOLDER = /^\/(usr\/)?lib(32|64)?(\/|$)/;
/** Stands for the release folder, wherever that is unpacked. */
const RELEASE = '/$release';

/**
 * Checks each ELF file in a build's prefix, which is in `folder`, and in its release folder. `makers` has the build
 * that made each entry of the prefix. Returns the libraries that the host has to provide.
 */
export function hostLibrariesOf(
  build: Build,
  folder: string,
  makers: ReadonlyMap<Entry, Build>,
  release: string,
): string[] {
  const prefix = build.sandbox!.prefix!.text;
  const hostPathOf = (path: string): string | undefined =>
    isInside(prefix, path)
      ? join(folder, posix.relative(prefix, path))
      : isInside(RELEASE, path)
        ? join(release, posix.relative(RELEASE, path))
        : undefined;
  const libraries = new Map<string, Elf | undefined>();
  const libraryAt = (path: string): Elf | undefined => {
    if (!libraries.has(path)) {
      const file = hostPathOf(resolveLinks(path, (each) => hostPathOf(each) && linkAt(hostPathOf(each)!)));
      libraries.set(path, file && lookAt(onDisk(file))?.isFile() ? readElf(entryAt(file, path)) : undefined);
    }
    return libraries.get(path);
  };
  const files = [
    ...[...makers].map(([entry, maker]) => ({ entry, maker, path: `${prefix}/${entry.path}` })),
    ...scan(release).map((entry) => ({ entry, maker: build, path: `${RELEASE}/${entry.path}` })),
  ];

  const allowed = new Set<string>();
  const faults = new Map<string, { problem: Problem; others: number }>();
  for (const { entry, maker, path } of files) {
    const elf = entry.kind === 'file' ? readElf(entry) : undefined;
    const runPath = elf?.runPath.map((each) => each.replace(/\$ORIGIN\b|\$\{ORIGIN\}/g, () => dirname(path))) ?? [];
    // The loader takes the first that it finds, so nothing after a folder of the system counts.
    const system = runPath.findIndex((each) => SYSTEM_FOLDER.test(each) && !isInside(prefix, each));
    const searched = runPath.slice(0, system < 0 ? undefined : system).filter((each) => each.startsWith('/'));
    for (const name of elf?.needed ?? []) {
      const candidates = name.includes('/') ? [name] : searched.map((each) => `${each}/${name}`);
      if (
        RUNTIME.test(name) ||
        candidates.some((each) => each.startsWith('/') && libraryAt(each)?.machine === elf!.machine)
      )
        continue;
      const key = `${maker.name} ${name}`;
      if (pathMatcher(maker.hostLibraries)(name)) allowed.add(name);
      else if (faults.has(key)) faults.get(key)!.others++;
      else {
        const shipped = files.find(
          (file) => posix.basename(file.path) === name && libraryAt(file.path)?.machine === elf!.machine,
        );
        faults.set(key, { problem: problemOf(build, maker, path, name, elf!, shipped?.path), others: 0 });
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
  const shown = (each: string): string => each.replace(RELEASE, '$release');
  const file = `${shown(path)}${maker === build ? '' : `, which ${maker.name} made,`}`;
  const allow = `if the host is to provide it, add <hostLibrary>${library.replace(/\.so\.[\d.]+$/, '.so.*')}</hostLibrary> to ${maker.family}`;
  const cure = shipped
    ? `link with $LDFLAGS, which puts the prefix first on the run path (it is ${runPath.join(':') || 'empty'})`
    : maker === build
      ? `add a build that installs it to the <dependency> of ${build.family}, or configure without it`
      : `do not remove or replace it in ${build.family}`;
  return {
    code: 'host-library',
    message: shipped
      ? `${file} would load the host's ${library}, since its run path does not lead to ${shown(shipped)}`
      : `${file} needs ${library}, which is not in the prefix`,
    at: build.at,
    hint: `${cure}; ${allow}`,
  };
}
