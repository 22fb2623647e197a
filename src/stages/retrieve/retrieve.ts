import type { Location } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { digestFailure, isPinnedByDigest } from '../../sources/digests.js';
import { fetchLocation, isLocal } from '../../sources/fetch.js';
import { findLocal } from '../../sources/local/source.js';
import { isSamePin } from '../../sources/pin.js';
import type { Fetched, Pin } from '../../sources/source-type.js';
import { move } from '../../system/files.js';
import type { Cache } from '../../workspace/cache.js';
import type { Retrieved } from '../../workspace/state.js';
import { describe, localFingerprint, scanPristine } from '../../inputs/pristine.js';
import type { LockedProject } from '../../workspace/project.js';
import { cacheCopy, downloadKey } from './cached-copies.js';
import { checkCached } from './signatures.js';

export interface RetrieveOptions {
  readonly offline: boolean;
  readonly timeoutMs: number;
  readonly terminal: boolean;
  readonly cache?: Cache;
}

/** Replaces the pristine copy, once the new one is whole. */
export async function retrieve(
  job: Job,
  { workspace, scratch }: LockedProject,
  location: Location,
  pin: Pin | undefined,
  options: RetrieveOptions,
): Promise<Retrieved> {
  // Taken before the copy, so that a change during it is seen next time.
  const found = isLocal(location)
    ? await findLocal(location, location.addresses[0], workspace.root).catch(() => undefined)
    : undefined;
  const copiedFrom = found && localFingerprint(found);
  const { folder, ...fetched } = await fetchThroughCache(
    job,
    location,
    pin,
    workspace.root,
    () => scratch.folder(),
    options,
  );
  const record = { ...(await describe(location, fetched, scanPristine(folder))), copiedFrom };
  const store = workspace.retrieved[location.kind];
  store.void(location.name);
  await scratch.discard(workspace.pristine(location));
  await move(job, folder, workspace.pristine(location));
  store.set(location.name, record);
  return record;
}

/** A download whose digest is known beforehand is shared between checkouts. */
async function fetchThroughCache(
  job: Job,
  location: Location,
  pin: Pin | undefined,
  workspace: string,
  scratch: () => string,
  { cache, offline, timeoutMs, terminal }: RetrieveOptions,
): Promise<Fetched & { folder: string }> {
  const { definition } = location;
  const fetch = (): Promise<Fetched & { folder: string }> =>
    fetchLocation(location, { pin, offline, workspace, scratch }, { job, timeoutMs, terminal });
  if (cache && definition.type === 'oci')
    return (await import('./cached-image.js')).imageThroughCache(job, location, pin, cache, scratch, fetch);
  const sha256 = definition.sha256 ?? (pin?.kind === 'file' ? pin.sha256 : undefined);
  const floats = !isPinnedByDigest(location);
  const key = cache && downloadKey(location, pin);
  if (key) {
    const folder = scratch();
    const [item, ...others] = (await cache.restore(key, folder)) ?? [];
    const cached: Pin | undefined = item?.sha256 ? { kind: 'file', name: item.path, sha256: item.sha256 } : undefined;
    const isWanted =
      cached && others.length === 0 && (sha256 ?? item!.sha256) === item!.sha256 && (!pin || isSamePin(pin, cached));
    if (isWanted && !(await digestFailure(location, cached, folder)))
      return checkCached(location, { folder, pin: cached, floats }, { cache, key }, scratch, {
        job,
        timeoutMs,
        terminal,
        offline,
      });
  }
  const fetched = await fetch();
  if (key) await cacheCopy(job, location, fetched, cache, scratch);
  return fetched;
}
