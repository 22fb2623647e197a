import { join } from 'node:path';
import { array, object, string } from 'valibot';
import type { FetchedFile, Library } from '../sources/prefetch/ecosystem.js';
import { StateStore } from './state.js';
import type { Workspace } from './workspace.js';

/** The libraries of a source, once all their files are in its folder. */
export interface StoredLibraries {
  /** A digest of all that decides the list. */
  readonly key: string;
  readonly files: readonly FetchedFile[];
  readonly bundled: readonly Library[];
}

const STORED = object({
  key: string(),
  files: array(object({ type: string(), path: string(), sha256: string(), digests: array(string()) })),
  bundled: array(object({ purl: string() })),
});

export const librariesState = ({ own }: Workspace): StateStore<StoredLibraries> =>
  new StateStore(join(own, 'library-lists'), join(own, 'tmp'), STORED);

/** It has a folder for each type. */
export const librariesFolder = ({ own }: Workspace, source: string): string => join(own, 'libraries', source);
