import type { Build, Config, Source } from '../config/model.js';
import { hasMaven } from '../config/prefetch.js';
import { settingsOf } from '../config/settings.js';
import { libraryPinsOf, readLock } from '../records/lock-file.js';
import { digestOf } from '../system/hash.js';
import { VERSION } from '../system/version.js';
import { librariesState, type StoredLibraries } from '../workspace/libraries.js';
import type { Project } from '../workspace/project.js';
import type { Input } from './kinds.js';
import { contentDigest, retrievedAs } from './pristine.js';

/** A source and its patches decide its other libraries, by the digests in its own lock files. */
export function libraryInputs(config: Config, { sources }: Build): Input[] {
  return sources.filter(hasMaven).map((source) => ({
    kind: 'mavenFiles',
    name: source.name,
    value: digestOf(libraryPinsOf(readLock(config), source).maven ?? null),
  }));
}

/** Covers all that decides the list of a source's libraries. */
export function librariesKeyOf({ config, workspace }: Project, source: Source): string {
  const parts = [source, ...source.patchSets].map((location) => {
    const copy = retrievedAs(workspace, location);
    const settings = settingsOf(location).filter(({ affects }) => affects === 'tree' || affects === 'scripts');
    return [copy && contentDigest(location, copy), settings.map(({ key, data }) => [key, data])];
  });
  return digestOf([VERSION, parts, libraryPinsOf(readLock(config), source)]);
}

/** The libraries that have been fetched, if they are those of the source as it is today. */
export function currentLibraries(project: Project, source: Source): StoredLibraries | undefined {
  const stored = librariesState(project.workspace).get(source.name);
  return stored?.key === librariesKeyOf(project, source) ? stored : undefined;
}
