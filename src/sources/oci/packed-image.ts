// An image as one file: an uncompressed tar of an OCI layout. Its blobs are read where they lie.
import { partsOfTar } from '../../archive/parts.js';
import { BuildError } from '../../events/error.js';
import { readPart } from '../../system/files.js';
import { digestOfBytes, onlyImageOf, resolveImage, type Descriptor, type Image } from './image.js';

export interface PackedImage extends Image {
  /** Where a blob starts in the file. */
  startOf(blob: Descriptor): number;
}

const LONGEST_DOCUMENT = 32 << 20;

export async function readPackedImage(file: string, shown: string): Promise<PackedImage> {
  const members = new Map([...partsOfTar(file)].map(([name, part]) => [name.replace(/^\.\//, ''), part]));
  const unusable = (why: string): BuildError =>
    new BuildError('bad-image', `${shown} cannot be used: ${why}`, {
      hint: 'a .oci.tar is a tar of an OCI layout, as a <package> or `skopeo copy … oci-archive:FILE` writes it',
    });
  const startOf = ({ digest, size }: Descriptor): number => {
    const member = members.get(`blobs/${digest.replace(':', '/')}`);
    if (member?.size !== size) throw unusable(`it lacks the ${size} bytes of ${digest}`);
    return member.start;
  };
  const read = (blob: Descriptor): Promise<Buffer> => {
    const bytes = readPart(file, startOf(blob), Math.min(blob.size, LONGEST_DOCUMENT));
    if (digestOfBytes(bytes) !== blob.digest) throw unusable(`its ${blob.digest} is damaged`);
    return Promise.resolve(bytes);
  };
  const index = members.get('index.json');
  if (!index) throw unusable('it has no index.json');
  const top = onlyImageOf(readPart(file, index.start, Math.min(index.size, LONGEST_DOCUMENT)), shown);
  const image = await resolveImage(await read(top), read, shown);
  image.layers.forEach(startOf);
  return { ...image, startOf };
}
