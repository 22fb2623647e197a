import { coversStack } from '../compat/manifest.js';
import { pinText } from '../sources/pin.js';
import { compareValues, type ValueChange } from './compare.js';
import type { Layout } from './layout.js';
import type { Manifest } from './manifest.js';

type Facts = readonly (readonly [name: string, value: string])[];

interface Row {
  /** What the field says, each fact under the name that a reader sees. */
  factsOf(manifest: Manifest): Facts;
  /** The field is part of what was made, so a rebuild in which it differs is not identical. */
  readonly isResult?: boolean;
}

function named<T>(values: Readonly<Record<string, T>> | undefined, nameOf: (key: string) => string): Facts {
  return Object.entries(values ?? {}).map(([key, value]) => [
    nameOf(key),
    typeof value === 'string' ? value : JSON.stringify(value),
  ]);
}

/** These have a comparison of their own, or only name the manifest. */
type Elsewhere =
  | 'formatVersion'
  | 'tool'
  | 'rules'
  | 'build'
  | 'sources'
  | 'neededSources'
  | 'variables'
  | 'files'
  | 'workspacePathIn'
  | keyof Layout;

/** How `diff` and `rebuild` compare each other field. A new field of the manifest does not compile without a row. */
const ROWS: Readonly<Record<Exclude<keyof Manifest, Elsewhere>, Row>> = {
  version: { factsOf: ({ version }) => (version === undefined ? [] : [['version', version]]) },
  supplier: { factsOf: ({ supplier }) => (supplier === undefined ? [] : [['supplier', supplier]]) },
  trees: { factsOf: ({ trees }) => [['state of the trees', trees]] },
  scripts: { factsOf: ({ scripts }) => named(scripts, (key) => `${key} script`) },
  dependencies: {
    factsOf: ({ dependencies: { files, env, releases } }) => [
      ...named(files, (key) => `file ${key}`),
      ...named(env, (key) => `environment variable ${key}`),
      ...named(releases, (key) => `release of ${key}`),
    ],
  },
  newerFiles: {
    factsOf: ({ newerFiles }) =>
      newerFiles
        ? [
            [
              'order in time of the declared files',
              ['the rest', ...newerFiles.map((paths) => paths.join(', '))].join(' < '),
            ],
          ]
        : [],
  },
  neededBuilds: {
    factsOf: ({ neededBuilds = [] }) => neededBuilds.map(({ name, manifest }) => [`release of ${name}`, manifest]),
  },
  sandbox: {
    factsOf: ({ sandbox }) => {
      if (!sandbox) return [];
      const { used, network, hostTools, image, mounts, caches = [] } = sandbox;
      return [
        ['sandbox', used ? 'on' : 'off'],
        ['network', network ? 'open' : 'closed'],
        ...named(hostTools ? { hostTools } : {}, () => "host's set of tools"),
        ...named(image && { [image.name]: pinText(image.pin) }, (key) => `image ${key}`),
        ...named(mounts, (key) => `mount ${key}`),
        ...caches.map((path) => [`cache ${path}`, 'shared'] as const),
      ];
    },
  },
  prefix: {
    factsOf: ({ prefix }) =>
      prefix
        ? [
            ['prefix', prefix.path],
            ...(prefix.deleted ?? []).map((path) => [`${path} in the prefix`, 'deleted'] as const),
          ]
        : [],
    isResult: true,
  },
  hostLibraries: {
    factsOf: ({ hostLibraries = [] }) => hostLibraries.map((name) => [`host library ${name}`, 'required']),
  },
  architecture: { factsOf: ({ architecture }) => (architecture ? [['architecture', architecture]] : []) },
  glibc: { factsOf: ({ glibc }) => (glibc ? [['oldest glibc', glibc]] : []) },
  // Their paths hold the version, so they go by name and format.
  packages: {
    factsOf: ({ packages = [] }) =>
      packages.flatMap(({ name, format, version, depends = [], base }) => [
        [`version of the ${format} ${name}`, version] as const,
        ...depends.map((each) => [`dependency of the ${format} ${name} on ${each}`, 'required'] as const),
        ...named(base && { [base.name]: pinText(base.pin) }, (key) => `base ${key} of the image ${name}`),
      ]),
  },
  tests: {
    factsOf: ({ tests = [] }) =>
      tests.map(({ name, result, owners }) => [`test ${name}`, owners ? `${result}, owners ${owners}` : result]),
  },
  otherValues: { factsOf: ({ otherValues }) => named(otherValues, (key) => `other values of ${key}`) },
};

/** Two manifests as deep as both go, so that what only one of them records is not taken for a change. */
export function toSameDepth(before: Manifest, after: Manifest): [Manifest, Manifest] {
  const flat = (manifest: Manifest): Manifest => ({ ...manifest, neededBuilds: undefined, neededSources: undefined });
  return coversStack(before) && coversStack(after) ? [before, after] : [flat(before), flat(after)];
}

function compareRows(rows: readonly Row[], before: Manifest, after: Manifest): ValueChange[] {
  const factsOf = (manifest: Manifest): Record<string, string> =>
    Object.fromEntries(rows.flatMap((row) => row.factsOf(manifest)));
  const [old, now] = toSameDepth(before, after);
  return compareValues(factsOf(old), factsOf(now));
}

export function compareFields(before: Manifest, after: Manifest): ValueChange[] {
  return compareRows(Object.values(ROWS), before, after);
}

export function haveSameResultFields(before: Manifest, after: Manifest): boolean {
  const rows = Object.values(ROWS).filter(({ isResult }) => isResult);
  return compareRows(rows, before, after).length === 0;
}
