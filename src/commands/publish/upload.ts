// The rule for every destination. Absent: upload. The same: skip. Different: stop, before the first upload.
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { count, sizeText } from '../../events/wording.js';
import { withRetries } from '../../sources/download/retry.js';
import { mapLimited } from '../../system/limit.js';

/** `other` says what is there instead. */
export type Found = 'absent' | 'same' | { readonly other: string };

export interface Upload {
  /** A path in the destination, or a part of an image. */
  readonly name: string;
  readonly size: number;
  readonly sha256: string;
  /** With `isReadBack`, it takes no server's word for the content. */
  look(job: Job, isReadBack?: boolean): Promise<Found>;
  /** One attempt. If something else has got there first, it need not fail: the reading back will. */
  send(job: Job): Promise<void>;
}

/** Each round is whole, and read back, before the next starts. */
export type Rounds = readonly (readonly Upload[])[];

export interface Outcome extends Pick<Upload, 'name' | 'size' | 'sha256'> {
  /** In a dry run, `upload` is what would be done. */
  readonly action: 'upload' | 'skip';
}

/** Runs a piece of work as a step of the display. */
export type InStep = (stage: string, name: string, work: (job: Job) => Promise<string>) => Promise<void>;

const CONNECTIONS = 3;
const MOST_SHOWN = 20;

export const retried = <T>(job: Job, shown: string, failed: string, attempt: () => Promise<T>): Promise<T> =>
  withRetries(job, shown, attempt, () => 0, { failed, cure: 'run the same command again, which finishes the job' });

/** `cure` is what to do where the destination has something else. */
export async function plan(inStep: InStep, rounds: Rounds, shown: string, cure: string): Promise<Set<Upload>> {
  const [uploads, absent] = [rounds.flat(), new Set<Upload>()];
  await inStep('compare', shown, async (job) => {
    const found = await mapLimited(uploads, CONNECTIONS, (upload) => upload.look(job));
    const others = found.flatMap((each, at) => (typeof each === 'object' ? `${uploads[at]!.name}: ${each.other}` : []));
    if (others.length > 0)
      throw new BuildError(
        'publish-conflict',
        `${shown} has something else under ${count(others.length, 'name')}, so nothing was sent`,
        {
          detail: [...others.slice(0, MOST_SHOWN), ...(others.length > MOST_SHOWN ? ['…'] : [])].join('\n'),
          hint: `publish never replaces anything: ${cure}`,
        },
      );
    for (const [at, upload] of uploads.entries()) if (found[at] === 'absent') absent.add(upload);
    return `${absent.size} of ${uploads.length} absent`;
  });
  return absent;
}

export async function sendAll(inStep: InStep, rounds: Rounds, absent: ReadonlySet<Upload>): Promise<void> {
  for (const round of rounds)
    await mapLimited(
      round.filter((upload) => absent.has(upload)),
      CONNECTIONS,
      (upload) => inStep('upload', upload.name, (job) => send(job, upload)),
    );
}

async function send(job: Job, upload: Upload): Promise<string> {
  // Many servers ignore If-None-Match, and an attempt whose answer was lost may have arrived.
  await retried(job, upload.name, 'could not be uploaded', async () => {
    if ((await upload.look(job)) === 'absent') await upload.send(job);
  });
  const found = await upload.look(job, true);
  if (found === 'same') return sizeText(upload.size);
  if (found === 'absent')
    throw new BuildError('publish-failed', `${upload.name} was accepted, but is not there when it is read back`, {
      hint: 'the destination must serve a file at the address that it was sent to; if it is only slow to, run again',
    });
  throw new BuildError('publish-conflict', `${upload.name} is not what was to be sent, when it is read back`, {
    detail: found.other,
    hint: 'someone else is publishing there, or the destination has changed it or kept a part; the release there is unfinished',
  });
}
