import { constants, copyFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { makeFolder } from '../../system/files.js';
import { breathe } from '../../system/interrupt.js';
import type { Placed } from './ecosystem.js';

/** Copies, since a script could change the stored file through a hard link. */
export async function copyAll(files: readonly Placed[], folder: string): Promise<void> {
  for (const { file, path } of files) {
    makeFolder(dirname(join(folder, path)));
    copyFileSync(file, join(folder, path), constants.COPYFILE_FICLONE);
    await breathe();
  }
}
