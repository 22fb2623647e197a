// The files of a group's builds in a cache: their release folders without outputs and records.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { is, object, optional, record, string } from 'valibot';
import type { Build } from '../../config/model.js';
import { lastTaskOf } from '../../config/tasks.js';
import type { Job } from '../../events/job.js';
import type { ReleaseFacts } from '../../inputs/needed-release.js';
import { inputsOf } from '../../inputs/kinds.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { successOf } from '../../inputs/succeeded.js';
import { move, writeWhole } from '../../system/files.js';
import { parseOrNothing } from '../../system/stored.js';
import { hasKeptSources, sealKeptSources } from '../../workspace/kept-sources.js';
import { entryAt, scan, type Entry } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import { snapshotOf, type Item, type Store } from '../../workspace/snapshot.js';
import { AUDIT, BUILT_FILES } from '../../workspace/state-schemas.js';
import type { Audit, BuiltFiles } from '../../workspace/state.js';
import { Workspace } from '../../workspace/workspace.js';
import { clean } from '../clean.js';
import { keyIn, keysFor, orWarn } from './stores.js';

/** Beside the release folders in an entry: what the workspace's state says of each. No build has this name. */
const STATE_FILE = '.state.json';

/** There too: the sources that a build has kept for debug symbols. */
const sourcesOf = (build: string): string => `.sources-${build}`;

/** What a cache knows of a build's files. */
export interface CachedBuild {
  readonly files: BuiltFiles;
  readonly audit?: Audit;
  /** For `why`: the release as it was first finished, and the keys of the inputs that it was finished with. */
  readonly finished?: { readonly outputs: string; readonly all: string; readonly facts: ReleaseFacts };
}

const STATES = record(
  string(),
  object({
    files: BUILT_FILES,
    audit: optional(AUDIT),
    finished: optional(object({ outputs: string(), all: string(), facts: object({}) })),
  }),
);

/** A group's files under their key. A build comes after those that it needs. */
export interface GroupFiles {
  readonly key: string;
  readonly name: string;
  readonly builds: readonly Build[];
}

function statesIn(text: string, { builds }: GroupFiles): Record<string, CachedBuild> | undefined {
  const states = parseOrNothing(text);
  const isSound =
    is(STATES, states) && builds.every(({ name, sources }) => states[name]?.files.sources.length === sources.length);
  return isSound ? (states as unknown as Record<string, CachedBuild>) : undefined;
}

export function keyToStore({ key, builds }: GroupFiles, workspace: Workspace): string {
  return builds.some(({ name }) => workspace.releases.get(name)?.files?.madeIn) ? keyIn(workspace, key) : key;
}

/** `finishedOf` says what a build was finished with, if it has been. */
export async function storeFiles(
  job: Job,
  { workspace, scratch }: LockedProject,
  group: GroupFiles,
  stores: readonly Store[],
  finishedOf: (build: Build) => Promise<CachedBuild['finished']>,
): Promise<void> {
  const states: Record<string, CachedBuild> = {};
  const entries: Entry[][] = [];
  for (const build of group.builds) {
    const { name } = build;
    // Another script may have written here since.
    if (!(await workspace.releases.hasFiles(name))) return;
    const { files, outputs } = workspace.releases.get(name)!;
    const { digest, isReusable, hasFreshTrees, sources, prefix, workspacePathIn, keptSources, executor } = files!;
    states[name] = {
      files: { digest, isReusable, hasFreshTrees, sources, prefix, workspacePathIn, keptSources, executor },
      audit: outputs?.audit,
      finished: await finishedOf(build),
    };
    if (keptSources) {
      const [folder, top] = [workspace.keptSources(name), sourcesOf(name)];
      if (!(await hasKeptSources(workspace, name))) return;
      entries.push(
        [entryAt(folder, top)],
        scan(folder).map((entry) => ({ ...entry, path: `${top}/${entry.path}` })),
      );
    }
    const inside = workspace.releases.without(name, ['records', 'outputs']);
    entries.push(
      [entryAt(workspace.release(name), name)],
      inside.map((entry) => ({ ...entry, path: `${name}/${entry.path}` })),
    );
  }
  const note = join(scratch.folder(), STATE_FILE);
  writeWhole(note, JSON.stringify(states));
  const items = await snapshotOf([entryAt(note, STATE_FILE), ...entries.flat()], ({ path }) => path.split('/')[0]!);
  const fileOf = ({ path }: Item): string => {
    const owner = group.builds.find(({ name }) => path.startsWith(`${sourcesOf(name)}/`))?.name;
    if (owner) return workspace.keptSources(owner) + path.slice(sourcesOf(owner).length);
    return path === STATE_FILE ? note : `${workspace.release('')}/${path}`;
  };
  for (const store of items ? stores : [])
    await orWarn(job, `${group.name} could not be put in ${store.name}`, () =>
      store.store(keyToStore(group, workspace), items!, fileOf, job),
    );
}

/** What one of these stores knows of each build. It changes nothing. */
export async function peekFiles(
  job: Job,
  workspace: Workspace,
  group: GroupFiles,
  stores: readonly Store[],
): Promise<Record<string, CachedBuild> | undefined> {
  for (const store of stores) {
    for (const key of keysFor(workspace, group.key, group.builds)) {
      const found = await orWarn(job, `${group.name} could not be looked up in ${store.name}`, () =>
        store.peek(key, STATE_FILE, job),
      );
      const states = found && statesIn(found.text, group);
      if (states) return states;
    }
  }
  return undefined;
}

/** Replaces the release folders with the stored files, if the store has them. `builds` gives each its inputs. */
export async function restoreFiles(
  job: Job,
  project: LockedProject,
  group: GroupFiles,
  builds: readonly ResolvedBuild[],
  store: Store,
): Promise<boolean> {
  const { workspace, scratch } = project;
  const names = group.builds.map(({ name }) => name);
  for (const key of keysFor(workspace, group.key, group.builds)) {
    const folder = scratch.folder();
    const states = await orWarn(job, `${group.name} could not be had from ${store.name}`, async () => {
      const items = await store.restore(key, folder, job);
      const has = (path: string, kind: string): boolean =>
        items?.some((item) => item.path === path && item.kind === kind) ?? false;
      if (!has(STATE_FILE, 'file') || !names.every((name) => has(name, 'folder'))) return undefined;
      if (group.builds.some(({ name, keepsSources }) => keepsSources && !has(sourcesOf(name), 'folder')))
        return undefined;
      return statesIn(readFileSync(join(folder, STATE_FILE), 'utf8'), group);
    });
    if (!states) continue;
    await clean(project, { trees: [], builds: names });
    for (const { build, inputs } of builds) {
      const { files, audit } = states[build.name]!;
      workspace.releases.expectRecords(build.name, undefined);
      await move(job, join(folder, build.name), workspace.release(build.name));
      await scratch.discard(workspace.keptSources(build.name));
      if (build.keepsSources) {
        await move(job, join(folder, sourcesOf(build.name)), workspace.keptSources(build.name));
        await sealKeptSources(workspace, build.name);
      }
      workspace.releases.expectOutputs(build.name, { archives: [], folders: [], audit });
      workspace.releases.hasBuilt(build.name, {
        ...files,
        ...successOf(lastTaskOf(build), inputsOf('files', inputs)),
        madeIn: key === group.key ? undefined : workspace.root,
        isExplained: true,
        isFresh: false,
      });
    }
    return true;
  }
  return false;
}
