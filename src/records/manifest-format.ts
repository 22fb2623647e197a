// The manifest as a stored format.
import { array, boolean, check, custom, is, object, optional, pipe, record, regex, string } from 'valibot';
import { isPin } from '../sources/pin.js';
import { isPlainRelative } from '../system/paths.js';
import { readStored, type Format } from '../system/stored.js';
import type { Manifest } from './manifest.js';

export const MANIFEST_FORMAT: Format = {
  name: 'release manifest',
  version: 1,
  cure: 'it was changed, or written by something else: get the release again',
};

const texts = record(string(), string());
const names = array(string());
const origin = {
  name: string(),
  type: string(),
  url: string(),
  pin: custom(isPin),
  signedBy: optional(names),
  excludes: optional(names),
  headers: optional(names),
};
const digests = array(object({ name: string(), sha256: string() }));
const patches = array(object({ name: string(), sha256: string(), fixes: optional(names) }));
const library = object({
  type: string(),
  name: string(),
  version: string(),
  purl: string(),
  digests: optional(names),
  licenses: optional(names),
});
const sources = array(
  object({
    ...origin,
    cpes: optional(names),
    licenseFiles: optional(digests),
    patchSets: array(object({ ...origin, files: patches })),
    libraries: optional(array(library)),
  }),
);
const sandbox = optional(
  object({ used: boolean(), network: boolean(), mounts: optional(texts), caches: optional(names) }),
);
export const RELATIVE_PATH = pipe(string(), check(isPlainRelative));
export const LAYOUT_FIELDS = {
  modes: optional(record(string(), pipe(string(), regex(/^[0-7]{1,4}$/)))),
  emptyFolders: optional(array(RELATIVE_PATH)),
};
export const MANIFEST_SCHEMA = object({
  ...LAYOUT_FIELDS,
  tool: string(),
  rules: optional(string()),
  build: string(),
  version: optional(string()),
  supplier: optional(string()),
  sources,
  neededBuilds: optional(
    array(
      object({ name: string(), manifest: string(), sources: names, needs: names, sandbox, files: optional(texts) }),
    ),
  ),
  neededSources: optional(sources),
  variables: texts,
  otherValues: optional(record(string(), array(string()))),
  scripts: texts,
  dependencies: object({ files: texts, env: texts, releases: texts }),
  newerFiles: optional(array(names)),
  sandbox,
  prefix: optional(object({ path: string(), deleted: optional(names) })),
  hostLibraries: optional(names),
  architecture: optional(string()),
  glibc: optional(string()),
  packages: optional(
    array(object({ path: RELATIVE_PATH, name: string(), version: string(), depends: optional(names) })),
  ),
  tests: optional(array(object({ name: string(), result: string() }))),
  workspacePathIn: optional(names),
  files: array(object({ path: RELATIVE_PATH, kind: string(), sha256: string() })),
});

export const readManifest = (file: string): Manifest | undefined =>
  readStored<Manifest>(file, MANIFEST_FORMAT, (data) => is(MANIFEST_SCHEMA, data));
