// What a registry gets: the images, their index, and the records as referrers. Nothing in them depends on the time.
import { formatOf } from '../../config/package/relations.js';
import { BuildError } from '../../events/error.js';
import { listOf } from '../../events/wording.js';
import { PROVENANCE, SBOM } from '../../records/manifest.js';
import { OCI_INDEX, OCI_MANIFEST, type Descriptor } from '../../sources/oci/image.js';
import { readPackedImage } from '../../sources/oci/packed-image.js';
import { contentOf, type Content } from './content.js';
import type { Release, ReleaseFile } from './releases.js';

export interface Part extends Content {
  /** What it is, for people. */
  readonly label: string;
  readonly mediaType: string;
}

export interface ImageParts {
  readonly blobs: readonly Part[];
  readonly manifest: Part;
  readonly platform: string;
  readonly referrers: readonly (Part & { readonly artifactType: string })[];
}

const RECORD_TYPES = { [SBOM]: 'application/vnd.cyclonedx+json', [PROVENANCE]: 'application/vnd.in-toto+json' };

export const documentOf = (label: string, document: { mediaType: string } & Record<string, unknown>): Part => ({
  ...contentOf(Buffer.from(JSON.stringify({ schemaVersion: 2, ...document }))),
  label,
  mediaType: document.mediaType,
});

export const descriptorOf = ({ mediaType, sha256, size }: Part): Descriptor => ({
  mediaType,
  digest: `sha256:${sha256}`,
  size,
});

/** `wanted` is the start of the image's path in the release, where that has several. */
function imageIn({ build, files }: Release, wanted = ''): ReleaseFile {
  const images = files.filter(({ path, rest }) => rest && formatOf(path) === 'oci');
  const chosen = images.filter(({ path }) => path.startsWith(wanted));
  if (chosen.length === 1) return chosen[0]!;
  if (images.length === 0)
    throw new BuildError('nothing-to-publish', `the release of ${build.name} has no image`, {
      at: build.at,
      hint: 'give its <package> a <to> that ends in .oci.tar',
    });
  throw new BuildError(
    'usage',
    `a tag names one image, and ${build.name} has ${listOf(images.map(({ path }) => path))}`,
    {
      hint: 'choose one with --image and the start of its name',
    },
  );
}

export async function partsOf(release: Release, wanted: string | undefined): Promise<ImageParts> {
  const { path, rest } = imageIn(release, wanted);
  const image = await readPackedImage(rest!.file, path);
  const partOf = (label: string, blob: Descriptor): Part => ({
    label,
    mediaType: blob.mediaType,
    size: blob.size,
    sha256: blob.digest.slice('sha256:'.length),
    rest: { file: rest!.file, start: image.startOf(blob) },
  });
  const manifest = partOf('manifest', image.manifest);
  const empty = { ...contentOf(Buffer.from('{}')), label: 'config', mediaType: 'application/vnd.oci.empty.v1+json' };
  const records = Object.entries(RECORD_TYPES).map(([label, mediaType]): Part => ({
    ...release.files.find((file) => file.path === label)!,
    label,
    mediaType,
  }));
  const referrers = records.map((record) => ({
    ...documentOf('referrer', {
      mediaType: OCI_MANIFEST,
      artifactType: record.mediaType,
      config: descriptorOf(empty),
      layers: [{ ...descriptorOf(record), annotations: { 'org.opencontainers.image.title': record.label } }],
      subject: descriptorOf(manifest),
    }),
    artifactType: record.mediaType,
  }));
  const layers = image.layers.map((layer) => partOf('layer', layer));
  return {
    blobs: [...layers, partOf('config', image.config), empty, ...records],
    manifest,
    platform: image.platform,
    referrers,
  };
}

/** What the tag names. */
export function topOf(releases: readonly Release[], images: readonly ImageParts[]): Part {
  if (images.length === 1) return images[0]!.manifest;
  for (const { platform } of images) {
    const alike = releases.filter((_, at) => images[at]!.platform === platform).map(({ build }) => build.name);
    if (alike.length > 1)
      throw new BuildError(
        'publish-refused',
        `${listOf(alike)} are each for ${platform}, and a client would only ever get the first`,
        {
          hint: 'choose one for each platform with --variant, and give the others another tag',
        },
      );
  }
  const manifests = images
    .toSorted((a, b) => (a.platform < b.platform ? -1 : 1))
    .map(({ manifest, platform }) => {
      const [os, architecture, variant] = platform.split('/');
      return { ...descriptorOf(manifest), platform: { architecture, os, variant } };
    });
  return documentOf('index', { mediaType: OCI_INDEX, manifests });
}
