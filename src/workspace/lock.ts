import { chmodSync, rmSync, utimesSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { is, number, object, string, type InferOutput } from 'valibot';
import { BuildError, codeOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { count } from '../events/wording.js';
import { lookAt, writeWhole } from '../system/files.js';
import { endProcesses, processInfo, processSpace, RUN_MARK } from '../system/process-table.js';
import { parseOrNothing, readIfThere } from '../system/stored.js';
import { namesIn } from '../system/tree.js';

const CLAIM = object({
  runId: string(),
  pid: number(),
  started: string(),
  session: number(),
  host: string(),
  /** Process ids mean something only within one boot and one container. */
  space: string(),
  target: string(),
});
type Claim = InferOutput<typeof CLAIM>;

const HEARTBEAT_MS = 5000;
const SILENT_IS_DEAD_MS = 60_000;

/**
 * Node has no flock. Each run writes a claim of its own and then looks for others; with none alive it has the
 * workspace, and otherwise it withdraws and tries again. No run ever has to break another's file, so there is no race.
 */
export async function lockWorkspace(
  job: Job,
  folder: string,
  target: string,
  what = 'this workspace',
): Promise<() => void> {
  const { started = '', session = 0 } = (await processInfo(process.pid)) ?? {};
  const mine: Claim = {
    runId: job.runId,
    pid: process.pid,
    started,
    session,
    host: hostname(),
    space: processSpace(),
    target,
  };
  const fileOf = ({ runId }: Claim): string => join(folder, `${runId}.json`);
  const isAlive = async (claim: Claim): Promise<boolean> =>
    claim.space === mine.space
      ? (await processInfo(claim.pid))?.started === claim.started
      : Date.now() - (lookAt(fileOf(claim))?.mtimeMs ?? 0) < SILENT_IS_DEAD_MS;

  for (let seen: string | undefined, announced: string | undefined; ;) {
    try {
      writeWhole(fileOf(mine), JSON.stringify(mine));
      // Another user's run has to see it, whatever our umask.
      chmodSync(fileOf(mine), 0o644);
    } catch (error) {
      // A distclean has just removed the folder.
      if (codeOf(error) === 'ENOENT' && seen) continue;
      throw error;
    }
    const others = claimsIn(folder).filter(({ runId }) => runId !== mine.runId);
    const alive = await Promise.all(others.map(isAlive));
    const holder = others.find((_, index) => alive[index]);
    if (!holder) {
      for (const dead of others) {
        const ended = dead.space === mine.space ? await endProcesses(dead.runId, dead.session, 'at once') : 0;
        if (ended > 0) job.note(`ended ${count(ended, 'process', 'processes')} that a killed run had left`);
        rmSync(fileOf(dead), { force: true });
      }
      return hold(fileOf(mine));
    }
    rmSync(fileOf(mine));
    if (process.env[RUN_MARK]?.includes(holder.runId)) {
      throw new BuildError('workspace-busy', 'a script runs buildcreator in the workspace of the run that started it', {
        hint: 'use <dependency><build>, or give the inner config another <root>',
      });
    }
    // Two runs that start together both withdraw once, and neither is waiting.
    if (seen === holder.runId && announced !== seen) {
      job.warn({
        code: 'waiting',
        message: `waiting for \`buildcreator ${holder.target}\` (process ${holder.pid} on ${holder.host}), which is using ${what}`,
      });
      announced = seen;
    }
    seen = holder.runId;
    await sleep(30 + Math.random() * 120, undefined, { signal: job.signal });
  }
}

function claimsIn(folder: string): Claim[] {
  return namesIn(folder).flatMap((name) => {
    const claim = /^[\da-f]{16}\.json$/.test(name) ? parseOrNothing(readIfThere(join(folder, name))) : undefined;
    return is(CLAIM, claim) && name === `${claim.runId}.json` ? claim : [];
  });
}

/** A run on another machine or in another container can see only the time of our claim. */
function hold(file: string): () => void {
  const heartbeat = setInterval(() => lookAt(file) && utimesSync(file, new Date(), new Date()), HEARTBEAT_MS).unref();
  return () => {
    clearInterval(heartbeat);
    rmSync(file, { force: true });
  };
}
