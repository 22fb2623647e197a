// Each setting of a source or patch set is one row here. The model's types, the known elements, staleness, the inputs,
// the manifest, `diff` and the version of a bundle are all loops over these rows.
import type { Rules } from '../compat/rules.js';
import { HIDDEN } from '../events/secrets.js';
import { readClaims, readCpes, readPurl } from './identifiers.js';
import { readDepth, readDigest, readGlob, readHeaders, readPath, readSize } from './location-settings.js';
import type { Address, Location, SourceTypeName, Value } from './model.js';
import { readPrefetches } from './prefetch.js';
import { mapQualifiers } from './purl.js';
import type { Findings, Section } from './section.js';
import { readSigning } from './signing.js';
import type { Scope } from './values.js';

/**
 * What a change has redone. After `retrieve` the content decides whether more is, and every other stage brings the
 * later ones with it.
 */
export type Stage = 'retrieve' | 'tree' | 'scripts' | 'outputs' | 'tests' | 'records';

/** What a row's reader has at hand. */
export interface Reading {
  readonly section: Section<'source' | 'patch'>;
  readonly type?: SourceTypeName;
  readonly isHttp: boolean;
  readonly scope: Scope;
  readonly rules: Rules;
  readonly findings: Findings;
  readonly addressOf: (text: string) => Address;
  /** Fills in a value's variables. One that comes out empty counts as left out. */
  readonly expand: (value: Value | undefined) => Value | undefined;
  /** The row's element, or all of them, filled in. */
  readonly one: () => Value | undefined;
  readonly all: () => Value[];
  /** The source's `<version>`, for the rows after it. */
  readonly version?: string;
}

export interface Setting<T = unknown> {
  readonly element: string;
  /** Further elements that its reader takes. */
  readonly companions?: readonly string[];
  /** Nothing for a setting that only guards. */
  readonly affects: Stage | undefined | ((location: { readonly patchSets?: readonly unknown[] }) => Stage);
  /** The lowest version of the bundle whose reader knows it. */
  readonly bundleVersion: number;
  /** Its name in `diff`. With one, the manifest has it too, under the row's key. */
  readonly label?: string;
  /** It holds the version, whose change `diff` tells elsewhere. */
  readonly holdsVersion?: boolean;
  /** The records get it by reading a patched tree. */
  readonly isReadFromTree?: boolean;
  read(reading: Reading): T;
  /** As plain data, if it is not that already. `publish` makes a text fit for a record. */
  dataOf?(value: NonNullable<T>, publish: (text: string) => string): unknown;
}

const row = <T>(setting: Setting<T>): Setting<T> => setting;

const digest = (element: 'sha512' | 'sha1' | 'md5', affects: Stage): Setting<string | undefined> => ({
  element,
  label: element,
  affects,
  bundleVersion: 1,
  read: ({ one, type, findings }) => readDigest(element, one(), type, findings),
});

/** The rows are in the order of the manifest's fields. */
const SHARED = {
  /** The folder of a source that scripts get, or the folder that a patch set applies in. */
  path: row({
    element: 'path',
    label: 'path',
    // A source's can decide where its patches apply.
    affects: ({ patchSets }) => (patchSets?.length === 0 ? 'scripts' : 'tree'),
    bundleVersion: 1,
    isReadFromTree: true,
    read: ({ one, findings }) => readPath(one(), findings),
    dataOf: ({ text }) => text,
  }),
  sha512: digest('sha512', 'retrieve'),
  sha1: digest('sha1', 'records'),
  md5: digest('md5', 'records'),
  /** How many commits a git clone holds. */
  depth: row({
    element: 'depth',
    label: 'depth',
    affects: 'retrieve',
    bundleVersion: 1,
    read: ({ one, type, findings }) => readDepth(one(), type, findings),
  }),
  headers: row({
    element: 'header',
    label: 'headers',
    affects: 'retrieve',
    bundleVersion: 1,
    read: readHeaders,
    dataOf: (headers, publish) =>
      headers.map(({ name, value, isSecret }) => publish(`${name}: ${isSecret ? HIDDEN : value}`)),
  }),
  signing: row({
    element: 'signer',
    companions: ['signature', 'checksums'],
    affects: 'retrieve',
    bundleVersion: 2,
    read: ({ section, type, addressOf, findings }) => readSigning(section, type, addressOf, findings),
    // Who signed is part of what was retrieved.
    dataOf: () => true,
  }),
  maxSize: row({
    element: 'maxSize',
    affects: undefined,
    bundleVersion: 1,
    read: ({ section, findings }) => readSize(section.optional('maxSize'), findings),
  }),
  /** Globs from the top of the source's tree: paths that a source leaves out, or that a patch set does not change. */
  excludes: row<readonly string[]>({
    element: 'exclude',
    label: 'excludes',
    affects: 'tree',
    bundleVersion: 2,
    read: ({ all, findings }) => [...new Set(all().flatMap((value) => readGlob('exclude', value, findings) ?? []))],
    dataOf: (globs, publish) => globs.map(publish),
  }),
};

