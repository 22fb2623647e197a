import { imageNameOf } from '../../config/image-name.js';
import { writeWhole } from '../../system/files.js';
import { sha256 } from '../../system/hash.js';
import { mapLimited } from '../../system/limit.js';
import { blobIn, digestOfBytes, resolveImage, writeLayout } from './image.js';
import { wantedPlatforms } from './platform.js';
import { Registry } from './registry.js';
import type { SourceType } from '../source-type.js';

const CONNECTIONS = 3;

/**
 * An image in a registry. The pin is the digest of what the tag names, which for several platforms is their index, so
 * one lock file serves them all. The copy holds only this machine's image, so its digest tells them apart.
 */
export const oci: SourceType = {
  async fetch({ location, address, pin }, into, network) {
    const registry = new Registry(location, address, network);
    const fixed = imageNameOf(location.addresses[0].url).sha256;
    const wanted = fixed ?? (pin?.kind === 'oci' ? pin.sha256 : registry.name.sha256);
    const kept = (bytes: Buffer): Buffer => {
      writeWhole(blobIn(into, digestOfBytes(bytes)), bytes);
      return bytes;
    };
    const top = kept(
      await (wanted ? registry.document(`sha256:${wanted}`, 'manifests') : registry.tagged(registry.name.tag!)),
    );
    const image = await resolveImage(
      top,
      async ({ digest }, kind) => kept(await registry.document(digest, kind)),
      address.shown,
    );
    if (!fixed && !wantedPlatforms().includes(image.platform))
      network.job.warn({
        code: 'other-platform',
        message: `${address.shown} is an image for ${image.platform}, and this machine is ${wantedPlatforms()[0]}`,
        at: location.urlAt,
        hint: 'its programs may not run here; if that is as you want it, name the image by its digest',
      });

    const layers = [...new Map(image.layers.map((layer) => [layer.digest, layer])).values()];
    const total = layers.reduce((sum, { size }) => sum + size, 0);
    const arrived = new Map<string, number>();
    await mapLimited(layers, CONNECTIONS, (layer) =>
      registry.layer(layer, blobIn(into, layer.digest), (bytes) => {
        const all = [...arrived.set(layer.digest, bytes).values()].reduce((sum, each) => sum + each);
        network.job.progress(all, total);
      }),
    );
    writeLayout(into, image);
    return { pin: { kind: 'oci', sha256: sha256(top) }, floats: !fixed, platform: image.platform };
  },
};
