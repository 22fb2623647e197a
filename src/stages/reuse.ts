import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BuildError, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { SIGNATURE } from '../records/manifest.js';
import { lookAt, move, writeWhole } from '../system/files.js';
import { hashTree, sealOf } from '../system/hash.js';
import { isInside } from '../system/paths.js';
import { entryAt, scan } from '../system/tree.js';
import { VERSION } from '../system/version.js';
import { snapshotOf, type Item } from '../workspace/snapshot.js';
import type { Inputs, Released } from '../workspace/state.js';
import { archivePaths } from './archives.js';
import { clean } from './clean.js';
import type { Group } from './groups.js';
import { changesBetween, inputsDigest, inputsOf, releaseInput, type RunFacts } from './inputs.js';
import { artefactsAmong, isReleaseIntact, removeRecords, scanRelease } from './release-folder.js';
import type { LockedProject, Project } from '../workspace/project.js';

/** A place that keeps trees by key: the local cache, or a remote one. */
export interface Store {
  readonly name: string;
  readonly isReadOnly?: boolean;
  restore(key: string, into: string, job: Job): Promise<readonly Item[] | undefined>;
  store(key: string, items: readonly Item[], fileOf: (item: Item) => string, job: Job): Promise<void>;
}

/** Beside the release folders in a stored result: which of their files are our records. No build has this name. */
const RECORDS_FILE = '.records.json';

export async function groupInputs(project: Project, group: Group, facts: RunFacts, platform: string): Promise<Inputs> {
  const inputs: Record<string, string> = {
    'the list of builds that share its trees': JSON.stringify(group.builds.map(({ name }) => name).join(' ')),
    'the platform': JSON.stringify(platform),
    'the umask': JSON.stringify(process.umask().toString(8).padStart(3, '0')),
    'the version of buildcreator': JSON.stringify(VERSION),
  };
  for (const build of group.builds) Object.assign(inputs, await inputsOf(project, build, 'release', facts));
  for (const { name } of group.builds) delete inputs[releaseInput(name)];
  return inputs;
}

export const LOCAL_PLATFORM = `${process.platform} ${process.arch}`;

/** Only release folders are kept and restored. */
export function writesOutside(project: Project, group: Group, { values }: RunFacts): boolean {
  return group.builds.some((build) =>
    build.archives.some(
      (archive) => !isInside(project.workspace.release(build.name), archivePaths(project, build, archive, values).to),
    ),
  );
}

/** Why a group's release folders are not what these inputs give. Empty if they are. */
export async function reasonsToRedo(
  project: Project,
  group: Group,
  inputs: Inputs,
  facts: RunFacts,
): Promise<string[]> {
  if (writesOutside(project, group, facts)) return ['an archive is written outside the release folder'];
  const reasons = new Set<string>();
  for (const { name } of group.builds) {
    const released = project.workspace.releases.get(name);
    if (!released?.group) reasons.add(`${name} has not been made by \`full\` here`);
    else for (const change of changesBetween(released.group.inputs, inputs)) reasons.add(change);
  }
  for (const { name } of reasons.size === 0 ? group.builds : []) {
    const done = project.workspace.releases.get(name)?.done;
    if (!done?.isFresh)
      reasons.add(
        done
          ? `${name} was last released by a single target, or beside a failure`
          : `the release of ${name} is gone or unfinished`,
      );
    else if (!(await isReleaseIntact(project.workspace, name)))
      reasons.add(`the release folder of ${name} has been changed`);
  }
  return [...reasons];
}

/** Notes that a group's release folders are what these inputs give from fresh trees. */
export function markFresh({ workspace }: Project, group: Group, inputs: Inputs): void {
  const builds = group.builds.map(({ name }) => name);
  for (const name of builds) {
    const released = workspace.releases.get(name)!;
    workspace.releases.set(name, {
      ...released,
      group: { builds, inputs },
      done: { ...released.done!, isFresh: true },
    });
  }
}

/** Plain `full` would leave no signature of an earlier run. Returns whether there was one. */
export async function dropSignatures({ workspace }: Project, group: Group): Promise<boolean> {
  const signed = group.builds.filter(({ name }) => lookAt(join(workspace.release(name), SIGNATURE)));
  for (const { name } of signed) await removeRecords(workspace, name, [SIGNATURE]);
  return signed.some(({ name }) => !lookAt(join(workspace.release(name), SIGNATURE)));
}

/** A store that fails costs time, never the release. */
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

export async function storeGroup(
  job: Job,
  { workspace, scratch }: LockedProject,
  group: Group,
  inputs: Inputs,
  stores: readonly Store[],
): Promise<void> {
  if (stores.length === 0) return;
  const records: Record<string, Released['records']> = {};
  const entries = [];
  for (const { name } of group.builds) {
    const released = workspace.releases.get(name)!;
    const inside = scanRelease(workspace, name);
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
    await orWarn(job, `${group.name} could not be put in ${store.name}`, () =>
      store.store(inputsDigest(inputs), items!, fileOf, job),
    );
}

/** Replaces a group's release folders with a stored result, if the store has one. */
export async function restoreGroup(
  job: Job,
  project: LockedProject,
  group: Group,
  inputs: Inputs,
  facts: RunFacts,
  store: Store,
): Promise<boolean> {
  const { workspace, scratch } = project;
  const folder = scratch.folder();
  const names = group.builds.map(({ name }) => name);
  const records = await orWarn(job, `${group.name} could not be had from ${store.name}`, async () => {
    const items = await store.restore(inputsDigest(inputs), folder, job);
    const has = (path: string, kind: string): boolean =>
      items?.some((item) => item.path === path && item.kind === kind) ?? false;
    if (!has(RECORDS_FILE, 'file') || !names.every((name) => has(name, 'folder'))) return undefined;
    return JSON.parse(readFileSync(join(folder, RECORDS_FILE), 'utf8')) as Record<string, Released['records']>;
  });
  if (!records) return false;
  await clean(project, { trees: [], builds: names });
  for (const { build, script } of group.tasks) {
    if (script === 'build') continue;
    const { name } = build;
    workspace.releases.set(name, { records: records[name] });
    await move(job, join(folder, name), workspace.release(name));
    const entries = scan(workspace.release(name));
    const done = {
      inputs: await inputsOf(project, build, 'release', facts),
      isFresh: false,
      seal: await sealOf(entries),
      artefacts: await artefactsAmong(entries, records[name]),
    };
    workspace.releases.set(name, { records: records[name], done });
  }
  markFresh(project, group, inputs);
  return true;
}
