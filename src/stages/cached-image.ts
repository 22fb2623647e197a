import { basename, join } from 'node:path';
import { imageNameOf } from '../config/image-name.js';
import type { Location } from '../config/model.js';
import { messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { imageInLayout, writeLayout } from '../sources/oci/image.js';
import { wantedPlatforms } from '../sources/oci/platform.js';
import type { Fetched, Pin } from '../sources/source-type.js';
import { digestOf } from '../system/hash.js';
import { scan } from '../system/tree.js';
import type { Cache } from '../workspace/cache.js';
import { snapshotOf } from '../workspace/snapshot.js';

type Copy = Fetched & { folder: string };

const keyOf = (sha256: string): string => digestOf(['image', sha256, wantedPlatforms()[0], process.umask()]);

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
    const items = await cache.restore(keyOf(sha256), folder);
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
  if (fetched.pin.kind === 'oci')
    await cache
      .store(keyOf(fetched.pin.sha256), (await snapshotOf(scan(fetched.folder)))!, ({ path }) =>
        join(fetched.folder, path),
      )
      .catch((error: unknown) =>
        job.warn({ code: 'cache', message: `${location.name} could not be cached: ${messageOf(error)}` }),
      );
  return fetched;
}
