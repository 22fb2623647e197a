import { format, parse } from 'node:path';
import { matchesUrlDigest, urlDigestIn } from '../compat/url-digest.js';
import type { Config, Definition, Location, Source } from '../config/model.js';
import { hasMaven } from '../config/prefetch.js';
import type { Problem } from '../events/error.js';
import { isLocal } from '../sources/fetch.js';
import { hiddenPlaceOf, isDigestOf, saltedDigest } from '../sources/identity.js';
import { isPin, isSamePin, sortedRecord, uuidOf } from '../sources/pin.js';
import type { LibraryPins } from '../sources/prefetch/lock-files.js';
import { isLibraryPath, isMavenMetadata } from '../sources/prefetch/places.js';
import type { Pin } from '../sources/source-type.js';
import { writeWhole } from '../system/files.js';
import { realPath, shownPath } from '../system/paths.js';
import { isRecord, jsonText, parseOrNothing, readIfThere, readStored, type Format } from '../system/stored.js';

const FORMAT: Format = {
  name: 'lock',
  version: 2,
  cure: 'restore it from version control, or delete it and run `buildcreator lock`',
};
const SECTIONS = { source: 'sources', patch: 'patches' } as const;

export type LockEntry = Definition & {
  /** For svn, a salted digest of a URL whose host or path has a hidden part. */
  readonly placeDigest?: string;
  readonly pin: Pin;
  /** Who had signed it, for the reader of a change to the lock. The keys in the project decide what passes. */
  readonly signedBy?: readonly string[];
};

export interface Lock {
  readonly formatVersion: number;
  readonly sources: Readonly<Record<string, LockEntry>>;
  readonly patches: Readonly<Record<string, LockEntry>>;
  /** By source. Only a lock file that has these is of version 2, since a reader of version 1 would drop them. */
  readonly libraries?: Readonly<Record<string, LibraryPins>>;
}

export function lockFileOf({ file }: Config): string {
  const { dir, name, ext } = parse(file);
  return format({ dir, name: ext === '.lock' ? name + ext : name, ext: '.lock' });
}

export function readLock(config: Config): Lock | undefined {
  const isSection = (section: unknown): boolean =>
    isRecord(section) && Object.values(section).every((entry) => isRecord(entry) && isPin(entry.pin));
  const isSound = ({ sources, patches, libraries = {} }: Record<string, unknown>): boolean =>
    isSection(sources) && isSection(patches) && isRecord(libraries) && Object.values(libraries).every(isLibraryPins);
  const stated = parseOrNothing(readIfThere(lockFileOf(config)));
  const version = isRecord(stated) && stated.formatVersion === 1 ? 1 : FORMAT.version;
  return readStored<Lock>(lockFileOf(config), { ...FORMAT, version }, isSound);
}

function isLibraryPins(pins: unknown): boolean {
  const isFile = ([path, pin]: [string, unknown]): boolean =>
    isLibraryPath(path) && typeof pin === 'string' && (isMavenMetadata(path) || /^[\da-f]{64}$/.test(pin));
  return isRecord(pins) && Object.values(pins).every((files) => isRecord(files) && Object.entries(files).every(isFile));
}

/** Only those of the types that the source has today. */
export function libraryPinsOf(lock: Lock | undefined, { name, prefetches }: Source): LibraryPins {
  const pins = lock?.libraries && Object.hasOwn(lock.libraries, name) ? lock.libraries[name]! : {};
  return Object.fromEntries(Object.entries(pins).filter(([type]) => prefetches.some((each) => each.type === type)));
}

export function isSameDefinition(a: Definition, b: Definition): boolean {
  return (['type', 'url', 'revision', 'sha256', 'sha512'] as const).every((key) => a[key] === b[key]);
}

/** `ssh://alice@host/path` and `alice@host:path`, without alice. */
const withoutSshLogin = (url: string): string => url.replace(/^([\w+]+:\/\/)[^/]*@|^[^/:]*@(?=[^/]+:)/, '$1');

const svnPlaceOf = (location: Location): string | undefined =>
  location.definition.type === 'svn' ? hiddenPlaceOf(location) : undefined;

/**
 * A colleague's login or token does not matter, since a commit or a digest checks the content that it leads to. An svn
 * revision does not: its UUID checks the repository, but the path has to be compared.
 */
function isEntryFor(entry: LockEntry, location: Location): boolean {
  const { definition } = location;
  const isChecked = entry.pin.kind !== 'svn' || entry.pin.uuid !== undefined;
  const isSameUrl = isChecked && withoutSshLogin(String(entry.url)) === withoutSshLogin(definition.url);
  if (!isSameDefinition(isSameUrl ? { ...entry, url: definition.url } : entry, definition)) return false;
  if (entry.pin.kind === 'svn' && urlDigestIn(entry) !== undefined) return matchesUrlDigest(location, entry)!;
  return isDigestOf(svnPlaceOf(location), entry.placeDigest);
}

