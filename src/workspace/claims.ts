// How runs that share a cache tell each other what they are doing with a folder. A run makes its own claim first and
// then looks for the others', so of two that come together at least one sees the other.
import { chmodSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../events/error.js';
import { isFolder, lookAt, quietly, removeFile, uniqueName, writeWhole } from '../system/files.js';
import { processSpace } from '../system/process-table.js';
import { isRecord, parseOrNothing, readIfThere } from '../system/stored.js';
import { namesIn } from '../system/tree.js';

export type Purpose = 'use' | 'evict';

const HEARTBEAT_MS = 30_000;
const SILENT_IS_DEAD_MS = 10 * 60_000;

export class Claims {
  constructor(private readonly folder: string) {}

  /** Returns the way to withdraw it. */
  make(purpose: Purpose, name: string): () => void {
    const file = join(this.folder, `${uniqueName()}.json`);
    writeWhole(file, JSON.stringify({ purpose, name, pid: process.pid, space: processSpace() }));
    // Another user's run has to see it, whatever our umask.
    chmodSync(file, 0o644);
    const touch = (): void => quietly(() => utimesSync(file, new Date(), new Date()));
    const heartbeat = setInterval(touch, HEARTBEAT_MS).unref();
    return () => {
      clearInterval(heartbeat);
      quietly(() => removeFile(file));
    };
  }

  /** The names that living runs claim. The claims of killed runs are removed, and `onDead` hears their names. */
  namesFor(purpose: Purpose, onDead?: (name: string) => void): Set<string> {
    const names = new Set<string>();
    for (const file of (isFolder(this.folder) ? namesIn(this.folder) : []).map((each) => join(this.folder, each))) {
      const claim = parseOrNothing(readIfThere(file));
      if (!isRecord(claim) || claim.purpose !== purpose) continue;
      // A run on another machine or in another container shows only through the time of its claim.
      const isAlive =
        claim.space === processSpace()
          ? isRunning(Number(claim.pid))
          : Date.now() - (lookAt(file)?.mtimeMs ?? 0) < SILENT_IS_DEAD_MS;
      if (isAlive) names.add(String(claim.name));
      else {
        onDead?.(String(claim.name));
        quietly(() => removeFile(file));
      }
    }
    return names;
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}
