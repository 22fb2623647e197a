// The requests that a web server and a registry both get.
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import type { Job } from '../../events/job.js';
import { Transient } from '../../sources/download/retry.js';
import { exchange, type Exchange } from '../../sources/http/client.js';
import { headerOf, refusalOf, type Response } from '../../sources/http/receive.js';
import type { Network } from '../../sources/source-type.js';
import { chunksOf, type Content } from './content.js';
import { retried, type Found } from './upload.js';

const FORBIDDEN = 'give a login that may read and write there, in ~/.netrc or as user:password@ in the URL';
const HINTS: Readonly<Record<number, string>> = {
  405: 'the server takes no upload there: check the URL, and that it allows PUT',
  413: 'raise the largest upload that the server, or a proxy before it, accepts',
};

export const refusal = (response: Response, shown: string, forbidden = FORBIDDEN): Error =>
  refusalOf(response, shown, forbidden, HINTS[response.statusCode]);

export const isSuccess = ({ statusCode }: Response): boolean => statusCode >= 200 && statusCode < 300;

export const bodyOf = (job: Job, content: Content): Exchange['body'] => ({
  size: content.size,
  open: () => Readable.from(chunksOf(job, content), { objectMode: false }),
});

/** Nothing if it is not there. A cache on the way may remember that, so it is told not to answer. */
export function ifThere<T>(
  request: Exchange,
  network: Network,
  read: (response: Response) => Promise<T>,
): Promise<T | undefined> {
  const headers = { ...request.headers, 'cache-control': 'no-cache' };
  return retried(network.job, request.shown, 'could not be read', () =>
    exchange({ ...request, headers }, network, async (response, _, forbidden) => {
      if ([404, 410].includes(response.statusCode)) return undefined;
      if (![200, 203].includes(response.statusCode)) throw refusal(response, request.shown, forbidden);
      return read(response);
    }),
  );
}

export async function firstBytes(response: Response, most: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response.body as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    if ((size += chunk.length) >= most) break;
  }
  return Buffer.concat(chunks).subarray(0, most);
}

/** Reads the bytes themselves, since a server's checksum header may be only what an uploader has claimed. */
export async function compare(request: Exchange, network: Network, { size, sha256 }: Content): Promise<Found> {
  const found = await ifThere(request, network, async (response): Promise<Found> => {
    const length = headerOf(response, 'content-length');
    const page = /^text\/html/i.test(headerOf(response, 'content-type') ?? '') ? 'a web page of ' : '';
    if (length !== undefined && Number(length) !== size) return { other: `${page}${length} bytes, not ${size}` };
    const hash = createHash('sha256');
    let seen = 0;
    for await (const chunk of response.body as AsyncIterable<Buffer>) {
      if ((seen += chunk.length) > size) return { other: `${page}more than ${size} bytes` };
      hash.update(chunk);
      network.job.progress(seen, size);
    }
    if (seen < size && length !== undefined) throw new Transient('the connection broke');
    if (seen < size) return { other: `${page}${seen} bytes, not ${size}` };
    return hash.digest('hex') === sha256 ? 'same' : { other: 'other bytes of the same length' };
  });
  return found ?? 'absent';
}
