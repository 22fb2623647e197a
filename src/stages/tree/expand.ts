import { symlinkSync } from 'node:fs';
import { basename, relative } from 'node:path';
import { mergeInto, onlyFolderIn } from '../../archive/layout.js';
import { decompressInto, unpack } from '../../archive/unpack.js';
import type { Source } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import type { Pin } from '../../sources/source-type.js';
import { copyInto, lookAt, makeWritable, removeFile } from '../../system/files.js';
import { namesIn, onDisk } from '../../system/tree.js';
import { removeExcluded } from './exclude.js';
import { isCheckout, packedFilesIn, type TopFile } from './packed-files.js';

/**
 * Makes an unpatched tree from a pristine copy, in a new scratch folder, and returns that.
 * `onTop` hears the name of each archive's one top folder, before that is stripped.
 */
export async function expand(
  job: Job,
  source: Source,
  pin: Pin,
  pristine: string,
  scratch: () => string,
  onTop?: (name: string) => void,
): Promise<string> {
  if (source.definition.type === 'oci') {
    const root = `${scratch()}/root`;
    await (await import('./unpack-image.js')).unpackRoot(job, source, pristine, root);
    return root;
  }
  const tree = await unpacked(job, source, pin, pristine, scratch, onTop);
  // A checkout has left them out already, but for what its archives hold.
  if (!isCheckout(source) || source.extract) await removeExcluded(job, source, tree, scratch);
  return tree;
}

/** Loading zlib would slow a run that has nothing to unpack. */
const unpackPackage: typeof import('../../archive/packages.js').unpackPackage = async (...args) =>
  (await import('../../archive/packages.js')).unpackPackage(...args);

const UNPACKERS = { archive: unpack, 'one file': decompressInto, package: unpackPackage };

const isUtf8Name = (name: string): boolean => typeof onDisk(name) === 'string';

async function unpacked(
  job: Job,
  source: Source,
  pin: Pin,
  pristine: string,
  scratch: () => string,
  onTop?: (name: string) => void,
): Promise<string> {
  const names = namesIn(pristine);
  const files = names
    .filter((name) => lookAt(onDisk(`${pristine}/${name}`))?.isFile())
    .map((name) => topFile(pristine, name, scratch));
  const packed = await packedFilesIn(job, source, pin, files);
  if (source.extract && packed.length === 0) {
    throw new BuildError('not-an-archive', `<extract> is true, but ${source.name} holds no archive at its top`, {
      hint: `it holds ${listOf(names)}`,
    });
  }
  const others = names.filter((name) => !packed.some((each) => each.name === name));
  let tree: string | undefined;
  if (others.length > 0 || packed.length === 0) {
    tree = scratch();
    const copiesAll = packed.length === 0 || !others.every(isUtf8Name);
    // No pin covers hard links, and a copy from the cache or a bundle has none.
    await copyInto(
      job,
      copiesAll ? [`${pristine}/.`] : others.map((name) => `${pristine}/${name}`),
      tree,
      false,
      false,
    );
    if (copiesAll) for (const { name } of packed) removeFile(onDisk(`${tree}/${name}`));
  }
  if (packed.length === 0) return stripped(job, source, tree!, source.name);
  for (const { name, file, holds } of packed) {
    const folder = scratch();
    await UNPACKERS[holds](job, file, name, folder, source);
    const only = await onlyFolderIn(job, folder);
    if (only) onTop?.(basename(only));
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
        removeFile(onDisk(existing));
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

/** An argument of a program must be UTF-8, so a file with another name is reached through a link. */
function topFile(pristine: string, name: string, scratch: () => string): TopFile {
  if (isUtf8Name(name)) return { name, file: `${pristine}/${name}` };
  const file = `${scratch()}/link`;
  symlinkSync(onDisk(`${pristine}/${name}`), file);
  return { name, file };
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
