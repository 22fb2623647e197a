// Unpacks what a test installs, as a customer would.
import { copyFileSync, renameSync, rmSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { hasArchiveName, hasOptInArchiveName } from '../../archive/detect.js';
import { mergeInto } from '../../archive/layout.js';
import type { Job } from '../../events/job.js';
import type { Installed } from '../../inputs/tests.js';
import { mountAt, mountsOf, type View } from '../../isolation/view.js';
import { isFolder, move, uniqueName } from '../../system/files.js';
import { isInside, realPath } from '../../system/paths.js';
import { namesIn, onDisk } from '../../system/tree.js';
import { Scratch } from '../../workspace/scratch.js';

/** `built` is the build, and `view` the test's system. Without a prefix, the file is unpacked in the start folder. */
export async function install(
  job: Job,
  scratch: Scratch,
  built: View,
  view: View,
  { file, shown, packedFrom }: Installed,
): Promise<void> {
  if (!hasArchiveName(shown) && !hasOptInArchiveName(shown))
    return placeAsItIs(file, join(mountAt(view, view.places.start)!.hostPath, basename(shown)));
  const folder = scratch.folder();
  await (await import('../../archive/unpack.js')).unpack(job, file, shown, folder, { modes: 'exact' });
  const [[prefix], [builtPrefix]] = [mountsOf(view, 'prefix'), mountsOf(built, 'prefix')];
  const [from, to] = prefix ? placeOf(folder, builtPrefix!.path, packedFrom) : [folder, ''];
  const into = prefix ? prefix.hostPath : mountAt(view, view.places.start)!.hostPath;
  // In a folder of its own first, so that no link of an earlier install is followed.
  const laidOut = to === '' ? from : scratch.folder();
  if (to !== '') await move(job, from, join(laidOut, to));
  const bin = scratch.folder();
  mergeInto(laidOut, into, (existing) => renameSync(onDisk(existing), join(bin, uniqueName())));
}

/** A jar, an installer or a bare program. What is there may be a link of an earlier install, so it is removed first. */
function placeAsItIs(file: string, to: string): void {
  rmSync(to, { force: true, recursive: true });
  copyFileSync(file, to);
}

/** The folders that a prefix has at its top. */
const USUAL = ['bin', 'sbin', 'lib', 'lib64', 'libexec', 'include', 'share', 'etc'];

/** What of an unpacked archive goes where in the prefix. */
function placeOf(folder: string, prefix: string, packedFrom: string | undefined): [from: string, to: string] {
  const isFolderAt = (path: string): boolean =>
    realPath(path) === join(realPath(folder), relative(folder, path)) && isFolder(path);
  const [only, ...others] = namesIn(folder);
  const top = only !== undefined && others.length === 0 ? join(folder, only) : undefined;
  if (top && packedFrom !== undefined && isInside(prefix, packedFrom)) return [top, relative(prefix, packedFrom)];
  if (isFolderAt(join(folder, prefix))) return [join(folder, prefix), ''];
  return [top && isFolderAt(top) && !USUAL.includes(only!) ? top : folder, ''];
}
