// Maven has no lock file, so `lock` runs the builds that use it, in a workspace aside, and notes what they download.
import type { Build, Source } from '../config/model.js';
import { hasMaven } from '../config/prefetch.js';
import { stepName } from '../events/job.js';
import { listOf } from '../events/wording.js';
import type { RunFacts } from '../inputs/facts.js';
import { stockAside } from '../isolation/prefix/stock.js';
import type { MavenRecorder } from '../stages/libraries/maven-recorder.js';
import type { PrefetchOptions } from '../stages/libraries/obtain.js';
import { shareRetrieved, workspaceAside } from '../workspace/aside.js';
import type { Project } from '../workspace/project.js';
import type { AddStep, Step } from './step.js';

export const mavenBuildsOf = ({ builds }: Project['config']): Build[] =>
  builds.filter(({ sources }) => sources.some(hasMaven));

/** Such a test may run Maven, which then wants more files. */
export const testsWithMaven = (builds: readonly Build[]): boolean =>
  builds.some(({ tests }) => tests.some(({ system }) => system.sources.some(hasMaven)));

/** For each source, the sha256 or the text of each file. */
export type MavenPins = ReadonlyMap<Source, Readonly<Record<string, string>>>;

/** `planFull` gives the steps of `full` for these builds, and adds those that retrieve their sources. */
export function mavenSteps(
  { config, workspace: real }: Project,
  options: PrefetchOptions,
  add: AddStep,
  planFull: (aside: Project, builds: readonly Build[], mirrorOf: RunFacts['mavenMirrorOf']) => readonly Step[],
): Step<MavenPins> {
  const [builds, workspace] = [mavenBuildsOf(config), workspaceAside(real)];
  let recorder: MavenRecorder | undefined;
  const started = add({
    ...stepName('listen', ''),
    needs: [],
    isQuiet: true,
    run: async (job, project) => {
      job.note(
        `Maven has no lock file, so this builds ${listOf(builds.map(({ name }) => name))} once with the network, to see what it downloads; the result is thrown away`,
      );
      await project.scratch.discard(workspace.root);
      shareRetrieved(real, workspace);
      stockAside(job, { ...project, workspace });
      const { recordMaven } = await import('../stages/libraries/maven-recorder.js');
      recorder = await recordMaven(job, project, builds, options);
    },
  });
  const steps = planFull({ config, workspace }, builds, (build) => recorder?.mirrorOf(build));
  for (const step of steps) {
    const { run, needs, isQuiet, stage } = step;
    const aside: Step['run'] = (job, project, earlier) => run(job, { ...project, workspace }, earlier);
    add(Object.assign(step, { run: aside, needs: [started, ...needs], isQuiet: isQuiet || stage === 'clean' }));
  }
  // A file that could not be had says more than Maven's failure does, so it is reported even then.
  const closed = add({
    ...stepName('download', 'for Maven'),
    needs: [started],
    after: steps,
    isQuiet: true,
    isFinal: true,
    run: () => recorder!.close(),
  });
  return add({
    ...stepName('list', 'the files of Maven'),
    needs: [closed, ...steps],
    isQuiet: true,
    run: async (_job, { scratch }) => {
      const pins = recorder!.pinsAfter(workspace);
      await scratch.discard(workspace.root);
      return pins;
    },
  });
}
