import type { Build } from '../config/model.js';
import { plainShell } from './plain.js';
import type { Runner, Shell } from './runner.js';
import { sandboxShell, type SandboxOptions } from './sandbox.js';

export interface LocalRunner extends Runner {
  interactive: Shell['interactive'];
}

export const LOCAL_IDENTITY = `${process.platform} ${process.arch}`;

/** Runs scripts on this machine, each in the way that its build asks for. */
export function localRunner(options: SandboxOptions = {}): LocalRunner {
  const sandboxed = sandboxShell(options);
  const shellOf = (build: Build): Shell => (build.sandbox ? sandboxed : plainShell);
  return {
    identity: LOCAL_IDENTITY,
    evaluate: (job, project, sight, ...rest) => shellOf(sight.build).evaluate(job, project, sight, ...rest),
    interactive: (job, project, sight, ...rest) => shellOf(sight.build).interactive(job, project, sight, ...rest),
    async *run(job, project, { tasks }) {
      const failed = new Set<number>();
      for (const [index, task] of tasks.entries()) {
        const isBlocked = task.needs.some((need) => failed.has(need));
        const script = task.build.scripts[task.script];
        const exit = script && !isBlocked ? await shellOf(task.build).script(job, project, task, script) : undefined;
        if (isBlocked || exit?.status) failed.add(index);
        if (!isBlocked) yield { task, ranOn: LOCAL_IDENTITY, exit };
      }
    },
  };
}
