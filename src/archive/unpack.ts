import { statSync } from 'node:fs';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { makeWritable } from '../system/files.js';
import { headOf, isWebPage, isZip } from './detect.js';
import { Guard, sizeLimit } from './guard.js';
import { untar } from './untar.js';

export interface UnpackOptions {
  readonly maxSize?: number;
  /** By default a tar's modes pass through the umask, as they do for any user but root. */
  readonly modes?: 'umask' | 'exact';
}

/** Unpacks into an empty folder, which the caller throws away if this fails. `name` is for messages. */
export async function unpack(
  job: Job,
  file: string,
  name: string,
  into: string,
  { maxSize, modes = 'umask' }: UnpackOptions = {},
): Promise<void> {
  const head = headOf(file);
  if (isWebPage(head))
    throw new BuildError('web-page', `${name} is a web page, not an archive`, {
      hint: 'fetch the archive itself, not the page that offers it',
    });
  const guard = new Guard(name, sizeLimit(statSync(file).size, maxSize));
  if (isZip(head)) await (await import('./unzip.js')).unzip(job, file, name, into, guard);
  else await untar(job, file, name, into, guard, modes);
  makeWritable(into);
}
