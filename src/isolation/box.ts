// A sandboxed build's own folder, which it sees as /build. It holds its trees, the folder that it starts in, its
// prefix, and while a script runs its release folder. One mount for all lets `ln`, `mv` and `rm -rf` work as usual.
import { chmodSync, lutimesSync, mkdirSync, symlinkSync, unlinkSync } from 'node:fs';
import { join, posix } from 'node:path';
import type { Build } from '../config/model.js';
import { FIXED_DATE } from '../config/sandbox-environment.js';
import { BOX, IN_BOX } from '../config/sandbox.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { lookAt, makeFolder, makeWritable, move, removeFile } from '../system/files.js';
import { holdsSame } from '../system/hash.js';
import { copyContent, placeEntries } from '../system/place.js';
import { entryOf, isExecutable, linkTarget, modeOf, onDisk, scan, type Entry } from '../system/tree.js';
import type { FileOrder } from './file-order.js';
import type { LockedProject } from '../workspace/project.js';
import type { Scratch } from '../workspace/scratch.js';

export const releaseInside = (build: string): string => `${BOX}/${IN_BOX.releases}/${build}`;

/** Where scripts start, from the top of the box. It lies deep enough for a declared file such as `../common/x`. */
export function startIn(files: readonly Entry[]): string {
  const depth = files.reduce(
    (most, { path }) => Math.max(most, /^(\.\.(\/|$))*/.exec(path)![0].split('..').length - 1),
    0,
  );
  return IN_BOX.project + '/_'.repeat(depth);
}

/** Copies the declared files into a box that has none. Their times and modes say nothing of the checkout but the order. */
export async function placeProject(box: string, files: readonly Entry[], newer: FileOrder = []): Promise<void> {
  const start = startIn(files);
  const entries = files.map((entry) => ({
    ...entry,
    path: posix.relative(`/${IN_BOX.project}`, `/${start}/${entry.path}`),
  }));
  const modeFor = (entry: Entry): number => (entry.kind === 'folder' || isExecutable(entry) ? 0o755 : 0o644);
  await placeEntries(
    entries.filter(({ path }) => path !== ''),
    join(box, IN_BOX.project),
    modeFor,
    { time: FIXED_DATE },
  );
  const placed = new Set(files.flatMap(({ kind, path }) => (kind === 'file' ? path : [])));
  for (const [index, paths] of newer.entries()) {
    // A zip holds only even seconds.
    const time = FIXED_DATE + 2 * (index + 1);
    for (const path of paths) if (placed.has(path)) lutimesSync(onDisk(join(box, start, path)), time, time);
  }
  for (const folder of [box, makeFolder(join(box, start))]) chmodSync(folder, 0o755);
}

/** Brings the declared files in a used start folder up to date. Each that changes is dated now, so that make sees it. */
export async function renewProject(scratch: Scratch, declared: string, start: string): Promise<void> {
  const now = new Date();
  makeWritable(start);
  for (const entry of scan(declared)) {
    const to = onDisk(`${start}/${entry.path}`);
    const stats = lookAt(to);
    if (entry.kind === 'folder' && stats?.isDirectory()) makeWritable(to);
    else if (!stats || stats.mode !== entry.stats.mode || !(await holdsSame(entry, entryOf(to, entry.path, stats)))) {
      if (stats?.isDirectory()) await scratch.discard(String(to));
      else removeFile(to);
      if (entry.kind === 'link') symlinkSync(onDisk(linkTarget(entry)), to);
      else if (entry.kind === 'folder') mkdirSync(to);
      else await copyContent(entry.file, to, entry.stats.size);
      if (entry.kind !== 'link') chmodSync(to, modeOf(entry));
      lutimesSync(to, now, now);
    }
  }
}

/** A script can put a link in the place of any folder of its box, and that would lead out of it on the host. */
export function folderInBox(box: string, path: string, build: Build): string {
  const steps = path.split('/').map((_, index, names) => join(box, ...names.slice(0, index + 1)));
  if (steps.every((step) => lookAt(step)?.isDirectory())) return join(box, path);
  throw damaged(build, path);
}

export const damaged = ({ name, at }: Build, path: string): BuildError =>
  new BuildError('sandbox-damaged', `a script of ${name} has removed or replaced ${BOX}/${path}`, {
    at,
    hint: 'leave that folder in place, and change only what it holds',
  });

/** A script can close any folder of its box to its owner. One that is only read-only stays so, since it may be packed. */
export function reopenBox(box: string, { sources }: Build): void {
  for (const folder of [box, join(box, IN_BOX.releases)]) makeWritable(folder);
  for (const name of [...Object.values(IN_BOX), ...sources.map((source) => source.name)])
    if (((lookAt(join(box, name))?.mode ?? 0) & 0o500) !== 0o500) makeWritable(join(box, name));
}

/** Removes each link that stands in the place of a tree or another folder of a box, and returns their names. */
export function removeLinksInBox(box: string, { sources }: Build): string[] {
  const names = [...sources.map(({ name }) => name), ...Object.values(IN_BOX)];
  const links = names.filter((name) => lookAt(join(box, name))?.isSymbolicLink());
  for (const name of links) unlinkSync(join(box, name));
  return links;
}

/** Moves the release folder into the box for as long as `work` runs. `job` must outlive an interruption. */
export async function withReleaseInBox<T>(
  job: Job,
  { workspace, scratch }: LockedProject,
  build: Build,
  work: () => Promise<T>,
): Promise<T> {
  const [box, outside] = [workspace.isolated(build.name), workspace.release(build.name)];
  const [releases, inside] = [join(box, IN_BOX.releases), join(box, IN_BOX.releases, build.name)];
  await scratch.discard(releases);
  await move(job, makeFolder(outside), inside);
  for (const folder of [releases, inside]) chmodSync(folder, 0o755);
  let result: T;
  try {
    result = await work();
  } finally {
    reopenBox(box, build);
    if ([releases, inside].every((folder) => lookAt(folder)?.isDirectory())) await move(job, inside, outside);
  }
  // As outside the sandbox, a script may remove its release folder and leave it so.
  if (lookAt(inside)) folderInBox(box, `${IN_BOX.releases}/${build.name}`, build);
  chmodSync(makeFolder(outside), 0o755);
  await scratch.discard(releases);
  return result;
}
