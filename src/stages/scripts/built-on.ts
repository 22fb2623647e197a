// make does not know that a library in the prefix has changed, so objects in a tree can be older than the records say.
import type { Build } from '../../config/model.js';
import { scriptsOf } from '../../config/tasks.js';
import { BuildError } from '../../events/error.js';
import type { RunFacts } from '../../inputs/facts.js';
import { readInputs, storedInputs, subjectOf, type Input } from '../../inputs/kinds.js';
import { neededInputs } from '../../inputs/needs.js';
import { ranOnTheseTrees, treeIds } from '../../inputs/succeeded.js';
import { isolationOf } from '../../isolation/choose.js';
import { allSourcesOf } from '../../records/manifest.js';
import { manifestOfRelease } from '../../records/stack.js';
import { digestOf } from '../../system/hash.js';
import type { Project } from '../../workspace/project.js';

/** What a build's objects take from the builds under it. */
async function groundOf(project: Project, build: Build, facts: RunFacts): Promise<Input[]> {
  const { workspace } = project;
  const isolation = isolationOf(build);
  if (!isolation.seesWorkspace)
    return (await neededInputs(await isolation.viewOf(project, undefined), facts)).filter(isGround);
  // A whole release changes with its records, and with each hand edit. Only its sources and patches are claimed.
  return build.needs.map(({ name }) => {
    const manifest = manifestOfRelease(workspace, name);
    const sources = (manifest ? allSourcesOf(manifest) : []).map(({ treeDigest, patchSets }) => [
      treeDigest,
      patchSets.map(({ files }) => files.map(({ sha256 }) => sha256)),
    ]);
    return { kind: 'release', name, value: digestOf(sources) };
  });
}

const isGround = ({ kind }: Input): boolean => kind === 'release' || kind === 'prefix';

/** Before a build's first task. Throws if its trees hold what an earlier script built on another release. */
export async function checkGround(project: Project, build: Build, facts: RunFacts): Promise<void> {
  const { workspace } = project;
  if (build.needs.length === 0 || build.sources.length === 0 || scriptsOf(build).length === 0) return;
  const [before, now] = [workspace.builtOn.get(build.name), await groundOf(project, build, facts)];
  const earlier = before && ranOnTheseTrees(before, workspace, build) ? readInputs(before.inputs) : [];
  const changed = now.find((input) =>
    earlier.some((each) => subjectOf(each) === subjectOf(input) && each.value !== input.value),
  );
  if (changed)
    throw new BuildError(
      'stale-tree',
      `the release of ${changed.name} has changed since ${build.name} was built on it in these trees`,
      {
        at: build.at,
        hint: `its old objects could ship under the new records; run \`buildcreator full ${build.name}\`, or \`buildcreator --incremental\`, which keeps hand edits aside`,
      },
    );
  workspace.builtOn.set(build.name, { inputs: storedInputs(now), trees: treeIds(workspace, build) });
}
