// The documents of an OCI or Docker image, and the folder that holds a retrieved one: an OCI image layout.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { BuildError } from '../../events/error.js';
import { listOf } from '../../events/wording.js';
import { writeWhole } from '../../system/files.js';
import { sha256 } from '../../system/hash.js';
import { jsonText, parseOrNothing } from '../../system/stored.js';
import { platformText, wantedPlatforms } from './platform.js';

export const OCI_INDEX = 'application/vnd.oci.image.index.v1+json';
export const OCI_MANIFEST = 'application/vnd.oci.image.manifest.v1+json';
export const MANIFEST_TYPES = [
  OCI_INDEX,
  'application/vnd.docker.distribution.manifest.list.v2+json',
  OCI_MANIFEST,
  'application/vnd.docker.distribution.manifest.v2+json',
];
const CONFIG_TYPE = /^application\/vnd\.(oci\.image\.config|docker\.container\.image)\.v1\+json$/;
const LAYER_TYPE =
  /^application\/vnd\.(oci\.image\.layer(\.nondistributable)?\.v1|docker\.image\.rootfs(\.foreign)?\.diff)\.tar([+.](gzip|zstd))?$/;

/** A digest becomes a file name and a part of a URL. */
const DIGEST = v.pipe(v.string(), v.regex(/^sha256:[\da-f]{64}$/));
const PLATFORM = { os: v.string(), architecture: v.string(), variant: v.optional(v.string()) };
const DESCRIPTOR = v.object({
  mediaType: v.string(),
  digest: DIGEST,
  size: v.pipe(v.number(), v.safeInteger(), v.minValue(0)),
  platform: v.nullish(v.object(PLATFORM)),
});
const INDEX = v.object({ manifests: v.array(DESCRIPTOR) });
const MANIFEST = v.object({
  mediaType: v.optional(v.string(), OCI_MANIFEST),
  config: DESCRIPTOR,
  layers: v.nullish(v.array(DESCRIPTOR), []),
});
const CONFIG = v.object({
  ...PLATFORM,
  rootfs: v.object({ diff_ids: v.nullish(v.array(DIGEST), []) }),
  config: v.fallback(v.object({ Env: v.fallback(v.array(v.string()), []), User: v.fallback(v.string(), '') }), {
    Env: [],
    User: '',
  }),
});

export type Descriptor = v.InferOutput<typeof DESCRIPTOR>;

export interface Image {
  readonly manifest: Descriptor;
  readonly config: Descriptor;
  /** Such as `linux/amd64`. */
  readonly platform: string;
  /** Each as `NAME=value`. */
  readonly env: readonly string[];
  /** As `user` or `user:group`, by name or number. Empty for root. */
  readonly user: string;
  /** The lowest first. `diffId` is the digest of a layer once it is decompressed. */
  readonly layers: readonly (Descriptor & { readonly diffId: string })[];
}

/** Gives a document's bytes, checked against its digest. */
export type ReadDocument = (descriptor: Descriptor, kind: 'manifests' | 'blobs') => Promise<Buffer>;

export const digestOfBytes = (bytes: Buffer): string => `sha256:${sha256(bytes)}`;
export const blobIn = (layout: string, digest: string): string => join(layout, 'blobs', ...digest.split(':'));

export function checkDigest(what: string, expected: string, actual: string): void {
  if (actual !== expected)
    throw new BuildError('wrong-digest', `${what} does not have the digest that names it`, {
      detail: `expected ${expected}\nactual   ${actual}`,
      hint: 'the registry, or a proxy on the way, holds a damaged copy: push the image again, or add a <mirror>',
    });
}

function unusable(shown: string, why: string, hint = 'name a container image in the OCI or Docker format'): BuildError {
  return new BuildError('bad-image', `${shown} cannot be used: ${why}`, { hint });
}

function parsed<T extends v.GenericSchema>(schema: T, bytes: Buffer, what: string, shown: string): v.InferOutput<T> {
  const result = v.safeParse(schema, parseOrNothing(bytes.toString()));
  if (result.success) return result.output;
  const path = v.getDotPath(result.issues[0]);
  throw unusable(shown, path ? `its ${what} has no valid ${path}` : `its ${what} is not a JSON object`);
}

