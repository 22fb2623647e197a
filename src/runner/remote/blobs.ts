import { createHash, randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { readPart, writeAll } from '../../system/files.js';
import { sha256 } from '../../system/hash.js';
import { mapLimited } from '../../system/limit.js';
import { Code, hasStatus, patiently, RpcError, type Connection } from './connection.js';
import { encode, type Digest } from './messages.js';

/** Content to upload: in memory, or in a file that is read only if the server lacks it. */
export type Blob = { readonly digest: Digest } & ({ readonly data: Buffer } | { readonly file: string | Buffer });

export const blobOf = (data: Buffer): Blob => ({ digest: { hash: sha256(data), size: data.length }, data });
export const messageBlob = (type: string, message: object): Blob => blobOf(encode(type, message));

/** gRPC servers take messages of 4 MiB by default. A quarter of that keeps our memory low, and costs few calls. */
const LARGEST_MESSAGE = 1 << 20;
const CHUNK = 256 * 1024;
/** What a blob's digest and framing add to a batch. */
const OVERHEAD = 128;
const DIGESTS_A_CALL = 10_000;
const CALLS_AT_ONCE = 4;

function batches<T>(items: readonly T[], sizeOf: (item: T) => number, limit: number): T[][] {
  const result: T[][] = [];
  let size = Infinity;
  for (const item of items) {
    if (size + sizeOf(item) > limit) {
      result.push([]);
      size = 0;
    }
    size += sizeOf(item);
    result.at(-1)!.push(item);
  }
  return result;
}

/** A server's content-addressed storage. */
export class Blobs {
  private lacksBatchRead = false;

  constructor(private readonly server: Connection) {}

  /** Sends those that the server lacks. Returns how many bytes that was. */
  async upload(job: Job, blobs: readonly Blob[]): Promise<number> {
    const byHash = new Map(blobs.map((blob) => [blob.digest.hash, blob]));
    const missing: Blob[] = [];
    for (const batch of batches([...byHash.values()], () => 1, DIGESTS_A_CALL)) {
      const { digests } = await this.server.call(job, 'FindMissingBlobs', {
        digests: batch.map(({ digest }) => digest),
      });
      missing.push(...digests.flatMap(({ hash }) => byHash.get(hash) ?? []));
    }
    const total = missing.reduce((sum, { digest }) => sum + digest.size, 0);
    let sent = 0;
    const onSent = (bytes: number): void => job.progress(Math.min(total, (sent += bytes)), total);
    await mapLimited(await this.inBatches(job, missing), CALLS_AT_ONCE, ({ batch, isLarge }) =>
      isLarge ? patiently(job, () => this.stream(job, batch[0]!, onSent)) : this.sendBatch(job, batch, onSent),
    );
    return total;
  }

  /** Writes each blob to its file, checked against its digest. */
  async download(job: Job, wanted: readonly { digest: Digest; file: string | Buffer }[]): Promise<void> {
    for (const { digest, file } of wanted) if (digest.size === 0) this.save(digest, file, Buffer.alloc(0));
    const filled = wanted.filter(({ digest }) => digest.size > 0);
    await mapLimited(await this.inBatches(job, filled), CALLS_AT_ONCE, async ({ batch, isLarge }) => {
      const received =
        isLarge || batch.length === 1
          ? undefined
          : await this.readBatch(
              job,
              batch.map(({ digest }) => digest),
            );
      if (!received)
        await mapLimited(batch, CALLS_AT_ONCE, ({ digest, file }) =>
          patiently(job, () => this.readInto(job, digest, file)),
        );
      else for (const { digest, file } of batch) this.save(digest, file, received.get(digest.hash));
    });
  }

  private async inBatches<T extends { digest: Digest }>(
    job: Job,
    items: readonly T[],
  ): Promise<{ batch: T[]; isLarge: boolean }[]> {
    const limit = Math.min(LARGEST_MESSAGE, (await this.server.capabilities(job)).cache?.largestBatch || Infinity);
    const sizeOf = ({ digest }: T): number => digest.size + OVERHEAD;
    const small = batches(
      items.filter((item) => sizeOf(item) <= limit),
      sizeOf,
      limit,
    );
    return [
      ...items.filter((item) => sizeOf(item) > limit).map((item) => ({ batch: [item], isLarge: true })),
      ...small.map((batch) => ({ batch, isLarge: false })),
    ];
  }

  private async sendBatch(job: Job, batch: readonly Blob[], onSent: (bytes: number) => void): Promise<void> {
    const blobs = batch.map((blob) => ({
      digest: blob.digest,
      data: 'data' in blob ? blob.data : fs.readFileSync(blob.file),
    }));
    const { responses } = await this.server.call(job, 'BatchUpdateBlobs', { blobs });
    const refusal = responses.find(({ status }) => status?.code)?.status;
    if (refusal) throw this.server.errorOf('BatchUpdateBlobs', refusal);
    onSent(blobs.reduce((sum, { data }) => sum + data.length, 0));
  }

  private async stream(job: Job, blob: Blob, onSent: (bytes: number) => void): Promise<void> {
    const { size } = blob.digest;
    const name = this.nameOf(`uploads/${randomUUID()}/blobs`, blob.digest);
    function* requests(): Generator<object> {
      for (let offset = 0; offset < size; offset += CHUNK) {
        const data =
          'data' in blob
            ? blob.data.subarray(offset, offset + CHUNK)
            : readPart(blob.file, offset, Math.min(CHUNK, size - offset));
        yield { name: offset === 0 ? name : '', offset, data, finish: offset + CHUNK >= size };
        onSent(data.length);
      }
    }
    const { committed } = await this.server.write(job, requests());
    if (committed !== size)
      throw new RpcError(Code.ABORTED, `${this.server.settings.url} took ${committed} bytes of a blob of ${size}`);
  }

  /** Returns undefined if the server does not implement BatchReadBlobs. */
  private async readBatch(job: Job, digests: readonly Digest[]): Promise<Map<string | undefined, Buffer> | undefined> {
    if (this.lacksBatchRead) return undefined;
    try {
      const { responses } = await this.server.call(job, 'BatchReadBlobs', { digests });
      return new Map(responses.filter(({ status }) => !status?.code).map(({ digest, data }) => [digest?.hash, data]));
    } catch (error) {
      if (!hasStatus(error, Code.UNIMPLEMENTED)) throw error;
      this.lacksBatchRead = true;
      return undefined;
    }
  }

  private async readInto(job: Job, digest: Digest, file: string | Buffer): Promise<void> {
    const hash = createHash('sha256');
    const fd = fs.openSync(file, 'w');
    let size = 0;
    try {
      for await (const { data } of this.server.read(job, 'Read', { name: this.nameOf('blobs', digest) })) {
        if ((size += data.length) > digest.size) break;
        writeAll(fd, data);
        hash.update(data);
        if (digest.size > LARGEST_MESSAGE) job.progress(size, digest.size);
      }
    } finally {
      fs.closeSync(fd);
    }
    if (size !== digest.size || hash.digest('hex') !== digest.hash) throw this.damaged(digest);
  }

  private save(digest: Digest, file: string | Buffer, data: Buffer | undefined): void {
    if (!data) throw new RpcError(Code.NOT_FOUND, `${this.server.settings.url} no longer has the blob ${digest.hash}`);
    if (sha256(data) !== digest.hash) throw this.damaged(digest);
    fs.writeFileSync(file, data);
  }

  private damaged({ hash }: Digest): BuildError {
    return new BuildError(
      'remote-damaged',
      `${this.server.settings.url} sent a blob that does not have its digest, ${hash}`,
      { hint: "tell the server's keeper" },
    );
  }

  private nameOf(kind: string, { hash, size }: Digest): string {
    return [this.server.settings.instance, kind, hash, size].filter((part) => part !== '').join('/');
  }
}
