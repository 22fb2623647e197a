import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import type { Action } from './action.js';
import { Blobs } from './blobs.js';
import { Code, hasStatus, mayPass, RpcError, type Connection } from './connection.js';
import { decode, type ActionResult, type Replies, type Status } from './messages.js';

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

/** Executors that have turned out not to use the remote cache as their storage. */
const withOwnStorage = new WeakSet<Connection>();

const isMissingBlob = (error: unknown): boolean => hasStatus(error, Code.FAILED_PRECONDITION, Code.NOT_FOUND);

/** Runs an action that has one output file, and downloads that to `file`. */
export async function execute(job: Job, server: Connection, action: Action, file: string): Promise<Executed> {
  let sent = 0;
  for (let round = 1, skipCache = false; ; round++) {
    const storage = withOwnStorage.has(server) ? server : (server.storage ?? server);
    const blobs = new Blobs(storage);
    let isUploaded = false;
    try {
      sent += await blobs.upload(job, action.blobs);
      isUploaded = true;
      const { result, status, isCached } = await awaitOperation(job, server, {
        instance: server.settings.instance,
        action: action.digest,
        skipCache,
      });
      if (status?.code) throw actionError(server, status);
      // If the result cannot be downloaded, the next round must not get the same one from the server's cache.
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
      if (round === ROUNDS) throw error;
      // The cache and the executor may be unrelated servers, each with storage of its own.
      const cacheIsNoUse = storage !== server && (isUploaded ? isMissingBlob(error) : error instanceof RpcError);
      if (cacheIsNoUse && (await hasStorage(job, server, action))) {
        withOwnStorage.add(server);
        job.note(`${server.settings.url} cannot get its inputs through the remote cache, so they are sent to it`);
        continue;
      }
      // The server has evicted or damaged a blob, or forgotten the operation.
      if (!isMissingBlob(error) && !(error instanceof BuildError && error.code === 'remote-damaged')) throw error;
      job.note(`${(error as Error).message}; sending the action again`);
    }
  }
}

/** An executor's capabilities do not tell: a scheduler may advertise storage that is served at another address. */
function hasStorage(job: Job, server: Connection, { digest }: Action): Promise<boolean> {
  return server.call(job, 'FindMissingBlobs', { digests: [digest] }).then(
    () => true,
    () => (job.signal.throwIfAborted(), false),
  );
}

/** In an action's own status, DEADLINE_EXCEEDED means that the server ran the action and stopped it. */
function actionError(server: Connection, status: Status): BuildError {
  const error = server.errorOf('the action', status);
  if (error.status !== Code.DEADLINE_EXCEEDED) return error;
  const { actionTimeout } = server.settings;
  const limit =
    actionTimeout === undefined ? "the executor's time limit" : `the --remote-timeout of ${actionTimeout} s`;
  return new BuildError('script-failed', `the scripts ran longer than ${limit}`, {
    detail: error.message,
    hint: 'allow more time with --remote-timeout SECONDS, up to the most that the executor permits',
  });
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
    if (end.error?.code) throw actionError(server, end.error);
    return decode('ExecuteResponse', end.response?.value ?? Buffer.alloc(0));
  }
}

/** Not every server can cancel, so a failure is ignored and the wait for an answer is short. */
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
