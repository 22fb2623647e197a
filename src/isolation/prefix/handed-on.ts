// A finished build keeps no prefix. For `release`, a shell or a test, that is made again from the releases.
import { join } from 'node:path';
import { array, is, object, optional, string, type InferOutput } from 'valibot';
import type { Build } from '../../config/model.js';
import { allNeedsOf } from '../../config/needs.js';
import { writeWhole } from '../../system/files.js';
import { digestOf, isIntact, sealOf } from '../../system/hash.js';
import { parseOrNothing, readIfThere } from '../../system/stored.js';
import { modeOf, type Entry } from '../../system/tree.js';
import { SEAL } from '../../workspace/state-schemas.js';
import type { Workspace } from '../../workspace/workspace.js';
import { placePrefix } from './copies.js';
import { finalPrefixOf, ownEntries, prefixPartOf } from './layers.js';

/** `ground` is a digest of what the prefix started with, and `seal` that of the build's own part. */
const NOTE = object({ ground: string(), seal: SEAL, deleted: optional(array(string())) });
type Note = InferOutput<typeof NOTE>;

const fileOf = (workspace: Workspace, { name }: Build): string => join(workspace.savedPrefix(name), 'handed-on.json');

function noteOf(workspace: Workspace, build: Build): Note | undefined {
  const note = parseOrNothing(readIfThere(fileOf(workspace, build)));
  return is(NOTE, note) ? note : undefined;
}

function groundOf({ releases }: Workspace, build: Build): string {
  const finished = [...allNeedsOf(build)].map(({ name }) => releases.get(name)?.done);
  return digestOf(finished.map((done) => done?.handover?.prefix ?? done?.seal.digest));
}

/** `released` is all in the build's release folder. */
export async function noteHandedOn(
  workspace: Workspace,
  build: Build,
  released: readonly Entry[],
  deleted: readonly string[] | undefined,
): Promise<void> {
  const seal = await sealOf(prefixPartOf(released), 'linked');
  writeWhole(fileOf(workspace, build), JSON.stringify({ ground: groundOf(workspace, build), seal, deleted }));
}

/** Whether the releases still give the prefix that the build's scripts left. */
export async function canRestorePrefix(workspace: Workspace, build: Build): Promise<boolean> {
  const note = noteOf(workspace, build);
  return (
    note?.ground === groundOf(workspace, build) &&
    isIntact(() => ownEntries(workspace, build), { ...note.seal, modes: 'linked' })
  );
}

export async function restorePrefix(workspace: Workspace, build: Build, folder: string): Promise<void> {
  const prefix = await finalPrefixOf(workspace, build, noteOf(workspace, build)!.deleted);
  const wanted = [...prefix.values()].map((each) => (each.by === build ? { ...each, mode: modeOf(each.entry) } : each));
  await placePrefix(workspace, build, wanted, folder);
}
