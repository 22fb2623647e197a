import { rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Config } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { isFolder, lookAt, move, writeWhole } from '../system/files.js';
import { isInside, realPath, shownPath } from '../system/paths.js';
import { jsonText } from '../system/stored.js';
import { namesIn } from '../system/tree.js';
import type { Holding } from './owned.js';
import { treeKey, treesOf, WORKSPACE_FORMAT, type Workspace } from './workspace.js';

/** The folders that the original made too. */
const ORIGINAL = ['src', 'patch', 'build', 'release'];
export const TOP_FOLDERS = [...ORIGINAL, 'previous', 'isolated', 'logs'];

/** The names that a workspace has folders for. */
interface Names {
  readonly source?: readonly string[];
  readonly patch?: readonly string[];
  readonly trees?: readonly string[];
  readonly kept?: readonly string[];
  readonly builds?: readonly string[];
}

interface KnownHolding extends Holding {
  /** Whether the state file describes a finished folder. An earlier release left no other proof. */
  isDescribed(): boolean;
}

export function holdingsOf(workspace: Workspace, names: Names): KnownHolding[] {
  const { retrieved, trees, kept, releases } = workspace;
  const each = (
    list: readonly string[] | undefined,
    store: { fileOf(name: string): string; get(name: string): unknown },
    pathsOf: (name: string) => string[],
    isDescribed = (name: string): boolean => store.get(name) !== undefined,
  ): KnownHolding[] =>
    [...new Set(list)].map((name) => ({
      stateFile: store.fileOf(name),
      paths: pathsOf(name),
      isDescribed: () => isDescribed(name),
    }));
  const treeFolder = (key: string): string =>
    key.includes(',') ? workspace.isolated(key.split(',')[1]!) : workspace.tree(key);
  return [
    ...each(names.source, retrieved.source, (name) => [workspace.pristine({ kind: 'source', name })]),
    ...each(names.patch, retrieved.patch, (name) => [workspace.pristine({ kind: 'patch', name })]),
    ...each(names.trees, trees, (key) => [treeFolder(key), workspace.previous(key)]),
    ...each(names.kept, kept, (name) => [workspace.previous(name)]),
    ...each(
      names.builds,
      workspace.releaseFiles,
      (name) => [workspace.release(name), workspace.isolated(name)],
      (name) => releases.hasSucceeded(name),
    ),
    // Logs outlast both a failure and `clean`.
    ...each(names.builds, workspace.releaseFiles, (name) => workspace.logs(name)),
  ];
}

function namesInConfig({ sources, patchSets, builds }: Config): Names {
  const named = (items: readonly { name: string }[]): string[] => items.map(({ name }) => name);
  const trees = [...named(sources), ...builds.flatMap(treesOf).map(treeKey)];
  return { source: named(sources), patch: named(patchSets), trees, builds: named(builds) };
}

function namesInState({ retrieved, trees, kept, releases }: Workspace): Names {
  const [source, patch] = [retrieved.source.names(), retrieved.patch.names()];
  return { source, patch, trees: trees.names(), kept: kept.names(), builds: releases.names() };
}

/**
 * After this, whatever lies at a path that the config or a state file names is ours, so any step may replace it.
 * If it throws, nothing has been changed.
 */
export async function takeOwnership(job: Job, config: Config, workspace: Workspace): Promise<void> {
  const { owned } = workspace;
  const [isMarked, hasList] = [workspace.isMarked(), owned.load()];
  const stored = holdingsOf(workspace, namesInState(workspace));
  const proven = hasList ? owned.unnoted(stored) : stored.filter((holding) => holding.isDescribed());
  const made = new Set(proven.flatMap(({ paths }) => paths));
  const isOthers = (path: string): boolean => {
    const stats = lookAt(path);
    if (!stats || owned.has(path)) return false;
    return stats.isSymbolicLink() || !(made.has(path) || (stats.isDirectory() && namesIn(path).length === 0));
  };
  const named = holdingsOf(workspace, namesInConfig(config));
  const inTheWay = [...new Set(named.flatMap(({ paths }) => paths))].filter(isOthers);
  const isOlder = !hasList && (isMarked || isOriginals(config));
  const refused = isOlder ? inTheWay.filter((path) => lookAt(path)!.isSymbolicLink()) : inTheWay;
  if (refused.length > 0) throw refusal(config, refused, isMarked);

  const mark = (): void => writeWhole(workspace.marker, jsonText({ formatVersion: WORKSPACE_FORMAT.version }));
  // A marked workspace without a list is an older one, so after a kill the next run goes on with the moving.
  if (isOlder && !isMarked) mark();
  for (const path of inTheWay) await moveAside(job, config, workspace, path);
  // Someone has put a folder where the config no longer has one. Without its state file, no step will look there.
  const inConfig = new Set(named.map(({ stateFile }) => stateFile));
  const lost = stored.filter(({ stateFile, paths }) => !inConfig.has(stateFile) && paths.some(isOthers));
  for (const { stateFile } of lost) rmSync(stateFile, { force: true });
  owned.note((hasList ? proven : stored).filter((holding) => !lost.includes(holding)));
  if (!isOlder && !isMarked) mark();
}

