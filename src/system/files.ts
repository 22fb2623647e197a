import fs from 'node:fs';
import { chmodSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { requireGnu } from './gnu.js';
import { runTool, tryTool } from './process.js';

/** Unique, not secret. Loading node:crypto for it would slow every start. */
export function uniqueName(): string {
  const half = (): string =>
    Math.floor(Math.random() * 2 ** 32)
      .toString(16)
      .padStart(8, '0');
  return half() + half();
}

function statOrNothing(path: fs.PathLike, stat: fs.StatSyncFn): fs.Stats | undefined {
  try {
    return stat(path, { throwIfNoEntry: false });
  } catch (error) {
    if (['ENOTDIR', 'ELOOP', 'ENAMETOOLONG'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** Does not follow a link at the end of the path. */
export const lookAt = (path: fs.PathLike): fs.Stats | undefined => statOrNothing(path, fs.lstatSync);
export const isFolder = (path: string): boolean => statOrNothing(path, fs.statSync)?.isDirectory() ?? false;
export const isFile = (path: string): boolean => statOrNothing(path, fs.statSync)?.isFile() ?? false;

export function makeFolder(path: string): string {
  fs.mkdirSync(path, { recursive: true });
  return path;
}

/** A file or a link, if it is there. Some releases of Node make `rmSync` throw on a link to a folder, and pass over a dangling one. */
export function removeFile(path: fs.PathLike): void {
  try {
    fs.unlinkSync(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

export function isWritable(path: string): boolean {
  return quietly(() => fs.accessSync(path, fs.constants.W_OK) ?? true) ?? false;
}

/** For what may fail without harm, as writing to a cache may. */
export function quietly<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

export function removeIfEmpty(folder: fs.PathLike): void {
  try {
    fs.rmdirSync(folder);
  } catch {
    // It holds something, or is gone.
  }
}

/** Readers see the old file or the new one, never a part. */
export function writeWhole(file: string, data: string | Buffer, partialIn = dirname(file)): void {
  makeFolder(dirname(file));
  const partial = join(makeFolder(partialIn), `.${basename(file).slice(0, 100)}.${uniqueName()}.partial`);
  try {
    fs.writeFileSync(partial, data);
    fs.renameSync(partial, file);
  } catch (error) {
    fs.rmSync(partial, { force: true });
    throw error;
  }
}

/** For a file of the user's: a link to it stays a link, and it keeps its mode and, where that is allowed, its owner. */
export function rewriteWhole(path: string, data: Buffer): void {
  const file = fs.realpathSync(path);
  const { mode, uid, gid } = fs.statSync(file);
  const partial = join(dirname(file), `.${basename(file).slice(0, 100)}.${uniqueName()}.partial`);
  try {
    fs.writeFileSync(partial, data, { mode: 0o600 });
    try {
      fs.chownSync(partial, process.getuid?.() === 0 ? uid : -1, gid);
    } catch {
      // The group is not one of ours.
    }
    fs.chmodSync(partial, mode & 0o7777);
    fs.renameSync(partial, file);
  } finally {
    fs.rmSync(partial, { force: true });
  }
}

/** `writeSync` may write only a part, on a disk that is filling up. */
export function writeAll(fd: number, data: Uint8Array, position?: number): void {
  for (let done = 0; done < data.length;) {
    done += fs.writeSync(fd, data, done, data.length - done, position === undefined ? null : position + done);
  }
}

export function readPart(file: fs.PathLike, start: number, length: number): Buffer {
  const fd = fs.openSync(file, 'r');
  try {
    const buffer = Buffer.alloc(length);
    return buffer.subarray(0, fs.readSync(fd, buffer, 0, length, start));
  } finally {
    fs.closeSync(fd);
  }
}

let small: Buffer | undefined;

/** All of a file, in one read, if it is small and still has that size. The next call overwrites the result. */
export function readSmall(file: fs.PathLike, size: number): Buffer | undefined {
  small ??= Buffer.allocUnsafe(1 << 20);
  if (size >= small.length) return undefined;
  const fd = fs.openSync(file, 'r');
  try {
    return fs.readSync(fd, small, 0, size + 1, null) === size ? small.subarray(0, size) : undefined;
  } finally {
    fs.closeSync(fd);
  }
}

/** Does something in folders that their owner may have made read-only. */
export function whileWritable(folders: readonly fs.PathLike[], action: () => void): void {
  const closed = folders.flatMap((folder) => {
    const stats = lookAt(folder);
    return stats?.isDirectory() && (stats.mode & 0o700) !== 0o700 ? [{ folder, mode: stats.mode }] : [];
  });
  for (const { folder, mode } of closed) fs.chmodSync(folder, mode | 0o700);
  try {
    action();
  } finally {
    for (const { folder, mode } of closed) if (lookAt(folder)) fs.chmodSync(folder, mode);
  }
}

/** Moving a folder to another parent needs write access to it. */
export function makeWritable(folder: fs.PathLike): void {
  const stats = lookAt(folder);
  if (stats?.isDirectory() && (stats.mode & 0o700) !== 0o700) fs.chmodSync(folder, stats.mode | 0o700);
}

/** Copies with modes, links and modification times, owned by the user who runs us. A path ending in `/.` means its contents. */
export async function copyInto(
  job: Job,
  paths: readonly string[],
  folder: string,
  followLinks = false,
  keepsHardLinks = true,
): Promise<void> {
  if (paths.length > 0) requireGnu('cp');
  const keep =
    process.platform === 'linux'
      ? [`--preserve=mode,timestamps${keepsHardLinks ? ',links' : ''}`, '--reflink=auto']
      : ['-p'];
  for (let start = 0; start < paths.length; start += 500) {
    await runTool(job, 'cp', [
      '-R',
      followLinks ? '-L' : '-P',
      ...keep,
      '--',
      ...paths.slice(start, start + 500),
      folder,
    ]);
    makeWritable(folder);
  }
}

/** Read-only folders included. Links are never followed. */
export async function removeTrees(job: Job, paths: readonly string[]): Promise<void> {
  for (let start = 0; start < paths.length; start += 500) {
    const batch = paths.slice(start, start + 500);
    if ((await tryTool(job, 'rm', ['-rf', '--', ...batch])).status === 0) continue;
    const folders = batch.filter((path) => lookAt(path)?.isDirectory());
    await tryTool(job, 'find', [...folders, '-type', 'd', '!', '-perm', '-700', '-exec', 'chmod', 'u+rwx', '{}', ';']);
    await runTool(job, 'rm', ['-rf', '--', ...batch]);
  }
}

/** A rename, or a copy where a folder of the workspace is another file system's. */
export async function move(job: Job, from: string, to: string): Promise<void> {
  makeFolder(dirname(to));
  makeWritable(from);
  try {
    fs.renameSync(from, to);
  } catch (error) {
    if (codeOf(error) !== 'EXDEV') throw error;
    if (isFolder(from)) await copyInto(job, [`${from}/.`], makeFolder(to));
    else fs.copyFileSync(from, to);
    await removeTrees(job, [from]);
  }
}

/** Empties one folder into another. Neither is replaced, since either may be a mount point. */
export async function moveContents(job: Job, from: string, to: string): Promise<void> {
  const names = fs.readdirSync(from);
  const pathsOf = (some: readonly string[]): string[] => some.map((name) => join(from, name));
  for (const [index, name] of names.entries()) {
    try {
      whileWritable([join(from, name)], () => fs.renameSync(join(from, name), join(to, name)));
    } catch (error) {
      if (codeOf(error) !== 'EXDEV') throw error;
      await copyInto(job, pathsOf(names.slice(index)), to);
      return removeTrees(job, pathsOf(names.slice(index)));
    }
  }
}

/** Makes a folder, or takes the one that is there, and closes it to other users. */
export function makePrivateFolder(folder: string): string {
  const { mode, uid } = statSync(makeFolder(folder));
  if (mode & 0o077 && [0, uid].includes(process.getuid!())) chmodSync(folder, mode & 0o7700);
  return folder;
}
