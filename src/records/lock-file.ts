import { format, parse } from 'node:path';
import type { Config, Definition, Location } from '../config/model.js';
import type { Problem } from '../events/error.js';
import { isLocal } from '../sources/fetch.js';
import { isPin, sortedRecord } from '../sources/pin.js';
import type { Pin } from '../sources/source-type.js';
import { writeWhole } from '../system/files.js';
import { shownPath } from '../system/paths.js';
import { isRecord, jsonText, readIfThere, readStored, type Format } from '../system/stored.js';

const FORMAT: Format = {
  name: 'lock',
  version: 1,
  cure: 'restore it from version control, or delete it and run `buildcreator lock`',
};
const SECTIONS = { source: 'sources', patch: 'patches' } as const;

export type LockEntry = Definition & { readonly pin: Pin };

export interface Lock {
  readonly formatVersion: number;
  readonly sources: Readonly<Record<string, LockEntry>>;
  readonly patches: Readonly<Record<string, LockEntry>>;
}

export function lockFileOf({ file }: Config): string {
  const { dir, name, ext } = parse(file);
  return format({ dir, name: ext === '.lock' ? name + ext : name, ext: '.lock' });
}

export function readLock(config: Config): Lock | undefined {
  const isSection = (section: unknown): boolean =>
    isRecord(section) && Object.values(section).every((entry) => isRecord(entry) && isPin(entry.pin));
  return readStored<Lock>(lockFileOf(config), FORMAT, (data) => isSection(data.sources) && isSection(data.patches));
}

export function isSameDefinition(a: Definition, b: Definition): boolean {
  return (['type', 'url', 'urlDigest', 'revision', 'sha256', 'sha512'] as const).every((key) => a[key] === b[key]);
}

export const remoteLocations = (config: Config): Location[] =>
  [...config.sources, ...config.patchSets].filter((location) => !isLocal(location));

export function entryOf(lock: Lock | undefined, { kind, name }: Location): LockEntry | undefined {
  return lock && Object.hasOwn(lock[SECTIONS[kind]], name) ? lock[SECTIONS[kind]][name] : undefined;
}

/** The pin in the lock file, or undefined if the location's definition has changed since it was pinned. */
export function lockedPin(lock: Lock | undefined, location: Location): Pin | undefined {
  const entry = entryOf(lock, location);
  return entry && !location.bundled && isSameDefinition(entry, location.definition) ? entry.pin : undefined;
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
  return [...changed, ...gone.map((name) => problem(`${file} pins ${name}, which the config no longer fetches`))];
}

/** The new text of the lock file. A location for which `pinOf` returns nothing keeps its entry from `old`. */
export function lockText(
  config: Config,
  old: Lock | undefined,
  pinOf: (location: Location) => Pin | undefined,
): string {
  const section = (kind: Location['kind']): Record<string, LockEntry> =>
    sortedRecord(
      remoteLocations(config).flatMap((location) => {
        const pin = location.kind === kind ? pinOf(location) : undefined;
        const entry = pin ? { ...location.definition, pin } : location.kind === kind && entryOf(old, location);
        return entry ? [[location.name, entry] as const] : [];
      }),
    );
  return jsonText({ formatVersion: FORMAT.version, sources: section('source'), patches: section('patch') });
}

/** Returns whether the file changed. */
export function writeLock(config: Config, text: string): boolean {
  const isNew = readIfThere(lockFileOf(config))?.replaceAll('\r\n', '\n') !== text;
  if (isNew) writeWhole(lockFileOf(config), text);
  return isNew;
}
