import { rmSync } from 'node:fs';
import { relative } from 'node:path';
import { isArchive } from '../archive/decompress.js';
import { hasArchiveName, nameSaysNothing } from '../archive/detect.js';
import { mergeInto, onlyFolderIn } from '../archive/layout.js';
import { unpack } from '../archive/unpack.js';
import type { Source } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { isLocal } from '../sources/fetch.js';
import type { Pin } from '../sources/source-type.js';
import { copyInto, lookAt, makeWritable } from '../system/files.js';
import { namesIn, onDisk } from '../system/tree.js';

/** Makes an unpatched tree from a pristine copy, in a new scratch folder, and returns that. */
export async function expand(
  job: Job,
  source: Source,
  pin: Pin,
  pristine: string,
  scratch: () => string,
): Promise<string> {
  const names = namesIn(pristine);
  const archives = await archivesAmong(job, source, pin, pristine, names);
  const others = names.filter((name) => !archives.includes(name));
  let tree: string | undefined;
  if (others.length > 0 || archives.length === 0) {
    tree = scratch();
    await copyInto(job, archives.length === 0 ? [`${pristine}/.`] : others.map((name) => `${pristine}/${name}`), tree);
  }
  if (archives.length === 0) return stripped(job, source, tree!, source.name);
  for (const name of archives) {
    const folder = scratch();
    await unpack(job, `${pristine}/${name}`, name, folder, source);
    await onlyFolderIn(job, folder);
    const top = await stripped(job, source, folder, name);
    const clashes: string[] = [];
    if (tree === undefined) tree = top;
    else {
      mergeInto(top, tree, (existing, incoming) => {
        const path = relative(tree!, existing);
        if ([existing, incoming].some((each) => lookAt(onDisk(each))!.isDirectory())) {
          throw new BuildError(
            'archive-overlap',
            `${path} is a folder in one part of ${source.name} and not in another (${name})`,
            { hint: 'make each archive a source of its own' },
          );
        }
        clashes.push(path);
        rmSync(onDisk(existing));
      });
    }
    if (clashes.length > 0)
      job.warn({
        code: 'archive-overlap',
        message: `${name} replaces ${listOf(clashes, 5)} in ${source.name}`,
        at: source.at,
      });
  }
  return tree!;
}

async function archivesAmong(
  job: Job,
  source: Source,
  pin: Pin,
  pristine: string,
  names: readonly string[],
): Promise<string[]> {
  const isCheckout = pin.kind === 'git' || pin.kind === 'svn';
  if (!(source.extract ?? !isCheckout)) return [];
  const archives: string[] = [];
  for (const name of names.filter((each) => lookAt(onDisk(`${pristine}/${each}`))?.isFile())) {
    const contentDecides = source.extract ?? (pin.kind === 'file' && !isLocal(source) && nameSaysNothing(name));
    if (hasArchiveName(name) || (contentDecides && (await isArchive(job, `${pristine}/${name}`, name))))
      archives.push(name);
  }
  if (source.extract && archives.length === 0) {
    throw new BuildError('not-an-archive', `<extract> is true, but ${source.name} holds no archive at its top`, {
      hint: `it holds ${listOf(names)}`,
    });
  }
  return archives;
}

/** tar would drop whatever lies beside the folders that it strips, and merge several. Here that is an error. */
async function stripped(job: Job, { strip }: Source, folder: string, name: string): Promise<string> {
  let top = folder;
  for (let level = 0; level < (strip?.count ?? 0); level++) {
    const only = await onlyFolderIn(job, top);
    if (only === undefined) {
      throw new BuildError(
        'bad-strip',
        `<strip> is ${strip!.count}, but ${name} has ${level === 0 ? 'no single top folder' : `only ${level} to drop`}`,
        {
          at: strip!.at,
          hint: `${relative(folder, top) || 'its top'} holds ${listOf(namesIn(top))}`,
        },
      );
    }
    makeWritable(top);
    top = only;
  }
  makeWritable(top);
  return top;
}
