import { accessSync, constants, readFileSync } from 'node:fs';
import type { Config, Location, Source } from '../../config/model.js';
import type { ConfigFile } from '../../config/rewrite.js';
import { BuildError, messageOf } from '../../events/error.js';
import {
  entryOf,
  lockedPin,
  lockFileOf,
  lockText,
  readLock,
  remoteLocations,
  writeLock,
  type Lock,
} from '../../records/lock-file.js';
import { fetchLocation, type FetchOptions } from '../../sources/fetch.js';
import type { Fetched, Network } from '../../sources/source-type.js';
import { rewriteWhole } from '../../system/files.js';
import { shownPath } from '../../system/paths.js';
import { versionFinder } from './update-edits.js';

type FetchedFor = (location: Location) => Fetched | undefined;

/** Returns the name of the lock file if that has changed. It is read again, since another run may have moved another pin. */
function writePins(config: Config, fetchedFor: FetchedFor): string[] {
  return writeLock(config, lockText(config, readLock(config), fetchedFor))
    ? [shownPath(config.cwd, lockFileOf(config))]
    : [];
}

/** The source's own file comes last. Until it is written the source is at its old version, so the same command does it all again. */
export function writeUpdate(
  before: ConfigFile,
  { config, files }: ConfigFile,
  lock: Lock | undefined,
  fetchedFor: FetchedFor,
): string[] {
  const moved = before.files.find(({ file, bytes }) => !readFileSync(file).equals(bytes));
  if (moved)
    throw new BuildError('update-refused', `${moved.text.name} was changed meanwhile`, {
      hint: 'run the command again',
    });
  const edited = files.filter(({ bytes }, index) => !bytes.equals(before.files[index]!.bytes));
  const oldLock = lock && readFileSync(lockFileOf(config), 'utf8');
  let locked: string[] = [];
  const done = new Set<string>();
  try {
    for (const { file } of edited) accessSync(file, constants.W_OK);
    if (lock) locked = writePins(config, fetchedFor);
    for (const { file, bytes } of edited) {
      rewriteWhole(file, bytes);
      done.add(file);
    }
    return [...edited.map(({ text }) => text.name), ...locked];
  } catch (error) {
    for (const { file, bytes } of before.files) if (done.has(file)) rewriteWhole(file, bytes);
    if (locked.length > 0) writeLock(config, oldLock!);
    throw new BuildError('update-refused', `nothing was changed, since a file cannot be written: ${messageOf(error)}`);
  }
}

/** For a config that is at the version already: pins the source, and all else of that version, where the lock file is not. */
export async function pinLeftBehind(
  config: Config,
  source: Source,
  version: string | undefined,
  lock: Lock | undefined,
  options: FetchOptions,
  network: Network,
): Promise<string[]> {
  const isOfVersion = ({ definition: { url, revision = '' } }: Location): boolean =>
    version !== undefined && versionFinder(version, '')(`${url} ${revision}`).length > 0;
  const fetched = new Map<Location, Fetched>();
  for (const location of remoteLocations(config))
    if ((location === source || isOfVersion(location)) && entryOf(lock, location) && !lockedPin(lock, location))
      fetched.set(location, await fetchLocation(location, options, network));
  return fetched.size > 0 ? writePins(config, (location) => fetched.get(location)) : [];
}
