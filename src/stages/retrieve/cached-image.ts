import { basename } from 'node:path';
import { imageNameOf } from '../../config/image-name.js';
import type { Location } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { imageInLayout, writeLayout } from '../../sources/oci/image.js';
import type { Fetched, Pin } from '../../sources/source-type.js';
import type { Cache } from '../../workspace/cache.js';
import { cacheCopy, imageKey } from './cached-copies.js';

type Copy = Fetched & { folder: string };

/** An image whose digest is known beforehand is shared between checkouts, whichever registry it came from. */
export async function imageThroughCache(
  job: Job,
  location: Location,
  pin: Pin | undefined,
  cache: Cache,
  scratch: () => string,
  fetch: () => Promise<Copy>,
): Promise<Copy> {
  const fixed = imageNameOf(location.addresses[0].url).sha256;
  const sha256 = fixed ?? (pin?.kind === 'oci' ? pin.sha256 : undefined);
  if (sha256) {
    const folder = scratch();
    const items = await cache.restore(imageKey(sha256), folder);
    const sound = new Set(
      items?.flatMap((item) => (item.sha256 === basename(item.path) ? `sha256:${item.sha256}` : [])),
    );
    const image = items && (await imageInLayout(folder, location.name, `sha256:${sha256}`).catch(() => undefined));
    if (image?.layers.every(({ digest }) => sound.has(digest))) {
      writeLayout(folder, image);
      return { folder, pin: { kind: 'oci', sha256 }, floats: !fixed, platform: image.platform };
    }
  }
  const fetched = await fetch();
  await cacheCopy(job, location, fetched, cache, scratch);
  return fetched;
}