/** As a run ends. */
export function noteWhatWasMade(workspace: Workspace): void {
  workspace.owned.note(workspace.owned.unnoted(holdingsOf(workspace, namesInState(workspace))));
}

function refusal({ cwd, root, rootAt }: Config, paths: readonly string[], isMarked: boolean): BuildError {
  const shown = paths.map((path) => shownPath(cwd, path));
  const them = paths.length === 1 ? 'it' : 'them';
  const why = isMarked
    ? `buildcreator did not make ${them}`
    : `${shownPath(cwd, root)} is not a workspace that buildcreator made`;
  return new BuildError('bad-root', `${listOf(shown, 5)} would be replaced, but ${why}`, {
    at: rootAt,
    hint: `nothing was changed; move ${them} away, or name an empty or new folder in <environment><root>`,
  });
}

/** The original left no mark, so only the shape can tell. That is why its folders are moved aside and not deleted. */
function isOriginals({ root, scope }: Config): boolean {
  const visible = (folder: string): string[] =>
    isFolder(folder) ? namesIn(folder).filter((name) => !name.startsWith('.')) : [];
  const names = visible(root);
  const present = ORIGINAL.filter((name) => names.includes(name));
  const children = present.flatMap((name) => visible(join(root, name)).map((each) => join(root, name, each)));
  if (!present.includes('src') || !children.every(isFolder) || lookAt(join(root, '.git'))) return false;
  // People do leave notes in builder/, but then more of the rest has to fit.
  if (names.length === present.length) return present.length > 1;
  return !scope.variables.has('root') && present.includes('build') && present.includes('release');
}

/** A build tree goes where `patch` would put it. Nothing ever deletes what is in set-aside/. */
async function moveAside(job: Job, { cwd, sources }: Config, workspace: Workspace, path: string): Promise<void> {
  const tree = sources.find(({ name }) => workspace.tree(name) === path && !lookAt(workspace.previous(name)));
  const first = tree
    ? workspace.previous(tree.name)
    : join(workspace.root, 'set-aside', relative(workspace.root, path));
  let target = first;
  for (let number = 2; lookAt(target); number++) target = `${first}~${number}`;
  if (tree) workspace.kept.set(tree.name, { holds: 'unknown' });
  await move(job, path, target);
  job.warn({
    code: 'moved-aside',
    message: `nothing says who made ${shownPath(cwd, path)}, so it has been moved to ${shownPath(cwd, target)}`,
  });
}

/** A local source, or a repository that one is cloned from, must not lie among the folders that we replace. */
export function refuseSourcesInside({ root, sources, patchSets }: Config): void {
  let ours: string[] | undefined;
  for (const location of [...sources, ...patchSets].filter(({ bundled }) => !bundled)) {
    for (const { url, shown } of location.addresses) {
      const local = localPathOf(url);
      if (local === undefined) continue;
      const path = realPath(local);
      ours ??= [...TOP_FOLDERS, '.buildcreator'].map((name) => realPath(join(root, name)));
      if (path !== realPath(root) && !ours.some((folder) => isInside(folder, path))) continue;
      throw new BuildError('bad-root', `${shown} lies in the workspace, where it would be deleted`, {
        at: location.urlAt,
        hint: 'move it out, or name another <root>',
      });
    }
  }
}

function localPathOf(url: string): string | undefined {
  if (!/^file:\/\//i.test(url)) return url.startsWith('/') ? url : undefined;
  try {
    return fileURLToPath(url);
  } catch {
    // git and svn take a % that starts no escape as it is.
    return url.replace(/^file:\/\/[^/]*/i, '');
  }
}
