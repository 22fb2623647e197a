import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Metadata, status as Code, type Client, type ServiceError } from '@grpc/grpc-js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { hide, hideable } from '../../events/secrets.js';
import { VERSION } from '../../system/version.js';
import { clientFor } from './channel.js';
import { decode, encode, METHODS, type Capabilities, type Method, type ReplyTo, type Status } from './messages.js';
import type { ServerSettings } from './settings.js';

export { Code };

const RETRY_WAITS_MS = [200, 600, 1500];
const SHA256 = 1;
const PASSING: readonly number[] = [
  Code.UNAVAILABLE,
  Code.DEADLINE_EXCEEDED,
  Code.RESOURCE_EXHAUSTED,
  Code.ABORTED,
  Code.INTERNAL,
  Code.CANCELLED,
];

/** A call that failed, with gRPC's code for why. */
export class RpcError extends BuildError {
  constructor(
    readonly status: Code,
    message: string,
    hint?: string,
  ) {
    super(PASSING.includes(status) ? 'remote-unreachable' : 'remote-failed', message, { hint });
  }
}

export const hasStatus = (error: unknown, ...codes: Code[]): boolean =>
  error instanceof RpcError && codes.includes(error.status);
export const mayPass = (error: unknown): boolean => error instanceof RpcError && PASSING.includes(error.status);

/** Retries after a temporary failure, for a few seconds in all. */
export async function patiently<T>(job: Job, attempt: () => Promise<T>): Promise<T> {
  for (const wait of RETRY_WAITS_MS) {
    try {
      return await attempt();
    } catch (error) {
      // A timeout is not retried, because that would multiply the wait that the user has allowed.
      if (!mayPass(error) || hasStatus(error, Code.DEADLINE_EXCEEDED)) throw error;
      await sleep(wait, undefined, { signal: job.signal });
    }
  }
  return attempt();
}

/** A channel to one server. */
export class Connection {
  private readonly client: Client;
  private readonly metadata = new Metadata();
  private greeting?: Promise<Capabilities>;
  /** For an executor, the server at another address that stores its blobs. */
  readonly storage?: Connection;

  constructor(readonly settings: ServerSettings) {
    this.client = clientFor(settings);
    this.storage = settings.storage && new Connection(settings.storage);
    for (const [name, value] of settings.headers) this.metadata.add(name, value);
    const id = randomUUID();
    const about = encode('RequestMetadata', {
      tool: { name: 'buildcreator', version: VERSION },
      actionId: id,
      invocationId: id,
      correlatedId: id,
    });
    this.metadata.set('build.bazel.remote.execution.v2.requestmetadata-bin', about);
  }

  /** The first call to a server. It is made once, and its answer is kept. */
  capabilities(job: Job): Promise<Capabilities> {
    const ask = async (): Promise<Capabilities> => {
      const capabilities = await patiently(job, () =>
        this.once(job, 'GetCapabilities', { instance: this.settings.instance }, this.settings.firstCallTimeoutMs),
      );
      const { cache, lowest } = capabilities;
      if ((lowest?.major ?? 2) > 2 || (cache?.digestFunctions.length && !cache.digestFunctions.includes(SHA256))) {
        throw new BuildError(
          'remote-failed',
          `${this.settings.url} does not speak version 2 of the API with SHA-256 digests`,
        );
      }
      return capabilities;
    };
    return (this.greeting ??= ask());
  }

  call<M extends Method>(job: Job, method: M, request: object): Promise<ReplyTo<M>> {
    return patiently(job, () =>
      this.once(job, method, { instance: this.settings.instance, ...request }, this.settings.timeoutMs),
    );
  }

  once<M extends Method>(job: Job, method: M, request: object, timeoutMs: number): Promise<ReplyTo<M>> {
    return new Promise((resolve, reject) => {
      const call = this.client.makeUnaryRequest(
        ...this.open(job, method),
        request,
        this.metadata,
        { deadline: Date.now() + timeoutMs },
        (error, reply) => {
          watch.end();
          if (error) reject(this.failure(job, method, error, false));
          else resolve(reply!);
        },
      );
      const watch = this.watch(job, call);
    });
  }

