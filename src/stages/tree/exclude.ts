import { renameSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Source } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { lookAt, makeWritable, removeTrees, whileWritable } from '../../system/files.js';
import { pathMatcher } from '../../system/glob.js';
import { isVersionControl, namesIn, onDisk } from '../../system/tree.js';
import { isCheckout } from './packed-files.js';

/** Takes the paths that a source's `<exclude>` names out of its tree. No link is followed. */
export async function removeExcluded(job: Job, source: Source, tree: string, scratch: () => string): Promise<void> {
  if (source.excludes.length === 0) return;
  const isExcluded = pathMatcher(source.excludes);
  const unmatched = new Map(source.excludes.map((glob) => [glob, pathMatcher([glob])]));
  const excluded: string[] = [];
  const visit = (folder: string, isInExcluded: boolean): void => {
    for (const name of namesIn(`${tree}/${folder}`)) {
      const path = folder + name;
      for (const [glob, matches] of unmatched) if (matches(path)) unmatched.delete(glob);
      const isHit = isExcluded(path);
      if (isHit && !isInExcluded) excluded.push(path);
      // A glob such as **/*.db must not reach into the files of git or svn.
      const isWanted = !isVersionControl(name) && (!isHit || unmatched.size > 0);
      if (isWanted && lookAt(onDisk(`${tree}/${path}`))!.isDirectory()) visit(`${path}/`, isHit);
    }
  };
  visit('', false);
  // They are gathered in one folder first, since rm could not be given a name that is not UTF-8.
  const bin = scratch();
  for (const [index, path] of excluded.entries()) {
    const file = onDisk(`${tree}/${path}`);
    makeWritable(file);
    whileWritable([onDisk(dirname(`${tree}/${path}`))], () => renameSync(file, `${bin}/${index}`));
  }
  await removeTrees(job, [bin]);
  if (isCheckout(source)) return;
  for (const glob of unmatched.keys())
    job.warn({
      code: 'exclude-unused',
      message: `<exclude> ${glob} matches nothing in ${source.name}`,
      at: source.at,
      hint: 'a glob starts at the top of the tree, after <strip>; write **/ before it to match in any folder',
    });
}
