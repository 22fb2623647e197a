import { setTimeout as sleep } from 'node:timers/promises';
import { BuildError } from '../../events/error.js';
import { timeText } from '../../events/wording.js';
import type { Job } from '../../events/job.js';

const ATTEMPTS = 4;
const MOST_RESUMES = 100;
const FIRST_WAIT_MS = 250;
const LONGEST_WAIT_MS = 300_000;

/** A failure that may pass. */
export class Transient extends Error {
  constructor(
    message: string,
    readonly waitMs?: number,
  ) {
    super(message);
  }
}

interface Wording {
  readonly failed: string;
  readonly cure: string;
}

const DOWNLOAD: Wording = { failed: 'could not be downloaded', cure: 'run again later, add a <mirror>' };

/** `kept` says how many bytes are safely had: an attempt that adds to them is not counted. */
export async function withRetries<T>(
  job: Job,
  shown: string,
  attempt: () => Promise<T>,
  kept: () => number,
  { failed, cure }: Wording = DOWNLOAD,
): Promise<T> {
  const reasons: string[] = [];
  for (let failures = 0, most = 0; ;) {
    try {
      return await attempt();
    } catch (error) {
      job.signal.throwIfAborted();
      if (!(error instanceof Transient)) throw error;
      reasons.push(`attempt ${reasons.length + 1}: ${error.message}`);
      failures = kept() > most && reasons.length < MOST_RESUMES ? 1 : failures + 1;
      most = Math.max(most, kept());
      const wait = error.waitMs ?? FIRST_WAIT_MS * 3 ** (failures - 1);
      if (failures >= ATTEMPTS || wait > LONGEST_WAIT_MS) {
        const hint =
          wait > LONGEST_WAIT_MS
            ? `the server asks for a wait of ${timeText(wait)}: run again then`
            : `${cure}, or allow a slow server more time with --timeout`;
        throw new BuildError('download-failed', `${shown} ${failed}: ${error.message}`, {
          detail: reasons.slice(-ATTEMPTS).join('\n'),
          hint,
        });
      }
      job.note(`${shown}: ${error.message}; trying again in ${timeText(wait)}`);
      await sleep(wait, undefined, { signal: job.signal });
    }
  }
}

export function isBrokenConnection(code: string | undefined): boolean {
  return /^(ECONNRESET|ECONNABORTED|EPIPE|ETIMEDOUT|EAI_AGAIN|UND_ERR_(SOCKET|CLOSED|\w+_TIMEOUT|RES_CONTENT_LENGTH_MISMATCH)|HPE_\w+)$/.test(
    code ?? '',
  );
}