/** Follows an index or a manifest to the image for this machine. */
export async function resolveImage(top: Buffer, read: ReadDocument, shown: string): Promise<Image> {
  const document = Object(parseOrNothing(top.toString())) as Record<string, unknown>;
  if (document.schemaVersion === 1)
    throw unusable(shown, "it is in Docker's old format, schema 1", 'push it again with a newer tool');
  if ('manifests' in document && 'layers' in document) throw unusable(shown, 'it is both an index and a manifest');
  if ('manifests' in document) {
    const chosen = entryForThisMachine(parsed(INDEX, top, 'index', shown).manifests, shown);
    return resolveImage(await read(chosen, 'manifests'), read, shown);
  }
  const { mediaType, config, layers } = parsed(MANIFEST, top, 'manifest', shown);
  if (!CONFIG_TYPE.test(config.mediaType)) throw unusable(shown, `it is no image, but ${config.mediaType}`);
  const odd = layers.find((layer) => !LAYER_TYPE.test(layer.mediaType));
  if (odd) throw unusable(shown, `it has a layer of the type ${odd.mediaType}`);
  const { rootfs, config: settings, ...platform } = parsed(CONFIG, await read(config, 'blobs'), 'configuration', shown);
  if (rootfs.diff_ids.length !== layers.length)
    throw unusable(shown, 'its manifest and its configuration disagree on the number of layers');
  return {
    manifest: { mediaType, digest: digestOfBytes(top), size: top.length },
    config,
    platform: platformText(platform),
    env: settings.Env,
    user: settings.User,
    layers: layers.map((layer, index) => ({ ...layer, diffId: rootfs.diff_ids[index]! })),
  };
}

/** The one image that the `index.json` of a layout names, whatever its platform. */
export function onlyImageOf(index: Buffer, shown: string): Descriptor {
  const { manifests } = parsed(INDEX, index, 'index', shown);
  if (manifests.length === 1 && /\.manifest\.v\d\+json$/.test(manifests[0]!.mediaType)) return manifests[0]!;
  throw unusable(shown, 'it does not hold exactly one image', 'make it with a <package>, or with `skopeo copy`');
}

function entryForThisMachine(entries: readonly Descriptor[], shown: string): Descriptor {
  const images = entries.filter(({ mediaType }) => MANIFEST_TYPES.includes(mediaType));
  const platforms = images.map(({ platform }) => (platform ? platformText(platform) : ''));
  // An entry that states no platform is for any.
  const found = [...wantedPlatforms(), ''].find((platform) => platforms.includes(platform));
  if (found !== undefined) return images[platforms.indexOf(found)]!;
  const offered = [...new Set(platforms)].filter((platform) => !platform.startsWith('unknown/'));
  throw unusable(
    shown,
    `it has no image for ${wantedPlatforms()[0]}, only for ${listOf(offered)}`,
    "to take another platform's files, name the digest of that platform's own manifest",
  );
}

/** Completes a folder of blobs, so that other tools can read it too. Its one image is named `image`. */
export function writeLayout(layout: string, { manifest }: Image): void {
  const annotations = { 'org.opencontainers.image.ref.name': 'image' };
  writeWhole(join(layout, 'oci-layout'), jsonText({ imageLayoutVersion: '1.0.0' }));
  writeWhole(join(layout, 'index.json'), jsonText({ schemaVersion: 2, manifests: [{ ...manifest, annotations }] }));
}

/** The image in a retrieved copy: the one that was chosen then, or the one that `digest` leads to on this machine. */
export async function imageInLayout(layout: string, name: string, digest?: string): Promise<Image> {
  const read = (descriptor: Pick<Descriptor, 'digest'>): Promise<Buffer> => {
    const bytes = readFileSync(blobIn(layout, descriptor.digest));
    checkDigest(`a part of ${name}`, descriptor.digest, digestOfBytes(bytes));
    return Promise.resolve(bytes);
  };
  return resolveImage(digest ? await read({ digest }) : readFileSync(join(layout, 'index.json')), read, name);
}
