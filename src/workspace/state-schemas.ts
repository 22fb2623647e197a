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

export const TREE = object({
  id: string(),
  origin: object(origin),
  shape: string(),
  applied: array(object({ name: string(), origin: object(origin), files, licenseFiles: optional(files) })),
  licenseFiles: optional(files),
});

export const SEAL = object(seal);

export const HANDOVER = object({
  files: string(),
  prefix: string(),
  stamp: string(),
  notices: string(),
  needs: string(),
});

export const KEPT = object({ holds: picklist(['edits', 'no edits', 'unknown']) });

export const BUILD = object(success);

export const RELEASED = object({
  records: optional(texts),
  group: optional(object({ builds: array(string()), inputs: texts })),
  done: optional(
    object({
      ...success,
      isFresh: boolean(),
      seal: object(seal),
      handover: optional(HANDOVER),
      madeIn: optional(string()),
      artefacts: array(object({ name: string(), size: number(), sha256: string() })),
    }),
  ),
});
