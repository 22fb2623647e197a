import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Build } from '../config/model.js';
import { RECORD_NAMES, SIGNATURE } from '../records/manifest.js';
import { isFolder, lookAt, makeFolder } from '../system/files.js';
import { hashEntry, hashFile, isIntact } from '../system/hash.js';
import { scan, type Entry } from '../system/tree.js';
import type { StoredArtefact, Released } from '../workspace/state.js';
import type { Workspace } from '../workspace/workspace.js';

/** Removes those of the records that are still as we wrote them. */
export async function removeRecords(
  workspace: Workspace,
  build: string,
  names: readonly string[] = RECORD_NAMES,
): Promise<void> {
  const { records = {} } = workspace.releases.get(build) ?? {};
  for (const name of names.filter((each) => each in records)) {
    const file = join(workspace.release(build), name);
    if (lookAt(file)?.isFile() && (await hashFile(file)) === records[name]) rmSync(file);
  }
}

/** Before a script: the folder exists, and nothing in it or about it vouches for what the script may change. */
export async function openRelease(workspace: Workspace, { name }: Build): Promise<void> {
  const { group, records } = workspace.releases.get(name) ?? {};
  workspace.releases.set(name, { group, records });
  await removeRecords(workspace, name);
  if (records) workspace.releases.set(name, { group });
  makeFolder(workspace.release(name));
}

/** Our signature is left out, since it is made anew by each run that is asked for one. */
export function scanRelease(
  workspace: Workspace,
  build: string,
  released: Released | undefined = workspace.releases.get(build),
): Entry[] {
  const entries = scan(workspace.release(build));
  return released?.records?.[SIGNATURE] ? entries.filter(({ path }) => path !== SIGNATURE) : entries;
}

export async function isReleaseIntact(workspace: Workspace, build: string): Promise<boolean> {
  const released = workspace.releases.get(build);
  return (
    released?.done !== undefined &&
    isFolder(workspace.release(build)) &&
    isIntact(scanRelease(workspace, build, released), released.done.seal)
  );
}

export async function artefactsAmong(
  entries: readonly Entry[],
  records: Released['records'] = {},
): Promise<StoredArtefact[]> {
  const artefacts: StoredArtefact[] = [];
  for (const entry of entries.filter(
    ({ kind, path }) => kind === 'file' && !path.includes('/') && !Object.hasOwn(records, path),
  )) {
    artefacts.push({ name: entry.path, size: entry.stats.size, sha256: await hashEntry(entry) });
  }
  return artefacts;
}
