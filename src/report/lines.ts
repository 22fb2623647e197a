import { isUnignorable, type Problem } from '../events/error.js';
import type { Listener, RunEvent, StepName } from '../events/event.js';
import { count, sizeText, timeText } from '../events/wording.js';
import { harmless, table, type Output } from './output.js';
import { problemText } from './problem.js';

export type Verbosity = 'quiet' | 'normal' | 'verbose' | 'debug';

export interface LineOptions {
  readonly verbosity: Verbosity;
  /** Whether to label each line of output with its step, which is needed when scripts run in parallel. */
  readonly labelsOutput: () => boolean;
  readonly ignoresErrors: boolean;
}

export const streamsOutput = (verbosity: Verbosity): boolean => verbosity === 'verbose' || verbosity === 'debug';

/** A line for each step. Warnings and errors go to `err`. */
export function lineReporter(
  out: Output,
  err: Output,
  { verbosity, labelsOutput, ignoresErrors }: LineOptions,
): Listener {
  const { style } = out;
  /** The step whose output has left a line unfinished. */
  let open: string | undefined;
  let planned = false;
  const endLine = (): void => {
    if (open !== undefined) out.write('\n');
    open = undefined;
  };
  const say = (text: string): void => {
    endLine();
    if (verbosity !== 'quiet') out.write(text);
  };
  const complain = (problems: readonly Problem[], isWarning: boolean): void => {
    endLine();
    for (const problem of problems) err.write(problemText(problem, isWarning, err.style, verbosity === 'debug'));
  };
  const stepLine = ({ stage, name }: StepName, colour: (text: string) => string, time: string, note = ''): void =>
    say(
      `${`${colour(stage.padEnd(9))}${name.padEnd(18)} ${style.dim(time.padStart(7))}  ${harmless(note)}`.trimEnd()}\n`,
    );

  function stream(step: StepName, text: string): void {
    if (open !== step.id) endLine();
    const label = labelsOutput() ? style.dim(`${step.name}| `) : '';
    out.write((open === undefined ? label : '') + (label ? text.replace(/\n(?=[^])/g, () => `\n${label}`) : text));
    open = text.endsWith('\n') ? undefined : step.id;
  }

  function summary({ artefacts, failures, ms }: Extract<RunEvent, { type: 'run-finished' }>): void {
    if (artefacts.length > 0)
      say(`\n${table(artefacts.map(({ path, size }) => [style.bold(harmless(path)), sizeText(size)]))}`);
    if (failures.length === 0) return planned ? undefined : say(`${style.green('done')} in ${timeText(ms)}\n`);
    endLine();
    const isIgnored = ignoresErrors && !failures.some(isUnignorable);
    const heading = isIgnored
      ? err.style.yellow(`ignored ${count(failures.length, 'failure')}:`)
      : err.style.red(`${count(failures.length, 'step')} failed:`);
    if (failures.length === 1 && !isIgnored) return;
    err.write(
      `${heading}\n${table(
        failures.map(({ step, problems }) => [step.id, harmless(problems[0]?.message ?? '')]),
        '  ',
      )}`,
    );
  }

  return (event) => {
    switch (event.type) {
      case 'step-finished':
        return stepLine(event.step, style.green, timeText(event.ms), event.note);
      case 'step-skipped':
        return stepLine(event.step, style.dim, '-', event.note);
      case 'step-planned':
        planned = true;
        return say(`would ${event.step.id}\n`);
      case 'step-failed':
        stepLine(event.step, style.red, timeText(event.ms), 'FAILED');
        return complain(event.problems, false);
      case 'error':
        return complain(event.problems, false);
      case 'warning':
        return complain([event.problem], true);
      case 'note':
        return say(`${harmless(event.text)}\n`);
      case 'output':
        return streamsOutput(verbosity) && event.text ? stream(event.step, event.text) : undefined;
      case 'command':
        return verbosity === 'debug' ? say(`${style.dim(harmless(event.text).replace(/^/gm, '+ '))}\n`) : undefined;
      case 'run-finished':
        return summary(event);
      default:
        return undefined;
    }
  };
}
