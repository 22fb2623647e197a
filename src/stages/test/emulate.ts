// Only root can tell the kernel to start qemu for a cross build's programs. So in a test's own copy of the prefix, a
// script that starts qemu takes the place of each.
import { chmodSync, renameSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { architectureNamed, ARCHITECTURES, type Architecture } from '../../config/runs-on.js';
import { mountAt, mountsOf, type Mount, type View } from '../../isolation/view.js';
import { bytesOf, readElf } from '../../passes/elf.js';
import { isFile, whileWritable } from '../../system/files.js';
import { isInside, resolveLinks } from '../../system/paths.js';
import { quote } from '../../system/process.js';
import { isExecutable, linkAt, onDisk, scan, type Entry } from '../../system/tree.js';

/** Why a test cannot be run here. */
export interface Obstacle {
  readonly why: string;
  readonly hint: string;
}

export interface Emulation {
  readonly emulator?: string;
  readonly obstacle?: Obstacle;
}

interface Program {
  readonly entry: Entry;
  readonly architecture: Architecture;
  readonly interpreter?: string;
}

/** `isInstalled` is false for a test on the trees, which may compile programs that nothing would stand in for. */
export function emulate(view: View, isInstalled: boolean): Emulation {
  const top = mountsOf(view, 'prefix')[0] ?? {
    path: view.places.start,
    hostPath: mountAt(view, view.places.start)!.hostPath,
  };
  const programs = scan(top.hostPath).flatMap(programAt);
  const foreign = programs.filter(({ architecture }) => !runsHere(architecture));
  const stated = architectureNamed(view.build.runsOn.architecture?.text ?? '');
  // A toolchain has programs of both kinds, and can be tested by its own.
  const wanted = stated ?? (foreign.length === programs.length ? foreign[0]?.architecture : undefined);
  if (!wanted || runsHere(wanted)) return {};
  const why = `its programs are for ${wanted.name}`;
  if (!isInstalled) return { obstacle: { why, hint: 'a test with <install> runs them under qemu' } };

  const root = view.image ?? '/';
  const has = (path: string): boolean =>
    isFile(
      join(
        root,
        resolveLinks(path, (each) => linkAt(join(root, each))),
      ),
    );
  const emulator = `qemu-${wanted.triplet.split('-')[0]!.replace('powerpc', 'ppc')}`;
  const qemu = [`/usr/bin/${emulator}`, `/usr/bin/${emulator}-static`].find(has);
  const own = foreign.filter(({ architecture }) => architecture === wanted);
  const loaders = own.flatMap(({ interpreter }) =>
    interpreter && !isInside(top.path, interpreter) ? interpreter : [],
  );
  const sysroot = ['/', `/usr/${wanted.triplet}`].find((each) => loaders.every((loader) => has(join(each, loader))));
  if (own.length > 0 && (!qemu || !sysroot)) {
    const lacking = qemu ? `the loader ${loaders[0]}` : emulator;
    const hint = `on Debian, install qemu-user and libc6-${wanted.name}-cross ${view.image ? 'in its image' : 'on this machine'}`;
    return { obstacle: { why: `${why}, and its system lacks ${lacking}`, hint } };
  }
  for (const { entry } of own) standIn(top, entry, `${quote(qemu!)} -L ${quote(sysroot!)}`);
  return { emulator: own.length > 0 ? emulator : undefined };
}

function programAt(entry: Entry): Program[] {
  const elf = entry.kind === 'file' && isExecutable(entry) && readElf(bytesOf(entry.file, entry.stats.size));
  const architecture = elf && elf.kind === 'program' && ARCHITECTURES.find(({ machine }) => machine === elf.machine);
  return architecture ? [{ entry, architecture, interpreter: elf.interpreter }] : [];
}

export function runsHere({ machine, name }: Architecture): boolean {
  const own = readElf(bytesOf(process.execPath, Infinity))?.machine;
  return machine === own || (name === 'i386' && process.arch === 'x64');
}

/** The program stays in its folder, so that `$ORIGIN` keeps its meaning. */
function standIn(top: Pick<Mount, 'path' | 'hostPath'>, { path, file }: Entry, qemu: string): void {
  const real = join(dirname(path), `.${basename(path)}.emulated`);
  whileWritable([onDisk(join(top.hostPath, dirname(path)))], () => {
    renameSync(file, onDisk(join(top.hostPath, real)));
    writeFileSync(file, `#!/bin/sh\nexec ${qemu} -0 "$0" ${quote(join(top.path, real))} "$@"\n`);
    chmodSync(file, 0o755);
  });
}
