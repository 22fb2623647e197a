import type { Config } from '../config/model.js';
import type { Job } from '../events/job.js';
import { predictGroups, GroupRun, type Decision } from '../pipeline/group-run.js';
import { predictedFacts } from '../pipeline/facts.js';
import { checkNames, chosen } from '../pipeline/names.js';
import { readLock } from '../records/lock-file.js';
import { groupsOf, withDependencies } from '../stages/groups.js';
import { LOCAL_PLATFORM } from '../stages/reuse.js';
import type { Cache } from '../workspace/cache.js';
import { viewWorkspace } from '../workspace/open.js';

/** What `full --incremental` would do, for the groups that hold these builds and those that they need. */
export async function why(
  job: Job,
  config: Config,
  names: readonly string[],
  cache: Cache,
  platform = LOCAL_PLATFORM,
): Promise<Decision[]> {
  checkNames(config, names, ['build']);
  const project = { config, workspace: viewWorkspace(config) };
  const facts = await predictedFacts(job, project, readLock(config));
  const asked = withDependencies(config, chosen(config.builds, names));
  // A build is explained with the companions that it was last made with, or else as `full NAME` would make it.
  const companions = asked.flatMap(({ name }) => project.workspace.releases.get(name)?.group?.builds ?? name);
  const builds = withDependencies(config, [...asked, ...config.builds.filter(({ name }) => companions.includes(name))]);
  return predictGroups(
    project,
    groupsOf(builds).map((group) => new GroupRun(group, facts, { cache }, true, platform)),
  );
}
