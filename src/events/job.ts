import type { Problem } from './error.js';
import type { Listener, StepName } from './event.js';

/** What a running step is given: a signal that cancels it, and ways to report progress and warnings. */
export interface Job {
  readonly signal: AbortSignal;
  /** Marks every process that the run starts, so that they can be found and ended. */
  readonly runId: string;
  warn(problem: Problem): void;
  note(text: string): void;
  command(text: string): void;
  output(text: string): void;
  progress(bytes: number, total?: number): void;
  /** Reports that a program has started or stopped prompting at the terminal, as for a password. */
  prompt(open: boolean): void;
}

export function jobFor(step: StepName, emit: Listener, signal: AbortSignal, runId: string): Job {
  let lastProgress = 0;
  return {
    signal,
    runId,
    warn: (problem) => emit({ type: 'warning', problem }),
    note: (text) => emit({ type: 'note', text }),
    command: (text) => emit({ type: 'command', step, text }),
    output: (text) => emit({ type: 'output', step, text }),
    progress: (bytes, total) => {
      if (performance.now() - lastProgress < 100) return;
      lastProgress = performance.now();
      emit({ type: 'progress', step, bytes, total });
    },
    prompt: (open) => emit({ type: 'prompt', step, open }),
  };
}

export function stepName(stage: string, name: string): StepName {
  return { id: `${stage} ${name}`.trim(), stage, name };
}
