// Nothing installs a dependency into an image, so its base has to have all that the package needs.
import { statSync } from 'node:fs';
import { posix } from 'node:path';
import { ARCHITECTURES } from '../../config/runs-on.js';
import { listOf } from '../../events/wording.js';
import { bytesOf, readElf, type Elf } from '../../passes/elf.js';
import type { Load } from '../../passes/loader.js';
import { interpretersOf, type ShippedFile } from '../../passes/shipment.js';
import { pathMatcher } from '../../system/glob.js';
import { resolveLinks } from '../../system/paths.js';
import { namesIn } from '../../system/tree.js';
import type { Base } from './base.js';
import { badPackage } from './contents.js';
import { relationsFor, type Packing } from './packing.js';

export function elfIn(base: Base, path: string): Elf | undefined {
  const file = base.find(path);
  const stats = file === undefined ? undefined : statSync(file);
  return stats?.isFile() ? readElf(bytesOf(file!, stats.size)) : undefined;
}

function configuredFolders(base: Base, file: string, depth = 0): string[] {
  return (base.textAt(file) ?? '').split('\n').flatMap((line) => {
    const [, glob] = /^include\s+(\S+)/.exec(line) ?? [];
    if (glob === undefined) return /^\/[^\s#]*/.exec(line)?.[0] ?? [];
    const folder = posix.resolve(posix.dirname(file), posix.dirname(glob));
    const found = depth < 5 && base.find(folder);
    const names = found ? namesIn(found).filter(pathMatcher([posix.basename(glob)])) : [];
    return names.flatMap((name) => configuredFolders(base, `${folder}/${name}`, depth + 1));
  });
}

function libraryIn(base: Base, configured: readonly string[], { name, file: { elf } }: Load): Elf | undefined {
  const { triplet = '' } = ARCHITECTURES.find(({ machine }) => machine === elf.machine) ?? {};
  const usual = [`lib/${triplet}`, 'lib64', 'lib'].flatMap((folder) => [`/${folder}`, `/usr/${folder}`]);
  const paths = name.includes('/')
    ? [name]
    : [...elf.runPath, ...configured, ...usual].map((folder) => `${folder}/${name}`);
  // musl's loader is its C library too.
  if (/^libc\.(so$|musl-)/.test(name) && elf.interpreter) paths.push(elf.interpreter);
  return paths.map((path) => elfIn(base, path)).find((found) => found?.machine === elf.machine);
}

/** `file` is what the command leads to, unless that is the base's. */
function checkCommand({ settled, prefix }: Packing, command: string, file: ShippedFile | undefined): void {
  const { name, user, at } = settled;
  const own = ['bin', 'sbin'].map((folder) => `${folder}/${command}`).find((path) => prefix.has(path));
  if (!file && own)
    throw badPackage(
      `<run> would start the base's ${command}, since ${name} leaves out ${own}`,
      at,
      "have the <package> hold it, or write the whole path of the base's",
    );
  if (!file) return;
  const needed = !user ? 0o111 : file.owner?.user === user ? 0o100 : file.owner?.group === user ? 0o010 : 0o001;
  if (file.kind !== 'file' || !(file.mode & needed))
    throw badPackage(
      `<run> starts ${file.at}, which ${user ?? 'the container'} may not execute`,
      at,
      'name a program, and give it the mode 755',
    );
}

/** `command` is what a container starts with, and `path` the PATH that it has. */
export function checkBase(base: Base, packing: Packing, command: string | undefined, path: string): void {
  const { settled, needs, planned } = packing;
  const source = planned.archive.packaging!.base;
  const refuse = (what: string, hint = `add it to the base, or to the prefix`): never => {
    throw source
      ? badPackage(`${what}, which the base ${source.name} lacks`, settled.at, hint)
      : badPackage(
          `${what}, and the image has no <base>`,
          settled.at,
          'add <base>, with the name of a source that holds a root file system',
        );
  };
  const files = new Map(needs.files.map((file) => [file.at, file]));
  const follow = (each: string): string =>
    resolveLinks(each, (step) => (files.has(step) ? files.get(step)!.target : base.linkAt(step)));
  const has = (each: string): boolean => files.has(follow(each)) || base.find(follow(each)) !== undefined;

  const configured = configuredFolders(base, '/etc/ld.so.conf');
  for (const load of needs.ofHost) {
    const { name, file } = load;
    const library = libraryIn(base, configured, load) ?? refuse(`${file.at} needs ${name}`);
    const lacking = file.elf.versionsNeeded.filter(
      (need) => need.library === name && !library.versionsDefined.includes(need.version),
    );
    if (lacking.length > 0 && library.versionsDefined.length > 0)
      refuse(
        `${file.at} needs ${listOf(
          lacking.map(({ version }) => version),
          3,
        )} of ${name}`,
        'take a newer base, or build in it with <sandbox><image>',
      );
  }
  for (const { at, elf } of needs.files)
    if (elf?.kind === 'program' && elf.interpreter && !has(elf.interpreter))
      refuse(`${at} needs the loader ${elf.interpreter}`);

  const onPath = (name: string): string | undefined =>
    (name.includes('/') ? [name] : path.split(':').map((folder) => `${folder}/${name}`)).find(has);
  const started = settled.commands.map(({ text }) => text);
  // A relative path is from the base's working folder, or from a volume.
  if (command !== undefined && !/^[^/].*\//.test(command)) {
    const found = onPath(command) ?? refuse(`<run> starts ${command}`, 'name a program of the prefix or of the base');
    checkCommand(packing, command, files.get(follow(found)));
    started.push(found);
  }
  for (const file of started.flatMap((each): ShippedFile[] => [files.get(follow(each)) ?? []].flat()))
    for (const interpreter of interpretersOf(file))
      if (!onPath(interpreter)) refuse(`${file.at} is run by ${interpreter}`);

  const installed = base.textAt('/var/lib/dpkg/status');
  const names = new Set(
    (installed ?? '')
      .split('\n\n')
      .filter((entry) => /^Status: .* installed$/m.test(entry))
      .flatMap((entry) => entry.match(/(?<=^(Package|Provides): ).*/gm) ?? [])
      .flatMap((list) => list.split(',').map((each) => each.trim().split(/[ :]/)[0])),
  );
  for (const { choices } of installed === undefined ? [] : relationsFor('deb', settled.depends))
    if (!choices.some(({ name }) => names.has(name.replace(':any', '')) || name === settled.name))
      refuse(
        `${settled.name} depends on ${choices[0]!.name}`,
        'add it to the base, or give the image a <package> of its own',
      );
}
