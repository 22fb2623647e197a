import { array, boolean, check, integer, is, number, object, optional, picklist, pipe, record, string } from 'valibot';
import type { RecipeFiles } from '../../config/model.js';
import type { Layout } from '../../records/layout.js';
import { LAYOUT_FIELDS, MANIFEST_SCHEMA, RELATIVE_PATH } from '../../records/manifest-format.js';
import { RECORD_NAMES, type Manifest } from '../../records/manifest.js';
import type { MemberLists } from '../../records/members.js';
import { isFileName } from '../../sources/pin.js';
import { isRecord, parseOrNothing, readIfThere, readStored, type Format } from '../../system/stored.js';
import { RETRIEVED } from '../../workspace/state-schemas.js';
import type { Retrieved } from '../../workspace/state.js';

const BUNDLE_FORMAT: Format = {
  name: 'source bundle',
  version: 4,
  cure: 'get the bundle again, or make it with `buildcreator bundle`',
};

/** The one top folder of a bundle, and what it holds beside `src/` and `patch/`. */
export const BUNDLE_TOP = 'source-bundle';
export const BUNDLE_INDEX = 'bundle.json';
export const BUNDLE_PROJECT = 'project';
export const BUNDLE_RECORDS = 'records';

type Texts = Readonly<Record<string, string>>;

export interface BundleIndex {
  readonly formatVersion: number;
  readonly tool: string;
  /** Paths in `project/`: where the command ran, the config, and the files of each `<include>`. */
  readonly cwd: string;
  readonly config: string;
  readonly includes: readonly (readonly string[])[];
  /** The recipes that it needs, each after those that it imports. */
  readonly recipes?: readonly RecipeFiles[];
  readonly defines: Texts;
  /** The environment variables that values in the config read. */
  readonly configEnv: Texts;
  readonly umask: number;
  /** The names of the variables whose values were left out. */
  readonly withheld: readonly string[];
  /** The paths in `project/` of the declared files that were left out. */
  readonly secretFiles?: readonly string[];
  readonly retrieved: Readonly<Record<'source' | 'patch', Readonly<Record<string, Retrieved>>>>;
  /** The images that it names but does not hold. */
  readonly leftOut?: Readonly<Record<string, Retrieved>>;
  /** It was made with `--sandbox`. */
  readonly isSandboxed?: boolean;
  /** Each task, as `release lib`, if its builds alone would run them in another order. */
  readonly order?: readonly string[];
  readonly releases: readonly BundledRelease[];
}

/** A bundle of version 0.1.0 has no `layout` and no `records`. */
export interface BundledRelease {
  readonly manifest: Manifest;
  readonly archives: MemberLists;
  /** Unlike the manifest, it gives every mode other than 644 and 755, whatever the umask was. */
  readonly layout?: Layout;
  /** For a release that another build needs, the names of its files in `records/<build>/`. */
  readonly records?: readonly string[];
}

const texts = record(string(), string());
const copies = record(pipe(string(), check<string>(isFileName)), RETRIEVED);
const SCHEMA = object({
  tool: string(),
  cwd: RELATIVE_PATH,
  config: RELATIVE_PATH,
  includes: array(array(RELATIVE_PATH)),
  recipes: optional(
    array(object({ file: RELATIVE_PATH, importedBy: array(RELATIVE_PATH), includes: array(array(RELATIVE_PATH)) })),
  ),
  defines: texts,
  configEnv: texts,
  umask: pipe(number(), integer()),
  withheld: array(string()),
  secretFiles: optional(array(RELATIVE_PATH)),
  retrieved: object({ source: copies, patch: copies }),
  leftOut: optional(copies),
  isSandboxed: optional(boolean()),
  order: optional(array(string())),
  releases: array(
    object({
      manifest: MANIFEST_SCHEMA,
      archives: record(string(), array(object({ path: string() }))),
      layout: optional(object(LAYOUT_FIELDS)),
      records: optional(array(picklist(RECORD_NAMES))),
    }),
  ),
});

/** The same recipes, with each path in another form. */
export const recipesAt = (recipes: readonly RecipeFiles[], pathOf: (file: string) => string): RecipeFiles[] =>
  recipes.map(({ file, importedBy, includes }) => ({
    file: pathOf(file),
    importedBy: importedBy.map((each) => pathOf(each)),
    includes: includes.map((files) => files.map((each) => pathOf(each))),
  }));

export function readBundleIndex(file: string): BundleIndex | undefined {
  // Every version has the same fields.
  const stated = parseOrNothing(readIfThere(file));
  const version = [1, 2, 3].find((each) => isRecord(stated) && stated.formatVersion === each) ?? BUNDLE_FORMAT.version;
  return readStored<BundleIndex>(file, { ...BUNDLE_FORMAT, version }, (data) => is(SCHEMA, data));
}
