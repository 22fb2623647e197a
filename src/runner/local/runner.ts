import type { Job } from '../../events/job.js';
import { isolationOf } from '../../isolation/choose.js';
import type { CacheOf, Launch } from '../../isolation/isolation.js';
import type { View } from '../../isolation/view.js';
import { watchedPaste } from '../../script/paste.js';
import { substituteAgain, type Substituted } from '../../script/substitute.js';
import { markedEnvironment, outputOf, quote, runOnTerminal, startWith } from '../../system/process.js';
import type { LockedProject, Project } from '../../workspace/project.js';
import { withFixedValues } from '../prelude.js';
import type { ResolvedTask, Runner, ScriptExit } from '../runner.js';
import { runScript } from './run-script.js';
import { pipesFor } from './slot-pipes.js';
import { Slots } from './slots.js';

export interface LocalRunner extends Runner {
  /** Hands the terminal to a shell, after running `prelude`, and returns its exit status. `redirection` applies to it. */
  interactive(job: Job, project: Project, view: View, prelude: string, redirection: string): Promise<number>;
}

export const LOCAL_IDENTITY = `${process.platform} ${process.arch}`;

/** Runs scripts on this machine, each in the isolation of its build. */
export function localRunner({ slots, cacheOf }: { slots?: Slots; cacheOf?: CacheOf } = {}): LocalRunner {
  const withPipe = pipesFor(slots);

  function run(job: Job, project: LockedProject, task: ResolvedTask, written: Substituted): Promise<ScriptExit> {
    const { build } = task;
    const isolation = isolationOf(build);
    const script = isolation.hasFixedValues
      ? withFixedValues(written, build.scope)
      : substituteAgain(written, build.scope, (variable, site) => watchedPaste(variable, build.scope, site));
    const start = (slotsPipe?: string): Promise<ScriptExit> =>
      isolation.forScript(job, project, task, { cacheOf, slotsPipe }, (launch) =>
        runScript(job, project, task, script, launch, slots?.size ?? 1),
      );
    return isolation.sharesSlots ? withPipe(job, project.scratch, start) : start();
  }

  return {
    identity: LOCAL_IDENTITY,

    async evaluate(job, project, view, program, runsCommands) {
      const work = async ({ bash, env, cwd, prelude }: Launch): Promise<{ tail: string }> => {
        const args = ['--norc', '-c', `${bash} --norc -s 2>&1`];
        const running = await startWith(job, markedEnvironment(job.runId, env), 'bash', args, {
          cwd,
          input: prelude + program,
        });
        return { tail: (await outputOf(job, running)).stdout.toString() };
      };
      return (await isolationOf(view.build).forValues(job, project, view, runsCommands, work)).tail;
    },

    async interactive(job, project, view, prelude, redirection) {
      const work = async (launch: Launch): Promise<{ status: number; tail: string }> => {
        const { TERM, EDITOR, VISUAL } = process.env;
        const env = { TERM, EDITOR, VISUAL, ...launch.env, BUILDCREATOR_PRELUDE: launch.prelude + prelude };
        const shell = launch.shell ? quote(launch.shell) : '"$BASH" --norc';
        const start = `eval "$BUILDCREATOR_PRELUDE"; unset BUILDCREATOR_PRELUDE; exec ${shell} ${redirection}`;
        const args = ['--norc', '-c', `${launch.bash} --norc -c ${quote(start)}`];
        return { status: await runOnTerminal('bash', args, launch.cwd, env), tail: '' };
      };
      return (await isolationOf(view.build).forShell(job, project, view, cacheOf, work)).status;
    },

    async *run(job, project, { tasks }) {
      const failed = new Set<number>();
      for (const [index, task] of tasks.entries()) {
        const isBlocked = task.needs.some((need) => failed.has(need));
        const exit = task.script && !isBlocked ? await run(job, project, task, task.script) : undefined;
        if (isBlocked || exit?.status) failed.add(index);
        if (!isBlocked) yield { task, ranOn: LOCAL_IDENTITY, exit };
      }
    },
  };
}
