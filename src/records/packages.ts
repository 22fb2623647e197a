// What a package says of itself. The records read that from the packed file, so it is the same after a restore.
import { buffer } from 'node:stream/consumers';
import { gunzippedPart, partsOfAr, partsOfTar, type Part } from '../archive/parts.js';
import { readRpmTags, SENSE, TAG } from '../archive/rpm-header.js';
import { TarHeaders } from '../archive/tar-headers.js';
import type { PackageFormat } from '../config/package/relations.js';
import { readPart } from '../system/files.js';
import { parseOrNothing } from '../system/stored.js';
import type { ManifestPackage } from './manifest.js';

/** The annotation that names the build of a layer. */
export const BUILD_LAYER = 'buildcreator.build';

type Described = Pick<ManifestPackage, 'name' | 'version' | 'architecture' | 'depends' | 'digest'>;

interface Descriptor {
  readonly digest: string;
  readonly annotations?: Readonly<Record<string, string>>;
}

export interface PackedImage {
  readonly digest: string;
  readonly config: { readonly architecture: string; readonly config: { readonly Labels: Record<string, string> } };
  readonly layers: readonly (Descriptor & { readonly part?: Part })[];
}

/** Nothing for an image that another tool has made. */
export function readImage(file: string): PackedImage | undefined {
  const parts = partsOfTar(file);
  const partOf = (blob: Descriptor | undefined): Part | undefined =>
    parts.get(`blobs/${String(blob?.digest).replace(':', '/')}`);
  const documentIn = <T>(part: Part | undefined): Partial<T> =>
    Object(
      part && part.size < 1 << 24 && parseOrNothing(readPart(file, part.start, part.size).toString()),
    ) as Partial<T>;
  const top = documentIn<{ manifests: Descriptor[] }>(parts.get('index.json')).manifests?.[0];
  const { config, layers } = documentIn<{ config: Descriptor; layers: Descriptor[] }>(partOf(top));
  if (!Array.isArray(layers) || !layers.some(({ annotations }) => annotations?.[BUILD_LAYER])) return undefined;
  return {
    digest: top!.digest,
    config: documentIn(partOf(config)) as PackedImage['config'],
    layers: layers.map((layer) => ({ ...layer, part: partOf(layer) })),
  };
}

async function describeDeb(file: string): Promise<Described> {
  const pieces: Buffer[] = [];
  let isControl = false;
  const headers = new TarHeaders(
    file,
    ({ path }) => (isControl = path === './control'),
    (piece) => isControl && pieces.push(piece),
  );
  headers.write(await buffer(gunzippedPart(file, partsOfAr(file).get('control.tar.gz')!)));
  const field = (name: string): string =>
    new RegExp(`^${name}: (.*)`, 'm').exec(Buffer.concat(pieces).toString())?.[1] ?? '';
  const depends = ['Pre-Depends', 'Depends'].flatMap((name) => field(name).split(', ')).filter(Boolean);
  return { name: field('Package'), version: field('Version'), architecture: field('Architecture'), depends };
}

function describeRpm(file: string): Described {
  const tags = readRpmTags(file, file);
  const text = (tag: number, index = 0): string => String(tags.get(tag)?.[index] ?? '');
  const depends = (tags.get(TAG.requireName) ?? []).flatMap((name, index) => {
    const flags = Number(text(TAG.requireFlags, index));
    const operator = (['<', '>', '='] as const).filter((sign) => flags & SENSE[sign]).join('');
    return flags & SENSE.rpmlib ? [] : [name, operator, text(TAG.requireVersion, index)].join(' ').trim();
  });
  const version = `${text(TAG.epoch).replace(/\d$/, '$&:')}${text(TAG.version)}-${text(TAG.release)}`;
  return { name: text(TAG.name), version, architecture: text(TAG.arch), depends };
}

export async function describePackage(file: string, format: PackageFormat): Promise<Described> {
  if (format !== 'oci') return format === 'deb' ? describeDeb(file) : describeRpm(file);
  const { digest, config } = readImage(file)!;
  const label = (name: string): string => config.config.Labels[`org.opencontainers.image.${name}`]!;
  return { name: label('title'), version: label('version'), architecture: config.architecture, digest };
}
