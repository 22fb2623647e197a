import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { Action } from './action.js';
import { Blobs } from './blobs.js';
import { Code, hasStatus, mayPass, RpcError, type Connection } from './connection.js';
import { decode, type ActionResult, type Replies } from './messages.js';

const ROUNDS = 3;
const REATTACH_WAITS_MS = [100, 400, 1000, 2000];
/** A stream that lasted this long was attached, so its end starts a new count of failures. */
const ATTACHED_MS = 5000;
const CANCEL_MS = 1000;

export interface Executed {
  readonly sent: number;
  readonly received: number;
  readonly wasCached: boolean;
}

/** Runs an action that has one output file, and downloads that to `file`. */
export async function execute(job: Job, server: Connection, action: Action, file: string): Promise<Executed> {
  const blobs = new Blobs(server);
  let sent = 0;
  for (let round = 1, skipCache = false; ; round++) {
    try {
      sent += await blobs.upload(job, action.blobs);
      const { result, status, isCached } = await awaitOperation(job, server, {
        instance: server.settings.instance,
        action: action.digest,
        skipCache,
      });
      if (status?.code) throw server.errorOf('the action', status);
      // From here on a failure means that the result cannot be had, and asking again would give the same one.
      skipCache = true;
      const digest = result?.outputFiles[0]?.digest;
      if (!result || !digest)
        throw new BuildError(
          'remote-failed',
          `the worker could not run the scripts (exit status ${result?.exitCode})`,
          {
            detail: result ? await stderrOf(job, blobs, result, file) : undefined,
            hint: 'a worker needs bash, tar, gzip and GNU cp',
          },
        );
      await blobs.download(job, [{ digest, file }]);
      return { sent, received: digest.size, wasCached: isCached };
    } catch (error) {
      // The server has evicted a blob, or forgotten the operation.
      const isDamaged = error instanceof BuildError && error.code === 'remote-damaged';
      if (round === ROUNDS || !(isDamaged || hasStatus(error, Code.FAILED_PRECONDITION, Code.NOT_FOUND))) throw error;
      job.note(`${(error as Error).message}; sending the action again`);
    }
  }
}

async function awaitOperation(job: Job, server: Connection, request: object): Promise<Replies['ExecuteResponse']> {
  let name = '';
  for (let failures = 0; ;) {
    const since = Date.now();
    let end: Replies['Operation'] | undefined;
    try {
      for await (const operation of name
        ? server.read(job, 'WaitExecution', { name })
        : server.read(job, 'Execute', request)) {
        name = operation.name || name;
        if (operation.done) end = operation;
        if (end) break;
      }
      if (!end) throw new RpcError(Code.UNAVAILABLE, `${server.settings.url} ended the stream before the operation`);
    } catch (error) {
      if (job.signal.aborted && name) await cancel(job, server, name);
      if (Date.now() - since > ATTACHED_MS && !/No connection established/.test((error as Error).message)) failures = 0;
      if (!mayPass(error) || failures === REATTACH_WAITS_MS.length) throw error;
      await sleep(REATTACH_WAITS_MS[failures++]);
      continue;
    }
    if (end.error?.code) throw server.errorOf('the action', end.error);
    return decode('ExecuteResponse', end.response?.value ?? Buffer.alloc(0));
  }
}

/** Not every server can, and the run does not wait long to hear. */
async function cancel(job: Job, server: Connection, name: string): Promise<void> {
  await server
    .once({ ...job, signal: new AbortController().signal }, 'CancelOperation', { name }, CANCEL_MS)
    .catch(() => {});
}

async function stderrOf(job: Job, blobs: Blobs, { stderr, stderrRaw }: ActionResult, file: string): Promise<string> {
  if (!stderr || stderr.size > 1 << 20) return stderrRaw.toString().slice(-2000).trim();
  await blobs.download(job, [{ digest: stderr, file }]);
  return readFileSync(file, 'utf8').slice(-2000).trim();
}
