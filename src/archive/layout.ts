import { chmodSync, renameSync } from 'node:fs';
import type { Job } from '../events/job.js';
import { lookAt, makeWritable, removeTrees, whileWritable } from '../system/files.js';
import { namesIn, onDisk } from '../system/tree.js';

const isFolderAt = (path: string): boolean => lookAt(onDisk(path))?.isDirectory() ?? false;

/** If a folder holds one folder and nothing else, returns that. What macOS leaves beside it is removed. */
export async function onlyFolderIn(job: Job, folder: string): Promise<string | undefined> {
  const names = namesIn(folder);
  const litter = names.filter(
    (name) => name === '__MACOSX' || name === '.DS_Store' || (name.startsWith('._') && names.includes(name.slice(2))),
  );
  const [only, ...others] = names.filter((name) => !litter.includes(name));
  if (only === undefined || others.length > 0 || !isFolderAt(`${folder}/${only}`)) return undefined;
  if (litter.length > 0) makeWritable(folder);
  await removeTrees(
    job,
    litter.map((name) => `${folder}/${name}`),
  );
  return `${folder}/${only}`;
}

/** Moves a folder's contents into another. No link is followed. `onClash` must clear the way or throw. */
export function mergeInto(from: string, to: string, onClash: (existing: string, incoming: string) => void): void {
  whileWritable([onDisk(from), onDisk(to)], () => {
    for (const name of namesIn(from)) {
      const [source, target] = [`${from}/${name}`, `${to}/${name}`];
      if (isFolderAt(source) && isFolderAt(target)) {
        mergeInto(source, target, onClash);
        continue;
      }
      if (lookAt(onDisk(target))) onClash(target, source);
      const { mode } = lookAt(onDisk(source))!;
      moveKeepingMode(source, target, mode);
    }
  });
}

function moveKeepingMode(source: string, target: string, mode: number): void {
  const isClosed = isFolderAt(source) && (mode & 0o700) !== 0o700;
  makeWritable(onDisk(source));
  renameSync(onDisk(source), onDisk(target));
  if (isClosed) chmodSync(onDisk(target), mode);
}
