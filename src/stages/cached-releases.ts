import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build } from '../config/model.js';
import { BuildError, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import { resolveBuild } from '../inputs/resolve.js';
import { storedInputs } from '../inputs/v1.js';
import { move, writeWhole } from '../system/files.js';
import { hashTree } from '../system/hash.js';
import { entryAt } from '../system/tree.js';
import type { LockedProject } from '../workspace/project.js';
import { SIGNATURE } from '../workspace/release-state.js';
import { snapshotOf, type Item, type Store } from '../workspace/snapshot.js';
import type { Released } from '../workspace/state.js';
import { clean } from './clean.js';

/** Beside the release folders in a stored result: which of their files are our records. No build has this name. */
const RECORDS_FILE = '.records.json';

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
  const records: Record<string, Released['records']> = {};
  const entries = [];
  for (const { name } of result.builds) {
    const released = workspace.releases.get(name)!;
    const inside = workspace.releases.scan(name);
    // Another script has written here since.
    if ((await hashTree(inside)) !== released.done!.seal.digest) return;
    records[name] = Object.fromEntries(Object.entries(released.records ?? {}).filter(([file]) => file !== SIGNATURE));
    entries.push(
      [entryAt(workspace.release(name), name)],
      inside.map((entry) => ({ ...entry, path: `${name}/${entry.path}` })),
    );
  }
  const note = join(scratch.folder(), RECORDS_FILE);
  writeWhole(note, JSON.stringify(records));
  const items = await snapshotOf([entryAt(note, RECORDS_FILE), ...entries.flat()]);
  const fileOf = ({ path }: Item): string => (path === RECORDS_FILE ? note : `${workspace.release('')}/${path}`);
  for (const store of items ? stores : [])
    await orWarn(job, `${result.name} could not be put in ${store.name}`, () =>
      store.store(result.key, items!, fileOf, job),
    );
}

/** Replaces the release folders with a stored result, if the store has one. */
export async function restoreReleases(
  job: Job,
  project: LockedProject,
  result: Result,
  facts: RunFacts,
  store: Store,
): Promise<boolean> {
  const { workspace, scratch } = project;
  const folder = scratch.folder();
  const names = result.builds.map(({ name }) => name);
  const records = await orWarn(job, `${result.name} could not be had from ${store.name}`, async () => {
    const items = await store.restore(result.key, folder, job);
    const has = (path: string, kind: string): boolean =>
      items?.some((item) => item.path === path && item.kind === kind) ?? false;
    if (!has(RECORDS_FILE, 'file') || !names.every((name) => has(name, 'folder'))) return undefined;
    return JSON.parse(readFileSync(join(folder, RECORDS_FILE), 'utf8')) as Record<string, Released['records']>;
  });
  if (!records) return false;
  await clean(project, { trees: [], builds: names });
  for (const build of result.builds) {
    const { name } = build;
    workspace.releases.expectRecords(name, records[name]);
    await move(job, join(folder, name), workspace.release(name));
    await workspace.releases.finish(name, { inputs: storedInputs((await resolveBuild(project, build, facts)).inputs) });
  }
  return true;
}
