import { array, check, integer, is, number, object, pipe, record, string } from 'valibot';
import { MANIFEST_SCHEMA, RELATIVE_PATH, type Manifest } from '../records/manifest.js';
import type { MemberLists } from '../records/members.js';
import { isFileName } from '../sources/pin.js';
import { readStored, type Format } from '../system/stored.js';
import { RETRIEVED } from '../workspace/state-schemas.js';
import type { Retrieved } from '../workspace/state.js';

export const BUNDLE_FORMAT: Format = {
  name: 'source bundle',
  version: 1,
  cure: 'get the bundle again, or make it with `buildcreator bundle`',
};

/** The one top folder of a bundle, and what it holds beside `src/` and `patch/`. */
export const BUNDLE_TOP = 'source-bundle';
export const BUNDLE_INDEX = 'bundle.json';
export const BUNDLE_PROJECT = 'project';

type Texts = Readonly<Record<string, string>>;

export interface BundleIndex {
  readonly formatVersion: number;
  readonly tool: string;
  /** Paths in `project/`: where the command ran, the config, and the files of each `<include>`. */
  readonly cwd: string;
  readonly config: string;
  readonly includes: readonly (readonly string[])[];
  readonly defines: Texts;
  /** The environment variables that values in the config read. */
  readonly configEnv: Texts;
  readonly umask: number;
  /** The names of the variables whose values were left out. */
  readonly withheld: readonly string[];
  readonly retrieved: Readonly<Record<'source' | 'patch', Readonly<Record<string, Retrieved>>>>;
  readonly releases: readonly { readonly manifest: Manifest; readonly archives: MemberLists }[];
}

const texts = record(string(), string());
const copies = record(pipe(string(), check<string>(isFileName)), RETRIEVED);
const SCHEMA = object({
  cwd: RELATIVE_PATH,
  config: RELATIVE_PATH,
  includes: array(array(RELATIVE_PATH)),
  defines: texts,
  configEnv: texts,
  umask: pipe(number(), integer()),
  withheld: array(string()),
  retrieved: object({ source: copies, patch: copies }),
  releases: array(object({ manifest: MANIFEST_SCHEMA, archives: record(string(), array(object({ path: string() }))) })),
});

export function readBundleIndex(file: string): BundleIndex | undefined {
  return readStored<BundleIndex>(file, BUNDLE_FORMAT, (data) => is(SCHEMA, data));
}
