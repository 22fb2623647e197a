import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import {
  isFolder,
  lookAt,
  makeFolder,
  makePrivateFolder,
  makeWritable,
  removeFile,
  removeIfEmpty,
  removeTrees,
  uniqueName,
} from '../system/files.js';
import { endMarked } from '../system/process-table.js';
import { namesIn } from '../system/tree.js';

const PATIENCE_MS = 200;

/** Room for work in progress, on the file system where it will land, and the place where old trees go to be removed. */
export class Scratch {
  private readonly doomed: string[] = [];
  private readonly abandoned = new AbortController();
  private removing = Promise.resolve();

  /** Whatever the folder holds already was left by a killed run. `job` must outlive an interruption. */
  constructor(
    private readonly top: string,
    private readonly job: Job,
  ) {
    if (isFolder(top)) for (const name of namesIn(top)) this.removeLater(join(top, name));
  }

  folder(): string {
    return makeFolder(join(makePrivateFolder(this.top), uniqueName()));
  }

  /** The path is gone at once. Its files are removed beside the work that follows. */
  async discard(path: string): Promise<void> {
    const stats = lookAt(path);
    if (!stats?.isDirectory()) return removeFile(path);
    const aside = join(makePrivateFolder(this.top), uniqueName());
    makeWritable(path);
    try {
      renameSync(path, aside);
    } catch (error) {
      // On another file system, or on a disk too full for a rename.
      if (!['EXDEV', 'ENOSPC'].includes(codeOf(error) ?? '')) throw error;
      return removeTrees(this.job, [path]);
    }
    this.removeLater(aside);
  }

  /** With `interruption`, what takes long to remove after that is left to the next run. */
  async close(interruption?: AbortSignal): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const giveUp = (): void => {
      this.abandoned.abort();
      void endMarked(this.job.runId, 'at once');
    };
    const hurry = (): unknown => (timer = setTimeout(giveUp, PATIENCE_MS));
    if (interruption?.aborted) hurry();
    else interruption?.addEventListener('abort', hurry);
    await this.removing;
    if (isFolder(this.top)) await this.remove(namesIn(this.top).map((name) => join(this.top, name)));
    removeIfEmpty(this.top);
    interruption?.removeEventListener('abort', hurry);
    clearTimeout(timer);
  }

  private removeLater(path: string): void {
    if (this.doomed.push(path) === 1) this.removing = this.removing.then(() => this.remove(this.doomed.splice(0)));
  }

  private remove(paths: readonly string[]): Promise<void> {
    const { signal } = this.abandoned;
    return removeTrees({ ...this.job, signal }, paths).catch(() => {
      if (!signal.aborted)
        this.job.warn({
          code: 'not-removed',
          message: `some files in ${this.top} could not be removed`,
          hint: 'they may belong to another user; nothing reads them',
        });
    });
  }
}
