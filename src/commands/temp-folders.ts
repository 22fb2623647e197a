import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Job } from '../events/job.js';
import { realPath } from '../system/paths.js';
import { withScratch } from '../workspace/open.js';

/** Gives `work` new empty folders outside the workspace, for a command that must leave it as it was. */
export function withTempFolders<T>(job: Job, work: (folder: () => string) => Promise<T>): Promise<T> {
  return withScratch(job, mkdtempSync(join(realPath(tmpdir()), 'buildcreator-')), (scratch) =>
    work(() => scratch.folder()),
  );
}
