import { closeSync, createReadStream, futimesSync, symlinkSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { decompressedHead } from '../../archive/decompress.js';
import { isTarHeader } from '../../archive/detect.js';
import { applyTar, type RootTar } from '../../archive/root-tar.js';
import { RootWriter } from '../../archive/root-writer.js';
import { plainPath } from '../../config/locations.js';
import type { Source } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { blobIn, imageInLayout } from '../../sources/oci/image.js';
import { lookAt, makeFolder, removeTrees, writeAll } from '../../system/files.js';
import { isExecutable, isVersionControl, linkTarget, namesIn, onDisk, walk } from '../../system/tree.js';
import { removeExcluded } from './exclude.js';

type Rename = NonNullable<RootTar['rename']>;

/** Makes `into`, which must not exist, the root file system that a source holds. A failure leaves nothing there. */
export async function unpackImage(job: Job, source: Source, pristine: string, into: string): Promise<void> {
  if (source.patchSets.length > 0)
    throw notAnImage(source, 'it has patches', 'make the change in the image itself, and remove the <patch>');
  if (plainPath(source.path) !== '')
    throw notAnImage(source, 'it has a <path>', 'remove <path>; <strip> drops the folders above the root');
  await unpackRoot(job, source, pristine, into);
}

/** The same for the tree of a source, to which patches and `<path>` apply afterwards. */
export async function unpackRoot(job: Job, source: Source, pristine: string, into: string): Promise<void> {
  makeFolder(dirname(into));
  const writer = new RootWriter(into);
  const aside = `${into}.aside`;
  try {
    if (source.definition.type === 'oci') await applyLayers(job, source, pristine, writer);
    else {
      await fill(job, source, pristine, writer, aside);
      refuseSavedImage(source, into);
    }
    await removeExcluded(job, source, into, () => makeFolder(aside));
    writer.finish();
  } catch (error) {
    if (!job.signal.aborted) await removeTrees(job, [into]);
    throw error;
  } finally {
    if (!job.signal.aborted && lookAt(aside)) await removeTrees(job, [aside]);
  }
}

function notAnImage({ name, at }: Source, why: string, hint: string): BuildError {
  return new BuildError('bad-image', `${name} cannot be an image: ${why}`, { at, hint });
}

function refuseSavedImage(source: Source, into: string): void {
  if (['manifest.json', 'oci-layout'].some((name) => lookAt(`${into}/${name}`)) && !lookAt(`${into}/bin`))
    throw notAnImage(
      source,
      'it holds layers, as `docker save` writes them, and not a root file system',
      'use the tarball of `docker export`, or push the image to a registry and use <type>oci</type>',
    );
}

async function applyLayers(job: Job, { name, maxSize }: Source, layout: string, writer: RootWriter): Promise<void> {
  const { layers } = await imageInLayout(layout, name);
  for (const [index, { digest, diffId }] of layers.entries())
    await applyTar(
      job,
      { file: blobIn(layout, digest), name: `layer ${index + 1} of ${name}`, maxSize, diffId },
      writer,
    );
}

async function fill(job: Job, source: Source, pristine: string, writer: RootWriter, aside: string): Promise<void> {
  const names = namesIn(pristine).filter((name) => !isVersionControl(name));
  const hasFolder = names.some((name) => lookAt(onDisk(`${pristine}/${name}`))!.isDirectory());
  if (hasFolder && !source.extract) return copyFolder(job, pristine, stripper(source), writer);
  const [name = ''] = names;
  if (names.length !== 1 || !lookAt(onDisk(`${pristine}/${name}`))!.isFile())
    throw notAnImage(
      source,
      `it holds ${listOf(names, 5)}`,
      'name one tarball, or a folder that is the root and has no <extract>',
    );
  if (source.extract === false) throw notAnImage(source, '<extract> is false', 'remove <extract>');
  // A decompressor's argument must be UTF-8, which the name may not be.
  const file = `${makeFolder(aside)}/tarball`;
  symlinkSync(onDisk(`${resolve(pristine)}/${name}`), file);
  if (!isTarHeader(await decompressedHead(job, file, name)))
    throw notAnImage(source, `${name} is not a tarball`, 'pack the root with tar, which keeps its links and modes');
  await applyTar(job, { file, name, maxSize: source.maxSize, rename: stripper(source) }, writer);
}

/** As for any source, nothing may lie beside the folders that `<strip>` drops. */
function stripper({ name, strip }: Source): Rename {
  const count = strip?.count ?? 0;
  const top: string[] = [];
  return (names, isFolder) => {
    const isBeside = names.slice(0, count).some((each, depth) => (top[depth] ??= each) !== each);
    if (isBeside || (count > 0 && names.length <= count && !isFolder))
      throw new BuildError('bad-strip', `<strip> is ${count}, but that would drop ${names.join('/')} from ${name}`, {
        at: strip!.at,
        hint: 'give the number of folders above the root, or remove <strip>',
      });
    return names.length < count ? undefined : names.slice(count);
  };
}

/** The pin of a folder or checkout covers only the executable bit, so the rest of a mode is fixed. */
async function copyFolder(job: Job, folder: string, rename: Rename, writer: RootWriter): Promise<void> {
  for (const entry of walk(folder, { skip: isVersionControl })) {
    job.signal.throwIfAborted();
    const names = rename(entry.path.split('/'), entry.kind === 'folder');
    const time = Math.max(entry.stats.mtimeMs / 1000, 0);
    if (!names || entry.kind === 'special') continue;
    if (entry.kind === 'folder') writer.folder(names, 0o755, time);
    else if (entry.kind === 'link') writer.link(names, linkTarget(entry), time);
    else {
      const fd = writer.file(names, isExecutable(entry) ? 0o755 : 0o644);
      try {
        for await (const chunk of createReadStream(entry.file, { highWaterMark: 1 << 20 }))
          writeAll(fd, chunk as Buffer);
        futimesSync(fd, time, time);
      } finally {
        closeSync(fd);
      }
    }
  }
}
