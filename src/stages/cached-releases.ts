import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { is, object, optional, record, string, type InferOutput } from 'valibot';
import type { Build } from '../config/model.js';
import { BuildError, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import type { ReleaseFacts } from '../inputs/handover.js';
import { resolveBuild } from '../inputs/resolve.js';
import { storedInputs } from '../inputs/v1.js';
import { MANIFEST } from '../records/manifest.js';
import { move, writeWhole } from '../system/files.js';
import { digestOf, isIntact } from '../system/hash.js';
import { parseOrNothing } from '../system/stored.js';
import { entryAt } from '../system/tree.js';
import type { LockedProject } from '../workspace/project.js';
import { SIGNATURE } from '../workspace/release-state.js';
import { digestOfFolder, snapshotOf, type Item, type Store } from '../workspace/snapshot.js';
import { HANDOVER } from '../workspace/state-schemas.js';
import { Workspace } from '../workspace/workspace.js';
import { clean } from './clean.js';

/** Beside the release folders in a stored result: what the workspace's state says of each. No build has this name. */
const STATE_FILE = '.state.json';

const STATES = record(string(), object({ records: record(string(), string()), handover: optional(HANDOVER) }));
type States = InferOutput<typeof STATES>;

function statesIn(text: string, { builds }: Result): States | undefined {
  const states = parseOrNothing(text);
  return is(STATES, states) && builds.every(({ name }) => Object.hasOwn(states, name)) ? states : undefined;
}

/** A result that holds the path of the workspace that made it is stored under a key that only that workspace has. */
export const keysOf = ({ key }: Result, { root }: Workspace): [anywhere: string, here: string] => [
  key,
  digestOf([key, root]),
];

export function keyToStore(result: Result, workspace: Workspace): string {
  return keysOf(result, workspace)[
    result.builds.some(({ name }) => workspace.releases.get(name)?.done?.madeIn) ? 1 : 0
  ];
}

/** A group's result under its key. A build comes after those that it needs. */
export interface Result {
  readonly key: string;
  readonly name: string;
  readonly builds: readonly Build[];
}

/** A store that fails only costs time, so its failure is a warning. */
async function orWarn<T>(job: Job, what: string, action: () => Promise<T>): Promise<T | undefined> {
  try {
    return await action();
  } catch (error) {
    job.signal.throwIfAborted();
    job.warn({
      code: 'cache',
      message: `${what}: ${messageOf(error)}`,
      hint: error instanceof BuildError ? error.problems[0]?.hint : undefined,
    });
    return undefined;
  }
}

export async function storeReleases(
  job: Job,
  { workspace, scratch }: LockedProject,
  result: Result,
  stores: readonly Store[],
): Promise<void> {
  if (stores.length === 0) return;
  const states: States = {};
  const entries = [];
  for (const { name } of result.builds) {
    const released = workspace.releases.get(name)!;
    const inside = [...workspace.releases.walk(name)];
    // Another script has written here since.
    if (!(await isIntact(() => inside, released.done!.seal))) return;
    const records = Object.fromEntries(Object.entries(released.records ?? {}).filter(([file]) => file !== SIGNATURE));
    states[name] = { records, handover: released.done!.handover };
    entries.push(
      [entryAt(workspace.release(name), name)],
      inside.map((entry) => ({ ...entry, path: `${name}/${entry.path}` })),
    );
  }
  const note = join(scratch.folder(), STATE_FILE);
  writeWhole(note, JSON.stringify(states));
  const items = await snapshotOf([entryAt(note, STATE_FILE), ...entries.flat()]);
  const fileOf = ({ path }: Item): string => (path === STATE_FILE ? note : `${workspace.release('')}/${path}`);
  for (const store of items ? stores : [])
    await orWarn(job, `${result.name} could not be put in ${store.name}`, () =>
      store.store(keyToStore(result, workspace), items!, fileOf, job),
    );
}

/** What each release would be if it were restored from one of these stores. It changes nothing. */
export async function peekReleases(
  job: Job,
  workspace: Workspace,
  result: Result,
  stores: readonly Store[],
): Promise<Map<string, ReleaseFacts> | undefined> {
  for (const store of stores) {
    for (const key of keysOf(result, workspace)) {
      const found = await orWarn(job, `${result.name} could not be looked up in ${store.name}`, () =>
        store.peek(key, STATE_FILE, job),
      );
      const states = found && statesIn(found.text, result);
      if (!states) continue;
      return new Map(
        Object.entries(states).map(([name, { records, handover }]) => {
          const digest = digestOfFolder(found.items, name);
          return [name, { digest, manifest: records[MANIFEST] ?? digest, handover }];
        }),
      );
    }
  }
  return undefined;
}

/** Replaces the release folders with a stored result, if the store has one. */
export async function restoreReleases(
  job: Job,
  project: LockedProject,
  result: Result,
  facts: RunFacts,
  store: Store,
): Promise<boolean> {
  for (const key of keysOf(result, project.workspace))
    if (await restoreFrom(job, project, result, facts, store, key)) return true;
  return false;
}

async function restoreFrom(
  job: Job,
  project: LockedProject,
  result: Result,
  facts: RunFacts,
  store: Store,
  key: string,
): Promise<boolean> {
  const { workspace, scratch } = project;
  const folder = scratch.folder();
  const names = result.builds.map(({ name }) => name);
  const states = await orWarn(job, `${result.name} could not be had from ${store.name}`, async () => {
    const items = await store.restore(key, folder, job);
    const has = (path: string, kind: string): boolean =>
      items?.some((item) => item.path === path && item.kind === kind) ?? false;
    if (!has(STATE_FILE, 'file') || !names.every((name) => has(name, 'folder'))) return undefined;
    return statesIn(readFileSync(join(folder, STATE_FILE), 'utf8'), result);
  });
  if (!states) return false;
  await clean(project, { trees: [], builds: names });
  for (const build of result.builds) {
    const { name } = build;
    workspace.releases.expectRecords(name, states[name]!.records);
    await move(job, join(folder, name), workspace.release(name));
    await workspace.releases.finish(name, {
      inputs: storedInputs((await resolveBuild(project, build, facts)).inputs),
      handover: states[name]!.handover,
      madeIn: key === result.key ? undefined : workspace.root,
    });
  }
  return true;
}
