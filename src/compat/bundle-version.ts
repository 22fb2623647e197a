// A bundle gets the lowest version whose reader would pass over nothing in it, and so rebuild the same release.
import type { Build, Config } from '../config/model.js';
import { settingsOf } from '../config/settings.js';
import { scriptsOf, writesNotices, writesStamp } from '../config/tasks.js';
import { isSecretIn } from '../config/secrets.js';
import { HIDDEN } from '../events/secrets.js';
import type { Manifest } from '../records/manifest.js';
import { rulesOf } from './rules.js';

/** The elements outside a source or patch set that came after version 1, each under the element that holds it. */
const ELEMENTS: Readonly<Record<string, number>> = {
  'builder/sandbox': 2,
  'builder/installPrefix': 2,
  'builder/variants': 2,
  'builder/supplier': 3,
  'builder/import': 4,
  'build/script': 2,
  'build/archive': 2,
  'build/environment': 2,
  'build/test': 3,
  'build/timeout': 3,
  'build/debugSymbols': 3,
  'build/package': 4,
  'build/tool': 4,
};

/** What else came later. */
const FEATURES: readonly (readonly [version: number, isUsed: (build: Build, manifest: Manifest) => boolean])[] = [
  [2, (build) => scriptsOf(build).some(writesNotices)],
  [3, (build, manifest) => scriptsOf(build).some(writesNotices) && rulesOf([manifest]).findsMoreLicenses],
  [2, ({ sources }) => sources.some(({ definition }) => definition.type === 'oci')],
  [2, (_, { sandbox }) => sandbox !== undefined],
  // Many rules have changed what a sandboxed script gets and how its files are packed, and no manifest says which mattered.
  [3, (_, manifest) => manifest.sandbox !== undefined && rulesOf([manifest]).keepsModesAndLinks],
  [3, ({ archives }) => archives.some(({ to }) => /\.[jw]ar$/.test(to.text))],
  [3, ({ archives }) => archives.some(({ isRelocatable }) => isRelocatable)],
  // A value that a rebuild has to ask for.
  [
    3,
    ({ scope }, { dependencies: { env } }) =>
      Object.keys(env).some((name) => env[name] === HIDDEN && !isSecretIn(scope, name)),
  ],
  // A stamp that lists the sources of needed builds.
  [2, (build, { neededSources }) => neededSources !== undefined && scriptsOf(build).some(writesStamp)],
];

export function bundleVersionOf(
  config: Config,
  releases: readonly (readonly [Build, Manifest])[],
  order: readonly string[] | undefined,
  secretFiles: readonly string[],
): number {
  const locations = releases.flatMap(([{ sources }]) => sources.flatMap((source) => [source, ...source.patchSets]));
  return Math.max(
    config.hasMarks || order || secretFiles.length > 0 ? 3 : 1,
    ...config.elements.map((element) => ELEMENTS[element] ?? 1),
    ...locations.flatMap((location) => settingsOf(location).map(({ row }) => row.bundleVersion)),
    ...FEATURES.flatMap(([version, isUsed]) => (releases.some((release) => isUsed(...release)) ? version : [])),
  );
}
