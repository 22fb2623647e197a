import { is, number, record, string } from 'valibot';
import { writeWhole } from '../system/files.js';
import { parseOrNothing, readIfThere } from '../system/stored.js';
import type { Workspace } from '../workspace/workspace.js';
import type { Step } from './step.js';

/** How long each script took when it last ran, in milliseconds, by its step. */
export type Times = Readonly<Record<string, number>>;

export function readTimes(workspace: Workspace): Times {
  const times = parseOrNothing(readIfThere(workspace.times));
  return is(record(string(), number()), times) ? times : {};
}

export function addTimes(workspace: Workspace, times: Times): void {
  if (Object.keys(times).length > 0)
    writeWhole(workspace.times, JSON.stringify({ ...readTimes(workspace), ...times }), `${workspace.own}/tmp`);
}

/**
 * Where steps wait for their turn, a release script goes first, since a failure elsewhere would discard its build.
 * Then comes the step with the longest chain of scripts after it. A script that has never run counts as an average one.
 */
export function prioritiesOf(steps: readonly Step[], times: Times): Map<Step, number> {
  const isScript = (step: Step): boolean => step.log !== undefined || step.stage === 'remote';
  const known = steps.filter(isScript).flatMap(({ id }) => times[id] ?? []);
  const average = known.length > 0 ? known.reduce((sum, ms) => sum + ms) / known.length : 1;
  const chains = new Map<Step, number>();
  for (const step of steps.toReversed()) {
    const chain = (chains.get(step) ?? 0) + (times[step.id] ?? (isScript(step) ? average : 0));
    chains.set(step, chain);
    for (const earlier of [...step.needs, ...(step.after ?? [])])
      chains.set(earlier, Math.max(chains.get(earlier) ?? 0, chain));
  }
  // A step that runs no script only hands on to the next, and must not wait behind one that does.
  const goesFirst = (step: Step): boolean => step.stage === 'release' || (step.stage === 'build' && !isScript(step));
  return new Map(steps.map((step) => [step, chains.get(step)! + (goesFirst(step) ? 1e12 : 0)]));
}
