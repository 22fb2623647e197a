import type { Config } from '../config/model.js';
import type { Job } from '../events/job.js';
import { foreseeGroups, GroupRun, type Outlook } from '../pipeline/group-run.js';
import { foreseenKnowledge } from '../pipeline/knowledge.js';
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
): Promise<Outlook[]> {
  checkNames(config, names, ['build']);
  const view = { config, workspace: viewWorkspace(config) };
  const known = await foreseenKnowledge(job, view, readLock(config));
  const asked = withDependencies(config, chosen(config.builds, names));
  // A build is explained with the companions that it was last made with, or else as `full NAME` would make it.
  const companions = asked.flatMap(({ name }) => view.workspace.releases.get(name)?.group?.builds ?? name);
  const builds = withDependencies(config, [...asked, ...config.builds.filter(({ name }) => companions.includes(name))]);
  return foreseeGroups(
    view,
    groupsOf(builds).map((group) => new GroupRun(group, known, { cache }, true, platform)),
  );
}
