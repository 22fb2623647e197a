import { join } from 'node:path';
import type { Location } from '../../config/model.js';
import { messageOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { retrievedAs, scanPristine } from '../../inputs/pristine.js';
import { lockedPin, readLock } from '../../records/lock-file.js';
import { isPinnedByDigest } from '../../sources/digests.js';
import { isLocal } from '../../sources/fetch.js';
import { hiddenPlaceOf } from '../../sources/identity.js';
import { wantedPlatforms } from '../../sources/oci/platform.js';
import { isSamePin } from '../../sources/pin.js';
import type { Fetched, Pin } from '../../sources/source-type.js';
import { digestOf, isIntact } from '../../system/hash.js';
import { scan } from '../../system/tree.js';
import type { Cache } from '../../workspace/cache.js';
import type { LockedProject } from '../../workspace/project.js';
import { snapshotOf } from '../../workspace/snapshot.js';
import { cacheProof } from './signatures.js';

/** An image is the same whichever registry it came from. */
export const imageKey = (sha256: string): string => digestOf(['image', sha256, wantedPlatforms()[0], process.umask()]);

/** None for a download whose digest neither the config nor the pin gives. */
export function downloadKey(location: Location, pin: Pin | undefined): string | undefined {
  const { definition } = location;
  const configured = definition.sha256 ?? definition.sha512;
  const known = configured ?? (pin?.kind === 'file' ? pin.sha256 : undefined);
  // The URL is part of the key because it decides the file's name, and the umask because it decides the mode. A lock
  // file's pin may have been made for another hidden path, which only the server can tell.
  const place = (!configured && hiddenPlaceOf(location)) || definition.url;
  return known === undefined || isLocal(location) ? undefined : digestOf(['download', known, place, process.umask()]);
}

const keyOf = (location: Location, pin: Pin): string | undefined =>
  pin.kind === 'oci' ? imageKey(pin.sha256) : pin.kind === 'file' ? downloadKey(location, pin) : undefined;

/** Stores a download or an image, with its signature. */
export async function cacheCopy(
  job: Job,
  location: Location,
  copy: Fetched & { folder: string },
  cache: Cache,
  scratch: () => string,
): Promise<void> {
  const key = keyOf(location, copy.pin);
  if (!key) return;
  await cache
    .store(key, (await snapshotOf(scan(copy.folder)))!, ({ path }) => join(copy.folder, path))
    .catch((error: unknown) =>
      job.warn({ code: 'cache', message: `${location.name} could not be cached: ${messageOf(error)}` }),
    );
  await cacheProof(job, copy, { cache, key }, scratch);
}

/** Stores the pinned copies that were fetched without the cache or before they were pinned, as those of `lock` are. */
export async function cachePinnedCopies(
  job: Job,
  { config, workspace, scratch }: LockedProject,
  cache: Cache,
): Promise<void> {
  const remote = [...config.sources, ...config.patchSets].filter((each) => !isLocal(each) && !each.bundled);
  const lock = remote.length > 0 ? readLock(config) : undefined;
  for (const location of remote) {
    const [locked, record] = [lockedPin(lock, location), retrievedAs(workspace, location)];
    if (!record || !(locked ? isSamePin(locked, record.pin) : isPinnedByDigest(location))) continue;
    const [key, folder] = [keyOf(location, record.pin), workspace.pristine(location)];
    if (!key || cache.has(key)) continue;
    const entries = scanPristine(folder);
    if (
      cache.hasRoomFor(entries.reduce((sum, { stats }) => sum + stats.size, 0)) &&
      (await isIntact(() => entries, record))
    )
      await cacheCopy(job, location, { ...record, folder }, cache, () => scratch.folder());
  }
}
