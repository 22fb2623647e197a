// The sources that a build's binaries name. They last beside its release folder, so no script, archive or record sees them.
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, relative } from 'node:path';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { archivePaths } from '../inputs/archive-paths.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import type { Prefix } from '../isolation/prefix/layers.js';
import { declaredIn, mountsOf } from '../isolation/view.js';
import { sourcesNamedIn } from '../passes/dwarf.js';
import { bytesOf } from '../passes/elf.js';
import { memberOf } from '../passes/member.js';
import { lookAt, makeFolder, move, quietly } from '../system/files.js';
import { breathe } from '../system/interrupt.js';
import type { Entry } from '../system/tree.js';
import { sealKeptSources } from '../workspace/kept-sources.js';
import type { LockedProject } from '../workspace/project.js';
import { contentAt, followed } from './content.js';

/** Just after the scripts, which have left `entries` in the release folder. Returns a digest of what it has kept. */
export async function keepSources(
  job: Job,
  { config, workspace, scratch }: LockedProject,
  resolved: ResolvedBuild,
  entries: readonly Entry[],
  prefix: Prefix | undefined,
): Promise<string> {
  const { build } = resolved;
  const packed = archivePaths(resolved)
    .filter(({ archive }) => !archive.isSymbols)
    .filter(({ from }) => !['release', 'prefix'].includes(followed(resolved, from, prefix)?.mount.role ?? ''))
    .flatMap(({ from }) => [...(contentAt(resolved, from, prefix)?.walk() ?? [])]);
  const named = new Set<string>();
  for (const { hostPath, size } of [...entries.map((entry) => memberOf(entry, build)), ...packed]) {
    for (const name of sourcesNamedIn(bytesOf(hostPath, size))) if (name.startsWith('/')) named.add(name);
    await breathe();
  }

  const secretPaths = mountsOf(resolved, 'file').flatMap(({ entry, path }) => (entry.isSecret ? path : []));
  const secretFiles = declaredIn(resolved).filter(({ isSecret, kind }) => isSecret && kind === 'file');
  const secrets = [...config.secrets, ...secretFiles.map(({ file }) => readFileSync(file))];
  const [partial, withheld] = [makeFolder(join(scratch.folder(), 'sources')), new Set<string>()];
  for (const name of named) {
    const [found, path] = [followed(resolved, name, prefix), posix.normalize(name)];
    if (!found || found.mount.role === 'host') continue;
    const file =
      found.mount.role === 'prefix' ? prefix?.get(relative(found.mount.path, found.path))?.entry.file : found.hostPath;
    if (!file || !quietly(() => lookAt(file))?.isFile()) continue;
    const data = readFileSync(file);
    if (secretPaths.includes(found.path) || secrets.some((each) => each.length > 0 && data.includes(each)))
      withheld.add(path);
    else writeFileSync(join(makeFolder(dirname(partial + path)), posix.basename(path)), data);
  }
  if (withheld.size > 0)
    job.warn({
      code: 'source-withheld',
      message: `the debug symbols will lack ${listOf([...withheld], 5)}, for the secret in it`,
      at: build.at,
      hint: 'check that the compiled program does not hold the secret too',
    });
  const folder = workspace.keptSources(build.name);
  await scratch.discard(folder);
  await move(job, partial, folder);
  return sealKeptSources(workspace, build.name);
}