const OF_SOURCE = {
  extract: row({
    element: 'extract',
    affects: 'tree',
    bundleVersion: 1,
    read: ({ section }) => section.flag('extract'),
  }),
  strip: row({
    element: 'strip',
    affects: 'tree',
    bundleVersion: 1,
    read: ({ section }) => section.count('strip'),
    dataOf: ({ count }) => count,
  }),
  version: row({
    element: 'version',
    label: 'version',
    affects: 'records',
    bundleVersion: 1,
    holdsVersion: true,
    read: ({ one }) => one()?.text,
  }),
  license: row({
    element: 'license',
    label: 'license',
    affects: 'records',
    bundleVersion: 1,
    read: ({ one }) => one()?.text,
  }),
  supplier: row({
    element: 'supplier',
    label: 'supplier',
    affects: 'records',
    bundleVersion: 3,
    read: ({ one }) => one()?.text,
    dataOf: (name, publish) => publish(name),
  }),
  /** Globs of licence texts besides those with the usual names. */
  licenseFiles: row<readonly Value[]>({
    element: 'licenseFile',
    affects: 'records',
    bundleVersion: 2,
    isReadFromTree: true,
    read: ({ all, findings }) =>
      all().flatMap((value) => {
        const text = readGlob('licenseFile', value, findings);
        return text ? { ...value, text } : [];
      }),
    dataOf: (globs) => globs.map(({ text }) => text),
  }),
  /** Whole, with the version filled in. */
  cpes: row({
    element: 'cpe',
    label: 'cpe',
    affects: 'records',
    bundleVersion: 2,
    holdsVersion: true,
    read: ({ all, version, findings }) => readCpes(all(), version, findings),
  }),
  purl: row({
    element: 'purl',
    label: 'purl',
    affects: 'records',
    bundleVersion: 2,
    holdsVersion: true,
    read: ({ one, version, findings }) => readPurl(one(), version, findings),
    // A qualifier may be a URL, whose credentials cannot be found once it is encoded.
    dataOf: (purl, publish) => publish(mapQualifiers(purl, publish)),
  }),
  prefetches: row({
    element: 'prefetch',
    label: 'prefetch',
    affects: 'scripts',
    bundleVersion: 4,
    read: readPrefetches,
    dataOf: (all) => all.map(({ type, lockFile }) => (lockFile ? `${type} ${lockFile}` : type)),
  }),
};

const OF_PATCH_SET = {
  prefix: row({
    element: 'prefix',
    label: 'prefix',
    affects: 'tree',
    bundleVersion: 1,
    read: ({ section }) => section.count('prefix'),
    dataOf: ({ count }) => count,
  }),
  /** Whether a file that a patch empties, without deleting it, stays. */
  keepEmpty: row({
    element: 'keepEmpty',
    label: 'keepEmpty',
    affects: 'tree',
    bundleVersion: 2,
    read: ({ section }) => section.flag('keepEmpty'),
    dataOf: (isKept) => isKept || undefined,
  }),
  fixes: row({
    element: 'fixes',
    affects: 'records',
    bundleVersion: 2,
    isReadFromTree: true,
    read: ({ section, expand, findings }) => readClaims(section, expand, findings),
    dataOf: (claims) => claims.map(({ id, file }) => [id, file]),
  }),
};

type ValueOf<Row> = Row extends Setting<infer T> ? T : never;
type Values<Rows> = {
  readonly [Key in keyof Rows as undefined extends ValueOf<Rows[Key]> ? never : Key]: ValueOf<Rows[Key]>;
} & { readonly [Key in keyof Rows as undefined extends ValueOf<Rows[Key]> ? Key : never]?: ValueOf<Rows[Key]> };

export type SharedSettings = Values<typeof SHARED>;
export type SourceSettings = Values<typeof OF_SOURCE>;
export type PatchSetSettings = Values<typeof OF_PATCH_SET>;

export const SETTINGS: Readonly<Record<Location['kind'], Readonly<Record<string, Setting>>>> = {
  source: { ...SHARED, ...OF_SOURCE },
  patch: { ...SHARED, ...OF_PATCH_SET },
};

export interface SetSetting {
  readonly key: string;
  readonly row: Setting;
  readonly affects?: Stage;
  readonly data: unknown;
}

/** The settings that a source or patch set has. One that is left out is in no digest, so a new row changes no key. */
export function settingsOf(location: Location, publish = (text: string): string => text): SetSetting[] {
  return Object.entries(SETTINGS[location.kind]).flatMap(([key, row]) => {
    const value = (location as unknown as Record<string, NonNullable<unknown> | undefined>)[key];
    if (value === undefined || (Array.isArray(value) && value.length === 0)) return [];
    const data = row.dataOf ? row.dataOf(value, publish) : value;
    const affects = typeof row.affects === 'function' ? row.affects(location as object) : row.affects;
    return data === undefined ? [] : { key, row, affects, data };
  });
}
