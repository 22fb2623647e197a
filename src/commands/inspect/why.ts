import type { Config } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { predictedFacts } from '../../inputs/facts.js';
import type { Decision } from '../../pipeline/decision.js';
import { groupsOf, withDependencies } from '../../pipeline/groups.js';
import type { Caches } from '../../pipeline/incremental.js';
import { chosen } from '../../pipeline/names.js';
import { predictDecisions } from '../../pipeline/predict.js';
import type { RunOptions } from '../../pipeline/request.js';
import { LOCAL_IDENTITY, localRunner } from '../../runner/local/runner.js';
import { valuesOn } from '../../runner/runner.js';
import { viewWorkspace } from '../../workspace/open.js';

export type GroupDecision = Decision & { readonly builds: readonly string[] };

/** What `full --incremental` would do, for the groups that hold these builds and those that they need. */
export async function why(
  job: Job,
  config: Config,
  names: readonly string[],
  caches: Caches,
  { offline = false, test }: Pick<RunOptions, 'offline' | 'test'>,
  identity = LOCAL_IDENTITY,
): Promise<GroupDecision[]> {
  const project = { config, workspace: viewWorkspace(config) };
  const facts = await predictedFacts(project, valuesOn(localRunner(), job, project), {
    isOffline: () => offline,
    tests: test === false ? 'skip' : 'run',
  });
  const asked = withDependencies(config, chosen(config.builds, names));
  // A build is explained with the companions that it was last made with, or else as `full NAME` would make it.
  const companions = asked.flatMap(({ name }) => project.workspace.releases.get(name)?.group?.builds ?? name);
  const builds = withDependencies(config, [...asked, ...config.builds.filter(({ name }) => companions.includes(name))]);
  const decisions = await predictDecisions(job, project, groupsOf(builds), facts, identity, caches);
  return [...decisions].map(([group, decision]) => ({ builds: group.builds.map(({ name }) => name), ...decision }));
}
