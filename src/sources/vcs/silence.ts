import { readdirSync, readFileSync } from 'node:fs';
import { walk } from '../../system/tree.js';

// git and svn can go a long while without printing as a large file arrives, so their output alone cannot tell a slow
// transfer from a stall.

function readOrNothing(file: string): string {
  try {
    return readFileSync(file, 'latin1');
  } catch {
    return '';
  }
}

/** What the processes of a session have read and written, and their time on a core in hundredths of a second. */
function workOf(session: number): { bytes: number; ticks: number } {
  const work = { bytes: 0, ticks: 0 };
  if (process.platform !== 'linux') return work;
  for (const pid of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    const stat = readOrNothing(`/proc/${pid}/stat`);
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    if (Number(fields[3]) !== session) continue;
    work.ticks += Number(fields[11]) + Number(fields[12]);
    for (const [, count] of readOrNothing(`/proc/${pid}/io`).matchAll(/^[rw]char: (\d+)/gm))
      work.bytes += Number(count);
  }
  return work;
}

/** Not a number if the folder changes while it is read, which equals no earlier size. */
function sizeOf(folder: string | undefined): number {
  let size = 0;
  try {
    for (const { stats } of folder === undefined ? [] : walk(folder)) size += stats.size + 1;
    return size;
  } catch {
    return size === 0 ? 0 : NaN;
  }
}

/** Calls `onSilence` once a session has printed nothing, moved no data and done no work for `limitMs`. */
export function watchForSilence(
  session: number,
  arrivesIn: string | undefined,
  limitMs: number,
  onSilence: () => void,
): { heard(): void; stop(): void } {
  const everyMs = Math.min(Math.max(limitMs / 8, 100), 5000);
  let lastActive = performance.now();
  let before: { bytes: number; ticks: number; size: number } | undefined;
  const timer = setInterval(() => {
    if (!before && performance.now() - lastActive < everyMs) return;
    const now = { ...workOf(session), size: sizeOf(arrivesIn) };
    // A program that only waits still wakes now and then, so less than a tenth of a core is no work.
    const isActive =
      !before || now.bytes !== before.bytes || now.size !== before.size || now.ticks - before.ticks > everyMs / 100;
    before = now;
    if (isActive) lastActive = performance.now();
    else if (performance.now() - lastActive >= limitMs) onSilence();
  }, everyMs);
  return {
    heard() {
      lastActive = performance.now();
      before = undefined;
    },
    stop: () => clearInterval(timer),
  };
}
