import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { BuildError, codeOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import {
  isFolder,
  lookAt,
  quietly,
  readPart,
  removeFile,
  uniqueName,
  whileWritable,
  writeAll,
} from '../../system/files.js';
import { hashEntry } from '../../system/hash.js';
import { entryAt, linkTarget, namesIn, onDisk } from '../../system/tree.js';
import { verify } from '../prove/verify.js';
import { chunksOf } from './content.js';
import type { Destination } from './destination.js';
import type { FileStore } from './files.js';
import type { Release, ReleaseFile } from './releases.js';
import type { Found } from './upload.js';

const PARTIAL = /^\.buildcreator-[\da-f]{16}\.partial$/;
const SETGID = 0o2000;

export function folderStore({ place, shown }: Destination): FileStore {
  return {
    admit(_, { under, folders }) {
      const top = join(place, under, '.');
      let above = top;
      while (!lookAt(above)) above = dirname(above);
      const blocked = [
        ...(isFolder(above) ? [] : [above]),
        ...folders.map(({ path }) => join(top, path)).filter((path) => lookAt(onDisk(path))?.isDirectory() === false),
      ];
      if (blocked.length > 0)
        throw new BuildError('publish-conflict', `${blocked[0]} is not a folder, so nothing was sent`, {
          hint: 'publish never replaces anything: name another folder',
        });
    },
    look: (_, path, file) => look(join(place, path), file),
    startOf(_, path, most) {
      const file = onDisk(join(place, path));
      return Promise.resolve(lookAt(file)?.isFile() ? readPart(file, 0, most) : undefined);
    },
    send: (job, path, file) => send(job, join(place, path), file),
    arrange({ under, folders }) {
      for (const { path } of folders) fs.mkdirSync(onDisk(join(place, under, path)), { recursive: true });
      for (const { path, mode } of folders) {
        const folder = onDisk(join(place, under, path));
        // A file system without modes, or another's folder, shows when the result is verified.
        quietly(() => fs.chmodSync(folder, mode | (lookAt(folder)!.mode & SETGID)));
      }
    },
    confirm: (job, release) => confirm(job, join(place, release.under), join(shown, release.under), release),
  };
}

async function look(path: string, { size, sha256, target }: ReleaseFile): Promise<Found> {
  if (!lookAt(onDisk(path))) return 'absent';
  const entry = entryAt(path, path);
  if (entry.kind === 'link') return linkTarget(entry) === target ? 'same' : { other: `a link to ${linkTarget(entry)}` };
  if (entry.kind !== 'file' || target !== undefined)
    return { other: `a ${entry.kind === 'special' ? 'special file' : entry.kind}` };
  if (entry.stats.size !== size) return { other: `${entry.stats.size} bytes, not ${size}` };
  return (await hashEntry(entry)) === sha256 ? 'same' : { other: 'other bytes of the same length' };
}

async function send(job: Job, path: string, file: ReleaseFile): Promise<void> {
  fs.mkdirSync(onDisk(dirname(path)), { recursive: true });
  const partial = onDisk(join(dirname(path), `.buildcreator-${uniqueName()}.partial`));
  try {
    if (file.target !== undefined) return fs.symlinkSync(onDisk(file.target), onDisk(path));
    const fd = fs.openSync(partial, 'wx', 0o600);
    try {
      for await (const chunk of chunksOf(job, file)) writeAll(fd, chunk);
      quietly(() => fs.fchmodSync(fd, file.mode));
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
    giveName(partial, onDisk(path));
  } catch (error) {
    // Another run has put something there, and may have cleared our partial file away.
    if (!['EEXIST', 'ENOENT'].includes(codeOf(error) ?? '') || !lookAt(onDisk(path))) throw error;
  } finally {
    removeFile(partial);
  }
}

/** Unlike a rename, a hard link fails if the name is taken. Some file systems have none. */
function giveName(partial: fs.PathLike, path: fs.PathLike): void {
  try {
    fs.linkSync(partial, path);
  } catch (error) {
    if (!['EPERM', 'ENOTSUP', 'ENOSYS'].includes(codeOf(error) ?? '')) throw error;
    if (!lookAt(path)) fs.renameSync(partial, path);
  }
}

async function confirm(job: Job, top: string, shown: string, { folders }: Release): Promise<void> {
  for (const folder of [top, ...folders.map(({ path }) => join(top, path))])
    for (const name of namesIn(folder).filter((each) => PARTIAL.test(each)))
      whileWritable([onDisk(folder)], () => removeFile(onDisk(join(folder, name))));
  const { changed, missing, added, otherMode = [], signatureFault } = await verify(job, top, shown, undefined);
  const wrong = [...changed.filter((path) => !otherMode.includes(path)), ...missing];
  if (wrong.length > 0 || signatureFault)
    throw new BuildError('publish-failed', `${shown} does not verify: ${signatureFault ?? listOf(wrong)}`, {
      hint: `\`buildcreator verify ${shown}\` says more`,
    });
  const faults = [
    ...(added.length > 0 ? [`also holds ${listOf(added, 5)}`] : []),
    ...(otherMode.length > 0 ? [`has another mode for ${listOf(otherMode, 5)}`] : []),
  ];
  if (faults.length > 0)
    job.warn({
      code: 'publish-unverifiable',
      message: `${shown} ${faults.join(', and ')}, so \`verify\` does not accept it`,
      hint: 'give each release a folder of its own, on a file system that keeps modes',
    });
}
