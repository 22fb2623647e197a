import type { Build } from '../config/model.js';
import type { Job } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import { predictedVisibleDigests, type ReleaseFacts } from '../inputs/needed-release.js';
import { withNeedsAsTheyAre } from '../inputs/resolve.js';
import { peekFiles } from '../stages/cache/files.js';
import type { Project } from '../workspace/project.js';
import type { BuiltFiles } from '../workspace/state.js';
import { decide, decideOnKeptFiles, filesOfGroup, type Decision } from './decision.js';
import type { Group } from './groups.js';
import { keysOfFinish, resolveForReuse, storesOf, type Caches } from './incremental.js';

/** What `full --incremental` would do with each group. */
export async function predictDecisions(
  job: Job,
  project: Project,
  groups: readonly Group[],
  now: RunFacts,
  identity: string,
  caches: Caches,
): Promise<Map<Group, Decision>> {
  const { config, workspace } = project;
  const decisions = new Map<Group, Decision>();
  /** What is known of each release that will not stay as it is. */
  const replaced = new Map<string, ReleaseFacts>();
  const awaited = new Set<Build>();
  const facts: RunFacts = {
    ...now,
    released: async (build) => replaced.get(build.name) ?? now.released(build),
    awaitsPrefix: ({ needs }) => needs.some((need) => awaited.has(need)),
  };
  const finishedAnew = (
    build: Build,
    files: BuiltFiles,
    before: ReleaseFacts | undefined,
    hasSameOutputs: boolean,
  ): ReleaseFacts => ({
    visible: predictedVisibleDigests(config, build, files, before?.visible, { hasSameOutputs, origins: now.retrieved }),
  });
  for (const group of groups) {
    const resolved = await resolveForReuse(job, project, group, facts, identity, caches);
    const decision = await decide(project, resolved, facts);
    const cached =
      decision.action === 'restore'
        ? await peekFiles(job, workspace, filesOfGroup(resolved), storesOf(caches))
        : undefined;
    decisions.set(group, decision.action === 'restore' && !cached ? { ...decision, action: 'redo' } : decision);
    const keepsFiles = decision.action !== 'restore' && decision.action !== 'redo';
    for (const each of resolved.resolved) {
      const { build } = each;
      const { name } = build;
      if (!keepsFiles || facts.awaitsPrefix!(build)) awaited.add(build);
      if (keepsFiles) {
        const { action } = decideOnKeptFiles(workspace, each, facts);
        const { files } = workspace.releases.get(name)!;
        if (action !== 'keep')
          replaced.set(name, finishedAnew(build, files!, await now.released(build), action !== 'repack'));
      } else if (cached) {
        const { files, finished } = cached[name]!;
        const { all, outputs } = keysOfFinish(await withNeedsAsTheyAre(each, facts));
        replaced.set(
          name,
          all === finished?.all
            ? finished.facts
            : finishedAnew(build, files, finished?.facts, outputs === finished?.outputs),
        );
      } else replaced.set(name, {});
    }
  }
  return decisions;
}
