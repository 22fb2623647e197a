// The shapes of the types in state.ts, checked as each file is read. Fields that are not named here are ignored.
import { array, boolean, custom, number, object, optional, picklist, record, string } from 'valibot';
import { SOURCE_TYPES } from '../config/model.js';
import { isPin } from '../sources/pin.js';

const texts = record(string(), string());
const seal = { digest: string(), fingerprint: optional(string()) };
const origin = {
  definition: object({ type: picklist(SOURCE_TYPES), url: string() }),
  pin: custom(isPin),
  digest: string(),
  treeDigest: string(),
  signedBy: optional(array(string())),
};
const files = array(object({ name: string(), sha256: string() }));
const success = { inputs: texts, trees: optional(texts), otherValues: optional(record(string(), array(string()))) };

const carried = object({ name: string(), content: string() });
export const PROOF = object({
  signature: optional(carried),
  checksums: optional(carried),
  from: string(),
  trust: optional(string()),
  keys: optional(array(carried)),
});

export const RETRIEVED = object({
  ...origin,
  ...seal,
  proof: optional(PROOF),
  floats: boolean(),
  files: optional(texts),
});

const treeFacts = {
  origin: object(origin),
  applied: array(object({ name: string(), origin: object(origin), files, licenseFiles: optional(files) })),
  licenseFiles: optional(files),
  readBy: optional(array(string())),
  libraries: optional(array(object({ purl: string() }))),
};

export const TREE = object({ ...treeFacts, id: string(), shape: string() });

const builtFiles = {
  digest: string(),
  isReusable: boolean(),
  hasFreshTrees: boolean(),
  sources: array(object(treeFacts)),
  prefix: optional(object({ path: string(), deleted: optional(array(string())) })),
  workspacePathIn: array(string()),
  keptSources: optional(string()),
  executor: optional(string()),
};
export const BUILT_FILES = object(builtFiles);
export const AUDIT = object({
  key: string(),
  hostLibraries: array(string()),
  glibc: optional(string()),
  warnings: optional(
    array(object({ code: string(), message: string(), hint: optional(string()), detail: optional(string()) })),
  ),
});

export const SEAL = object(seal);

const VISIBLE_DIGESTS = object({
  files: string(),
  prefix: string(),
  stamp: string(),
  notices: string(),
  needs: string(),
});

export const TEST_RESULT = object({
  key: string(),
  result: picklist(['passed', 'untested']),
  emulator: optional(string()),
  owners: optional(picklist(['untested'])),
});

export const KEPT = object({ holds: picklist(['edits', 'no edits', 'unknown']) });

export const BUILD = object(success);

export const RELEASED = object({
  records: optional(texts),
  group: optional(object({ builds: array(string()), inputs: texts })),
  files: optional(object({ ...builtFiles, ...success, isExplained: boolean(), isFresh: boolean() })),
  outputs: optional(
    object({
      archives: array(object({ path: string(), key: string() })),
      folders: array(string()),
      audit: optional(AUDIT),
      inputs: optional(texts),
    }),
  ),
  tests: optional(record(string(), TEST_RESULT)),
  done: optional(
    object({
      ...success,
      isFresh: boolean(),
      seal: object(seal),
      handover: optional(VISIBLE_DIGESTS),
      madeIn: optional(string()),
      artefacts: array(object({ name: string(), size: number(), sha256: string() })),
    }),
  ),
});
