// Copying and hashing are synchronous, which is several times faster. This is how they let other things happen.
import { setImmediate as nextTurn } from 'node:timers/promises';

let lastTurn = 0;
const runs: AbortSignal[] = [];

/** For a loop so tight that a promise in each round would slow it. */
export const needsBreath = (): boolean => performance.now() - lastTurn >= 10;

/** Lets timers, signals and other steps run during long work. It throws once every run of this process is interrupted. */
export async function breathe(): Promise<void> {
  if (!needsBreath()) return;
  await nextTurn();
  if (runs.every(({ aborted }) => aborted)) runs[0]?.throwIfAborted();
  lastTurn = performance.now();
}

/** `work` must be such that it may stop wherever it copies or hashes, as it may be killed there. */
export async function interruptibly<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  runs.push(signal);
  try {
    return await work();
  } finally {
    runs.splice(runs.indexOf(signal), 1);
  }
}
