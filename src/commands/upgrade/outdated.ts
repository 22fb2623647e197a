import { basename } from 'node:path';
import { imageNameOf } from '../../config/image-name.js';
import type { Config, Location } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import { hideInProse } from '../../events/secrets.js';
import { checkNames, chosen } from '../../pipeline/names.js';
import { lockedPin, readLock, type Lock } from '../../records/lock-file.js';
import { isLocal } from '../../sources/fetch.js';
import { nameInUrl } from '../../sources/download/file-name.js';
import { pinText } from '../../sources/pin.js';
import { needsNetwork, type Network, type Pin } from '../../sources/source-type.js';
import { retrievedAs } from '../../inputs/pristine.js';
import { mapLimited } from '../../system/limit.js';
import { viewWorkspace } from '../../workspace/open.js';
import type { Workspace } from '../../workspace/workspace.js';
import { withTempFolders } from '../temp-folders.js';
import { newsOf, type News } from './upstream.js';

export interface OutdatedRow extends Pick<News, 'commits' | 'versions' | 'moved' | 'unknown'> {
  readonly name: string;
  readonly kind: Location['kind'];
  readonly type: string;
  readonly at: string;
  readonly error?: { readonly message: string; readonly detail?: string };
}

/** What the next run would use: the lock's pin, else the retrieved copy's. */
export function currentPin(workspace: Workspace, lock: Lock | undefined, location: Location): Pin | undefined {
  return lockedPin(lock, location) ?? retrievedAs(workspace, location)?.pin;
}

export function revisionText(location: Location, pin: Pin | undefined): string {
  const { type, url, revision } = location.definition;
  if (type === 'oci') {
    const { tag, sha256 } = imageNameOf(url);
    const at = pin ?? (sha256 === undefined ? undefined : { kind: 'oci', sha256 });
    return tag && at ? `${tag} (${pinText(at)})` : (tag ?? pinText(at!));
  }
  if (type !== 'git' && type !== 'svn')
    return pin?.kind === 'file'
      ? pin.name
      : pin?.kind === 'listing'
        ? pinText(pin)
        : isLocal(location)
          ? basename(url)
          : nameInUrl(url) || url;
  if (!pin) return revision ?? 'HEAD';
  return pin.kind === 'git' && revision && !pin.commit.startsWith(revision)
    ? `${revision} (${pinText(pin)})`
    : pinText(pin);
}

export function outdated(
  config: Config,
  names: readonly string[],
  network: Network,
  offline: boolean,
): Promise<OutdatedRow[]> {
  checkNames(config, names, ['source', 'patch set']);
  const [workspace, lock] = [viewWorkspace(config), readLock(config)];
  const locations = chosen(
    [...config.sources, ...config.patchSets.filter((set) => !isLocal(set) || names.length > 0)],
    names,
  );
  return withTempFolders(network.job, async (scratch) => {
    const rows = await mapLimited(locations, 6, async (location): Promise<OutdatedRow> => {
      const pin = currentPin(workspace, lock, location);
      const row = {
        name: location.name,
        kind: location.kind,
        type: location.definition.type,
        at: revisionText(location, pin),
        commits: [],
        versions: [],
      };
      if (offline && needsNetwork(location.addresses[0])) return { ...row, unknown: '--offline was given' };
      try {
        const { commits, versions, moved, unknown } = await newsOf(location, pin, scratch, network);
        return { ...row, commits, versions, moved, unknown };
      } catch (error) {
        if (!(error instanceof BuildError)) throw error;
        return { ...row, error: { message: error.message, detail: error.problems[0]?.detail } };
      }
    });
    return hideInProse(rows, config.secrets);
  });
}
