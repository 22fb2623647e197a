import { isManifest, type Manifest } from '../records/manifest.js';
import type { MemberLists } from '../records/members.js';
import { isFileName, isPin } from '../sources/pin.js';
import { isPlainRelative } from '../system/paths.js';
import { isRecord, readStored, type Format } from '../system/stored.js';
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

export function readBundleIndex(file: string): BundleIndex | undefined {
  const isPath = (path: unknown): boolean => typeof path === 'string' && isPlainRelative(path);
  const isList = (list: unknown, isItem: (item: unknown) => boolean): boolean =>
    Array.isArray(list) && list.every(isItem);
  const isCopies = (copies: unknown): boolean =>
    isRecord(copies) &&
    Object.entries(copies).every(
      ([name, record]) => isFileName(name) && isRecord(record) && isPin(record.pin) && isRecord(record.definition),
    );
  return readStored<BundleIndex>(
    file,
    BUNDLE_FORMAT,
    ({ cwd, config, includes, defines, configEnv, umask, withheld, retrieved, releases }) =>
      [cwd, config].every(isPath) &&
      isList(includes, (files) => isList(files, isPath)) &&
      [defines, configEnv].every(isRecord) &&
      Number.isInteger(umask) &&
      Array.isArray(withheld) &&
      isRecord(retrieved) &&
      [retrieved.source, retrieved.patch].every(isCopies) &&
      isList(
        releases,
        (release) =>
          isRecord(release) && isRecord(release.manifest) && isManifest(release.manifest) && isRecord(release.archives),
      ),
  );
}