  /** The replies of a call that streams them. An operation may be silent for as long as its script runs. */
  async *read<M extends Method>(job: Job, method: M, request: object): AsyncGenerator<ReplyTo<M>> {
    const call = this.client.makeServerStreamRequest(...this.open(job, method), request, this.metadata);
    const watch = this.watch(job, call, method === 'Read');
    call.on('error', () => {});
    try {
      for await (const reply of call as AsyncIterable<ReplyTo<M>>) {
        yield reply;
        watch.heard();
      }
    } catch (error) {
      throw this.failure(job, method, error as ServiceError, watch.hasStalled());
    } finally {
      watch.end();
      call.cancel();
    }
  }

  /** Streams a blob. The server may answer before the end, if it has the blob by then. */
  async write(job: Job, requests: Iterable<object>): Promise<ReplyTo<'Write'>> {
    let settle: (outcome: { error: ServiceError | null; reply?: ReplyTo<'Write'> }) => void;
    const answered = new Promise<Parameters<typeof settle>[0]>((resolve) => (settle = resolve));
    let isAnswered = false;
    let wake = (): void => {};
    const call = this.client.makeClientStreamRequest(...this.open(job, 'Write'), this.metadata, (error, reply) => {
      isAnswered = true;
      wake();
      settle({ error, reply });
    });
    const watch = this.watch(job, call, true);
    try {
      for (const request of requests) {
        if (isAnswered) break;
        await new Promise<void>((resolve) => call.write(request, (wake = resolve)));
        watch.heard();
      }
      call.end();
      const { error, reply } = await answered;
      if (error) throw this.failure(job, 'Write', error, watch.hasStalled());
      return reply!;
    } finally {
      watch.end();
      call.cancel();
    }
  }

  /** For a status that came inside a reply. */
  errorOf(what: string, { code, message }: Status): RpcError {
    // A server may quote the header that it refuses.
    const words = hide(
      message,
      hideable(this.settings.headers.flatMap(([, value]) => [value, value.split(' ').at(-1)!])),
    ).replace(/\.? Resolution note:.*/s, '');
    const isDenied = [Code.UNAUTHENTICATED, Code.PERMISSION_DENIED].includes(code);
    const hint = isDenied
      ? 'check --remote-header and the client certificate'
      : /certificate|SSL|TLS/.test(words)
        ? 'check --remote-ca, --remote-cert and --remote-key'
        : undefined;
    const verb = [Code.UNAVAILABLE].includes(code) ? 'cannot be reached' : `failed ${what} with ${Code[code] ?? code}`;
    return new RpcError(code, `${this.settings.url} ${verb}: ${words}`, hint);
  }

  close(): void {
    this.client.close();
    this.storage?.close();
  }

  private open<M extends Method>(
    job: Job,
    method: M,
  ): [string, (request: object) => Buffer, (bytes: Buffer) => ReplyTo<M>] {
    job.signal.throwIfAborted();
    job.command(`gRPC ${method}`);
    const [service, request, reply] = METHODS[method];
    return [
      `${service}/${method}`,
      (message) => encode(request, message),
      (bytes) => decode(reply, bytes) as ReplyTo<M>,
    ];
  }

  /** Cancels a call when the run is interrupted, or when it stalls. */
  private watch(
    job: Job,
    call: { cancel(): void },
    mayStall = false,
  ): { heard(): void; hasStalled(): boolean; end(): void } {
    let hasStalled = false;
    const cancel = (): void => call.cancel();
    const stall = (): void => {
      hasStalled = true;
      cancel();
    };
    const timer = mayStall ? setTimeout(stall, this.settings.timeoutMs) : undefined;
    job.signal.addEventListener('abort', cancel);
    const end = (): void => {
      clearTimeout(timer);
      job.signal.removeEventListener('abort', cancel);
    };
    return { heard: () => timer?.refresh(), hasStalled: () => hasStalled, end };
  }

  private failure(job: Job, method: Method, { code, details }: ServiceError, hasStalled: boolean): Error {
    if (job.signal.aborted) return job.signal.reason as Error;
    if (hasStalled || code === Code.DEADLINE_EXCEEDED)
      return new RpcError(
        Code.DEADLINE_EXCEEDED,
        `${this.settings.url} does not answer ${method}`,
        'check the address; --timeout gives a slow server more time',
      );
    return this.errorOf(method, { code, message: details });
  }
}
