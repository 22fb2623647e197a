import type { Location } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { isSameDefinition } from '../records/lock-file.js';
import { isLocal } from '../sources/fetch.js';
import { describeLocal, findLocal, type LocalFiles } from '../sources/local.js';
import { pinDigest } from '../sources/pin.js';
import type { Fetched, Pin } from '../sources/source-type.js';
import { isFolder } from '../system/files.js';
import { digestOf, fingerprint, hashEntry, hashTree, isIntact, sealOf } from '../system/hash.js';
import { shownPath } from '../system/paths.js';
import { isVersionControl, scan, type Entry } from '../system/tree.js';
import type { Origin, Retrieved } from '../workspace/state.js';
import type { Workspace } from '../workspace/workspace.js';
import type { Project } from '../workspace/project.js';

export const scanPristine = (folder: string): Entry[] => scan(folder, { skip: isVersionControl });
export const localFingerprint = ({ entries, history }: LocalFiles): string | undefined =>
  fingerprint([...entries, ...history]);

export function originOf({ definition, pin, digest, treeDigest, history }: Origin): Origin {
  return { definition, pin, digest, treeDigest, history };
}

export function originDigest({ definition: { type, url, urlDigest, revision }, pin, digest, history }: Origin): string {
  return digestOf([type, url, urlDigest, revision, pinDigest(pin), digest, history]);
}

export async function describe(location: Location, fetched: Fetched, entries: readonly Entry[]): Promise<Retrieved> {
  const seal = await sealOf(entries);
  const files: [string, string][] = [];
  if (location.kind === 'patch')
    for (const entry of entries) if (entry.kind === 'file') files.push([entry.path, await hashEntry(entry)]);
  const treeDigest = await hashTree(entries, 'executable');
  return {
    definition: location.definition,
    ...fetched,
    ...seal,
    treeDigest,
    files: location.kind === 'patch' ? Object.fromEntries(files) : undefined,
  };
}

/** The record of the pristine copy, if that copy is of this definition. */
export function retrievedAs(workspace: Workspace, location: Location): Retrieved | undefined {
  const record = workspace.retrieved[location.kind].get(location.name);
  return record && isSameDefinition(record.definition, location.definition) && isFolder(workspace.pristine(location))
    ? record
    : undefined;
}

/** The same, if `retrieve` would also leave it as it is. */
export async function upToDate(
  workspace: Workspace,
  location: Location,
  pin: Pin | undefined,
): Promise<Retrieved | undefined> {
  const record = retrievedAs(workspace, location);
  if (!record || location.bundled) return record;
  if (!isLocal(location)) return !pin || pinDigest(pin) === pinDigest(record.pin) ? record : undefined;
  const now = localFingerprint(
    await findLocal(location, location.addresses[0], workspace.root).catch(() => ({
      entries: [],
      history: [],
      matches: [],
    })),
  );
  return now !== undefined && now === record.copiedFrom ? record : undefined;
}

/** What `retrieve` would record, where that can be told without fetching or writing anything. */
export async function predicted(
  workspace: Workspace,
  location: Location,
  pin: Pin | undefined,
): Promise<Retrieved | undefined> {
  const record = await upToDate(workspace, location, pin);
  if (record || !isLocal(location)) return record;
  const found = await findLocal(location, location.addresses[0], workspace.root).catch(() => undefined);
  return found && describe(location, await describeLocal(found, found.entries), found.entries);
}

/** The record of a pristine copy that is about to be used, once the copy has been found unaltered. */
export async function checkedPristine({ config, workspace }: Project, location: Location): Promise<Retrieved> {
  const record = retrievedAs(workspace, location);
  if (!record)
    throw new BuildError('not-retrieved', `${location.name} has not been retrieved`, {
      hint: `run \`buildcreator retrieve ${location.name}\``,
    });
  const folder = workspace.pristine(location);
  if (await isIntact(scanPristine(folder), record)) return record;
  throw new BuildError('pristine-altered', `${shownPath(config.cwd, folder)} has been altered since it was retrieved`, {
    hint: `edits belong in the build tree or in a patch; save yours, then run \`buildcreator distclean ${location.name}\``,
  });
}
