// The <base> of an image: its layers, its configuration, and what its file system holds.
import { createHash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { join, posix } from 'node:path';
import { decompressed } from '../../archive/decompress.js';
import { gzipped, inBlocks } from '../../archive/deflate.js';
import { compressionOf, headOf } from '../../archive/detect.js';
import { exactly } from '../../archive/pack.js';
import { TarHeaders } from '../../archive/tar-headers.js';
import { gnuTarBlocks } from '../../archive/write-gnu-tar.js';
import type { Source } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { blobIn, imageInLayout } from '../../sources/oci/image.js';
import { lookAt, quietly } from '../../system/files.js';
import { hashFile } from '../../system/hash.js';
import { resolveLinks } from '../../system/paths.js';
import { isVersionControl, linkAt, namesIn, scan } from '../../system/tree.js';
import { badPackage } from './contents.js';
import { save, watched, type Packing } from './packing.js';

const LAYER = 'application/vnd.oci.image.layer.v1.tar';

export interface Layer {
  readonly mediaType: string;
  readonly digest: string;
  readonly size: number;
  /** The digest of its tar. */
  readonly diffId: string;
  readonly file: string;
}

/** As much of an image's configuration as is carried over. */
export interface ImageConfig {
  readonly architecture?: string;
  readonly variant?: string;
  readonly config?: Readonly<Record<string, unknown>> | null;
  readonly history?: readonly object[] | null;
}

export interface BaseFolder {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
}

export class Base {
  /** Without a `root` it is empty. `folders` is as the layers state it, since an unpacked root has no owners. */
  constructor(
    readonly layers: readonly Layer[] = [],
    readonly settings: ImageConfig = {},
    private readonly root?: string,
    readonly folders: ReadonlyMap<string, BaseFolder> = new Map(),
  ) {}

  linkAt = (path: string): string | undefined => (this.root === undefined ? undefined : linkAt(this.root + path));

  /** Where a path of the image is on this machine, if the base has anything there. */
  find(path: string): string | undefined {
    const file = this.root && this.root + resolveLinks(path, this.linkAt);
    return file && lookAt(file) ? file : undefined;
  }

  textAt(path: string): string | undefined {
    const file = this.find(path);
    return file && quietly(() => readFileSync(file, 'utf8'));
  }
}

export async function writeLayer(job: Job, { newFile }: Packing, blocks: AsyncIterable<Buffer>): Promise<Layer> {
  const [file, plain, packed] = [newFile(), createHash('sha256'), createHash('sha256')];
  const size = await save(job, file, [gzipped(watched(blocks, (block) => plain.update(block)))], (data) =>
    packed.update(data),
  );
  return {
    mediaType: `${LAYER}+gzip`,
    digest: `sha256:${packed.digest('hex')}`,
    size,
    diffId: `sha256:${plain.digest('hex')}`,
    file,
  };
}

/** `root` is where the source has been unpacked. */
export async function readBase(job: Job, packing: Packing, source: Source, root: string): Promise<Base> {
  const { name, at, strip, excludes } = source;
  const pristine = packing.project.workspace.pristine(source);
  const folders = new Map<string, BaseFolder>();
  const chunksOf = (file: string): AsyncIterable<Buffer> => {
    const headers = new TarHeaders(name, ({ path, kind }, details) => {
      if (kind === 'folder') folders.set(posix.join('/', path, '.').slice(1), details());
    });
    return watched(decompressed(job, file, name), (chunk) => headers.write(chunk));
  };
  const digestOf = async (file: string): Promise<string> => {
    const hash = createHash('sha256');
    for await (const chunk of chunksOf(file)) {
      job.signal.throwIfAborted();
      hash.update(chunk);
    }
    return `sha256:${hash.digest('hex')}`;
  };

  const names = namesIn(pristine).filter((each) => !isVersionControl(each));
  const isFolder =
    source.definition.type !== 'oci' && names.some((each) => lookAt(join(pristine, each))!.isDirectory());
  if (isFolder) {
    // A folder's pin covers no mode but the executable bit.
    const members = scan(root).map((entry) => ({
      ...exactly(entry, entry.path),
      ...(entry.kind === 'folder' && /^(var\/)?tmp$/.test(entry.path) && { mode: 0o1777 }),
      time: 0,
    }));
    for (const { path, kind, mode } of members) if (kind === 'folder') folders.set(path, { mode, uid: 0, gid: 0 });
    return new Base([await writeLayer(job, packing, gnuTarBlocks(members))], {}, root, folders);
  }
  if (strip?.count || excludes?.length)
    throw badPackage(
      `${name} is a <base>, whose layers are taken as they are`,
      at,
      `remove its <${strip ? 'strip' : 'exclude'}>`,
    );
  if (source.definition.type !== 'oci') {
    const file = join(pristine, names[0]!);
    const layer =
      compressionOf(headOf(file)) === 'gzip'
        ? {
            mediaType: `${LAYER}+gzip`,
            digest: `sha256:${await hashFile(file)}`,
            size: statSync(file).size,
            diffId: await digestOf(file),
            file,
          }
        : await writeLayer(job, packing, inBlocks(chunksOf(file)));
    return new Base([layer], {}, root, folders);
  }
  const image = await imageInLayout(pristine, name);
  const documentAt = <T>({ digest }: { digest: string }): T =>
    JSON.parse(readFileSync(blobIn(pristine, digest), 'utf8')) as T;
  const layers: Layer[] = [];
  for (const { digest, size } of image.layers) {
    const file = blobIn(pristine, digest);
    const compression = compressionOf(headOf(file));
    layers.push({
      mediaType: compression ? `${LAYER}+${compression}` : LAYER,
      digest,
      size,
      diffId: await digestOf(file),
      file,
    });
  }
  return new Base(layers, documentAt(documentAt<{ config: { digest: string } }>(image.manifest).config), root, folders);
}
