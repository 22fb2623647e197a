// What it takes to run a script in an image that need not have it. Nothing that the image holds can find these.
import { basename, join } from 'node:path';
import { SYSTEM_PATH } from '../../config/sandbox-environment.js';
import type { Job } from '../../events/job.js';
import type { OwnRoot } from '../../isolation/bubblewrap/own-root.js';
import { isFile } from '../../system/files.js';
import { findProgram, missingProgram, tryTool } from '../../system/process.js';

export interface LentProgram {
  /** The words that start it. */
  readonly command: readonly string[];
  readonly files: OwnRoot['files'];
}

/** A program of this machine with its own loader and libraries, which are to be shown in `folder`. */
export async function lentProgram(job: Job, name: string, folder: string): Promise<LentProgram> {
  const file =
    findProgram(name) ??
    SYSTEM_PATH.split(':')
      .map((each) => join(each, name))
      .find(isFile);
  if (!file) throw missingProgram(name, 'a test of an image');
  const listed = (await tryTool(job, 'ldd', [file])).stdout.toString();
  const needed = [...listed.matchAll(/^\s*(?:(\S+) => )?(\/.*) \(0x/gm)].map(([, soname, hostPath = '']) => ({
    hostPath,
    path: join(folder, basename(soname ?? hostPath)),
  }));
  const loader = needed.find(({ path }) => /^ld(64)?[-.]/.test(basename(path)));
  const path = join(folder, name);
  return {
    command: loader ? [loader.path, '--library-path', folder, path] : [path],
    files: [{ hostPath: file, path }, ...needed],
  };
}
