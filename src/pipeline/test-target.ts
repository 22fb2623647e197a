// The target `test`, which runs no script of a build.
import type { Build } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import { changesBetween } from '../inputs/input.js';
import { inputsOf, readInputs } from '../inputs/kinds.js';
import { orAsMadeOnline } from '../inputs/offline.js';
import { resolveBuild, type ResolvedBuild } from '../inputs/resolve.js';
import { needsShellForValues } from '../script/formula.js';
import { finishAgain } from '../stages/results/finish.js';
import { mayBeEdited } from '../stages/tree/hand-edits.js';
import { openImage } from '../stages/scripts/open.js';
import { hasBuiltTrees } from '../stages/test/results.js';
import type { LockedProject } from '../workspace/project.js';
import { decideOnKeptFiles } from './decision.js';

function refuse(build: string, message: string, detail?: string): never {
  throw new BuildError('release-stale', message, {
    detail,
    hint: `run \`buildcreator --incremental ${build}\`, with the same -D`,
  });
}

/** A build whose files are there and are those of today's config. */
export async function releaseToTest(
  job: Job,
  project: LockedProject,
  build: Build,
  facts: RunFacts,
): Promise<ResolvedBuild> {
  const { workspace } = project;
  const { name } = build;
  const unfinished = build.needs.find((need) => !workspace.releases.get(need.name)?.done);
  if (unfinished) refuse(name, `${name} needs ${unfinished.name}, which has no finished release`);
  const { files } = workspace.releases.get(name) ?? {};
  if (!files || !(await workspace.releases.hasFiles(name)))
    return refuse(name, `${name} has no release to test, or it has been changed`);
  if (needsShellForValues(build.scope)) await openImage(job, project, build, facts);
  const changesIn = ({ inputs }: ResolvedBuild): string[] =>
    changesBetween(readInputs(files.inputs), inputsOf('files', inputs));
  const resolved = await orAsMadeOnline(
    [build],
    facts,
    (taken) => resolveBuild(project, build, taken),
    (each) => changesIn(each).length === 0,
  );
  const changes = changesIn(resolved);
  if (changes.length > 0) refuse(name, `the release of ${name} was made from other inputs`, changes.join('\n'));
  return resolved;
}

/** Brings its outputs up to date, and takes away records that its tests will change. */
export async function readyForTests(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  facts: RunFacts,
): Promise<void> {
  const { workspace } = project;
  const { build } = resolved;
  const { name } = build;
  const files = workspace.releases.get(name)!.files!;
  const isEdited =
    files.hasFreshTrees &&
    build.tests.some(({ installs }) => installs.length === 0) &&
    (await hasBuiltTrees(project, build)) &&
    mayBeEdited(project, build);
  if (isEdited) {
    // Its records then say, as after any single target, that the trees may hold hand edits.
    workspace.releases.hasBuilt(name, { ...files, hasFreshTrees: false, isFresh: false });
  }
  const isCurrent = !isEdited && decideOnKeptFiles(workspace, resolved, facts).action === 'keep';
  if (!isCurrent && !(await finishAgain(job, project, resolved, facts)))
    refuse(name, `the archives of ${name} need its scripts to run again`);
}