/** An entry that still holds is kept as it is, with its salt and its author's login, so that the file does not change. */
function newEntry(location: Location, pin: Pin, old: LockEntry | undefined): LockEntry {
  const holds = old !== undefined && urlDigestIn(old) === undefined && isEntryFor(old, location);
  if (holds) return isSamePin(old.pin, pin) && uuidOf(pin) === undefined ? old : { ...old, pin };
  const place = svnPlaceOf(location);
  return { ...location.definition, placeDigest: place && saltedDigest(place), pin };
}

export const remoteLocations = (config: Config): Location[] =>
  [...config.sources, ...config.patchSets].filter((location) => !isLocal(location));

export function entryOf(lock: Lock | undefined, { kind, name }: Location): LockEntry | undefined {
  return lock && Object.hasOwn(lock[SECTIONS[kind]], name) ? lock[SECTIONS[kind]][name] : undefined;
}

/** The pin in the lock file, or undefined if the location's definition has changed since it was pinned. */
export function lockedPin(lock: Lock | undefined, location: Location): Pin | undefined {
  const entry = entryOf(lock, location);
  return entry && !location.bundled && isEntryFor(entry, location) ? entry.pin : undefined;
}

/** Lists the disagreements between the lock file and the config. */
export function lockProblems(config: Config, lock: Lock): Problem[] {
  const file = shownPath(config.cwd, lockFileOf(config));
  const problem = (message: string, at?: Problem['at']): Problem => ({
    code: 'lock-outdated',
    message,
    at,
    hint: '`buildcreator lock` or `update` brings it up to date',
  });
  const locations = remoteLocations(config);
  const changed = locations
    .filter((location) => !location.bundled && !lockedPin(lock, location))
    .map((location) =>
      problem(
        entryOf(lock, location)
          ? `${location.name} has changed since ${file} pinned it, so its pin does not hold`
          : `${location.name} is not pinned in ${file}`,
        location.at,
      ),
    );
  const known = new Set(locations.map(({ kind, name }) => `${SECTIONS[kind]} ${name}`));
  const gone = Object.values(SECTIONS).flatMap((section) =>
    Object.keys(lock[section]).filter((name) => !known.has(`${section} ${name}`)),
  );
  const unlisted = config.sources
    .filter((source) => hasMaven(source) && !libraryPinsOf(lock, source).maven)
    .map(({ name, at }) => ({
      ...problem(`${file} does not list the files that Maven needs for ${name}`, at),
      hint: 'run `buildcreator lock`, which builds it once with the network to find them',
    }));
  const inUse = config.sources.filter((source) => Object.keys(libraryPinsOf(lock, source)).length > 0);
  const unused = Object.keys(lock.libraries ?? {}).filter((name) => !inUse.some((source) => source.name === name));
  const surplus = [...gone, ...unused.map((name) => `the libraries of ${name}`)];
  return [
    ...changed,
    ...unlisted,
    ...surplus.map((name) => problem(`${file} pins ${name}, which the config no longer fetches`)),
  ];
}

/** The new text of the lock file. A location for which `originOf` returns nothing keeps its entry from `old`, and so do
 * the libraries of a source that `libraryPins` lacks. */
export function lockText(
  config: Config,
  old: Lock | undefined,
  originOf: (location: Location) => Pick<LockEntry, 'pin' | 'signedBy'> | undefined,
  libraryPins?: ReadonlyMap<Source, LibraryPins>,
): string {
  const section = (kind: Location['kind']): Record<string, LockEntry> =>
    sortedRecord(
      remoteLocations(config).flatMap((location) => {
        const origin = location.kind === kind ? originOf(location) : undefined;
        const entry = origin
          ? { ...newEntry(location, origin.pin, entryOf(old, location)), signedBy: origin.signedBy }
          : location.kind === kind && entryOf(old, location);
        return entry ? [[location.name, entry] as const] : [];
      }),
    );
  const libraries = config.sources.flatMap((source) => {
    const pins = libraryPins?.get(source) ?? libraryPinsOf(old, source);
    return Object.values(pins).some(Boolean) ? [[source.name, pins] as const] : [];
  });
  return jsonText({
    formatVersion: libraries.length > 0 ? FORMAT.version : 1,
    sources: section('source'),
    patches: section('patch'),
    libraries: libraries.length > 0 ? sortedRecord(libraries) : undefined,
  });
}

/** Returns whether the file changed. A link to it stays a link. */
export function writeLock(config: Config, text: string): boolean {
  const isNew = readIfThere(lockFileOf(config))?.replaceAll('\r\n', '\n') !== text;
  if (isNew) writeWhole(realPath(lockFileOf(config)), text);
  return isNew;
}
