import type { Build } from '../config/model.js';
import { stepName } from '../events/job.js';
import type { Group, ScriptTask } from '../stages/groups.js';
import type { RunFacts } from '../stages/inputs.js';
import type { Project } from '../workspace/project.js';
import type { Step } from './step.js';

export interface TaskOptions {
  /** The last step of each of its trees, and whatever else must have succeeded. */
  readonly needs: readonly Step[];
  readonly isFresh: boolean;
  /** It was not asked for, so it runs only if it has not yet succeeded. */
  readonly isImplied?: boolean;
  isClosed?(): boolean;
}

/** Makes the build and release steps, in the order that they are to run. */
export class ScriptSteps {
  private readonly made = new Map<string, Step>();
  private readonly lastOf = new Map<Group | undefined, Step>();

  constructor(
    private readonly project: Project,
    private readonly facts: RunFacts,
    private readonly isSerial: boolean,
    private readonly add: (step: Step) => Step,
  ) {}

  releaseOf(build: string): Step | undefined {
    return this.made.get(`release ${build}`);
  }

  /** Where scripts run one at a time, they start when every source is ready, as in the original. */
  startAfter(steps: readonly Step[]): void {
    if (this.isSerial)
      this.lastOf.set(
        undefined,
        this.add({
          ...stepName('start', ''),
          needs: [],
          after: [...steps],
          isQuiet: true,
          run: () => Promise.resolve(undefined),
        }),
      );
  }

  task({ build, script }: ScriptTask, group: Group, { needs, isFresh, isImplied, isClosed }: TaskOptions): Step {
    const { project, facts } = this;
    const earlier =
      script === 'release'
        ? [this.made.get(`build ${build.name}`)]
        : build.builds.map(({ text }) => this.releaseOf(text));
    const line = this.isSerial ? undefined : group;
    const step = this.add({
      ...stepName(script, build.name),
      at: build.at,
      needs: [...needs, ...earlier.filter((each) => each !== undefined)],
      after: [this.lastOf.get(line) ?? []].flat(),
      pool: 'scripts',
      isQuiet: script === 'build' && !build.scripts.build,
      programs: programsOf(build, script),
      log: build.scripts[script] && project.workspace.log(build.name, script),
      skip: async () => {
        if (isClosed?.()) return '';
        const isDone =
          isImplied && (await (await import('../stages/build.js')).hasSucceeded(project, build, script, facts));
        return isDone ? (build.scripts[script] ? 'has succeeded already' : '') : undefined;
      },
      run: async (job, project, afterIgnoredFailure) => {
        if (script === 'release')
          return (await import('../stages/release.js')).release(job, project, build, facts, {
            isFresh,
            afterIgnoredFailure,
          });
        await (await import('../stages/build.js')).build(job, project, build, facts, afterIgnoredFailure);
        return undefined;
      },
    });
    this.made.set(step.id, step);
    this.lastOf.set(line, step);
    return step;
  }
}

export function packersOf({ archives }: Build): string[] {
  return archives.flatMap(({ to }) => (to.text.endsWith('.xz') ? 'xz' : to.text.endsWith('.zst') ? 'zstd' : []));
}

function programsOf(build: Build, script: ScriptTask['script']): string[] {
  return [...(build.scripts[script] ? ['bash'] : []), ...(script === 'release' ? packersOf(build) : [])];
}
