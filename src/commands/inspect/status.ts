import type { Build, Config } from '../../config/model.js';
import { TASK_NAMES, tasksOfBuild } from '../../config/tasks.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { predictedFacts, type RunFacts } from '../../inputs/facts.js';
import { originDigest } from '../../inputs/pristine.js';
import { resolveBuild } from '../../inputs/resolve.js';
import { changesSince, ranOnTheseTrees } from '../../inputs/succeeded.js';
import { treeState } from '../../inputs/tree-state.js';
import { readRunLog } from '../../pipeline/run-log.js';
import { localRunner } from '../../runner/local/runner.js';
import { valuesOn } from '../../runner/runner.js';
import { isFolder } from '../../system/files.js';
import { mapLimited } from '../../system/limit.js';
import { viewWorkspace } from '../../workspace/open.js';
import type { Project } from '../../workspace/project.js';
import { treeKey, treeName, treesOfSources, type Tree } from '../../workspace/workspace.js';
import { revisionText } from '../upgrade/outdated.js';

export interface SourceStatus {
  readonly name: string;
  /** The isolated build whose private tree this is. */
  readonly build?: string;
  readonly revision?: string;
  readonly stage: 'none' | 'retrieved' | 'prepared' | 'patched';
  /** Why what it has reached no longer holds. Empty if it does. */
  readonly stale: readonly string[];
  /** The stage at which it failed in the last run. */
  readonly failed?: string;
}

export interface BuildStatus {
  readonly name: string;
  readonly stage: 'none' | 'built' | 'released';
  readonly failed?: string;
  readonly stale: readonly string[];
}

export interface Status {
  readonly sources: readonly SourceStatus[];
  readonly builds: readonly BuildStatus[];
}

export async function status(job: Job, config: Config): Promise<Status> {
  const project = { config, workspace: viewWorkspace(config) };
  const facts = await predictedFacts(project, valuesOn(localRunner(), job, project));
  const failures = readRunLog(project.workspace)?.steps.filter(({ outcome }) => outcome === 'failed') ?? [];
  const failedAt = (name: string, ...stages: string[]): string | undefined =>
    failures.find(
      (step) => (step.stage === 'test' ? step.name.split(' ')[0] : step.name) === name && stages.includes(step.stage),
    )?.stage;
  const builds: BuildStatus[] = [];
  for (const build of config.builds)
    builds.push({
      ...(await buildStatus(project, build, facts)),
      failed: failedAt(build.name, ...TASK_NAMES, 'check', 'test', 'remote', 'sign'),
    });
  return {
    sources: treesOfSources(config, config.sources).map((tree) => ({
      ...sourceStatus(project, tree, facts),
      failed: failedAt(treeName(tree), 'prepare', 'patch') ?? failedAt(tree.source.name, 'retrieve', 'update'),
    })),
    builds,
  };
}

export async function statusOfBuilds(job: Job, config: Config, builds: readonly Build[]): Promise<BuildStatus[]> {
  const project = { config, workspace: viewWorkspace(config) };
  const facts = await predictedFacts(project, valuesOn(localRunner(), job, project));
  return mapLimited(builds, 1, (build) => buildStatus(project, build, facts));
}

function sourceStatus({ workspace }: Project, tree: Tree, facts: RunFacts): SourceStatus {
  const { source } = tree;
  const retrieved = isFolder(workspace.pristine(source)) ? workspace.retrieved.source.get(source.name) : undefined;
  const state = treeState(workspace, tree, (location) => facts.retrieved(location));
  const record = state.is === 'missing' ? undefined : workspace.trees.get(treeKey(tree));
  const origin = record?.origin ?? retrieved;
  const row = {
    name: source.name,
    build: tree.owner,
    revision: origin && revisionText({ ...source, definition: origin.definition }, origin.pin),
  };
  if (record) {
    const isPatched =
      state.is === 'current' ? state.unapplied.length === 0 && source.patchSets.length > 0 : record.applied.length > 0;
    return { ...row, stage: isPatched ? 'patched' : 'prepared', stale: state.is === 'stale' ? [state.why] : [] };
  }
  const now = facts.retrieved(source);
  const isStale = retrieved && (!now || originDigest(now) !== originDigest(retrieved));
  return {
    ...row,
    stage: retrieved ? 'retrieved' : 'none',
    stale: isStale ? [`the source ${source.name} has changed`] : [],
  };
}

async function buildStatus(project: Project, build: Build, facts: RunFacts): Promise<BuildStatus> {
  const { name } = build;
  const { workspace } = project;
  const task = tasksOfBuild(build).findLast((each) => workspace.releases.successOf(each));
  // Its files may have come from the cache, and wait for their outputs or tests.
  if (!task) return { name, stage: workspace.releases.get(name)?.files ? 'built' : 'none', stale: [] };
  const success = workspace.releases.successOf(task)!;
  const stale = await resolveBuild(project, build, facts).then(
    (resolved) => changesSince(success, task, resolved, facts),
    (error: unknown) => (error instanceof BuildError ? [error.message] : Promise.reject(error as Error)),
  );
  if (!task.endsBuild && !ranOnTheseTrees(success, workspace, build)) stale.push('a tree has been made anew');
  if (task.endsBuild && !(await workspace.releases.isIntact(name))) stale.push('its release folder has been changed');
  return { name, stage: task.endsBuild ? 'released' : 'built', stale };
}
