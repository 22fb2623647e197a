import { readFileSync, statSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { decompressed } from '../../archive/decompress.js';
import { headOf, isZip } from '../../archive/detect.js';
import { TarHeaders } from '../../archive/tar-headers.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { quietly } from '../../system/files.js';

const LONGEST_MEMBER = 8 << 20;
const SMALL = 128 << 10;

/** Most libraries are small, and a stream would cost more than their unpacking. */
function chunksOf(job: Job, file: string): AsyncIterable<Buffer> | Buffer[] {
  const whole = statSync(file).size < SMALL && quietly(() => gunzipSync(readFileSync(file)));
  return whole ? [whole] : decompressed(job, file, file);
}

/** The files of a tar or zip that `isWanted` picks, by path, up to `most` of them. */
export async function membersOf(
  job: Job,
  file: string,
  isWanted: (path: string) => boolean,
  most = Infinity,
): Promise<Map<string, Buffer>> {
  const found = new Map<string, Buffer>();
  const wants = ({ path, kind, size }: { path: string; kind: string; size: number }): boolean =>
    kind === 'file' && size <= LONGEST_MEMBER && found.size < most && isWanted(path.replace(/^\.\//, ''));
  if (isZip(headOf(file))) {
    for await (const entry of (await import('../../archive/zip-entries.js')).zipEntries(file, file, job)) {
      if (!wants(entry)) continue;
      const parts: Buffer[] = [];
      for await (const chunk of entry.content()) parts.push(chunk);
      found.set(entry.path, Buffer.concat(parts));
    }
    return found;
  }
  let open: { content: Buffer; filled: number } | undefined;
  const headers = new TarHeaders(
    file,
    (member) => {
      open = wants(member) ? { content: Buffer.alloc(member.size), filled: 0 } : undefined;
      if (open) found.set(member.path.replace(/^\.\//, ''), open.content);
    },
    (chunk) => {
      if (open && open.filled < open.content.length) open.filled += chunk.copy(open.content, open.filled);
    },
  );
  for await (const chunk of chunksOf(job, file)) {
    headers.write(chunk);
    if (found.size >= most && !open) break;
  }
  return found;
}

/** The text of the first such file. A damaged archive has none, and its tool will say what is wrong with it. */
export async function textIn(job: Job, file: string, pattern: RegExp): Promise<string | undefined> {
  try {
    const [bytes] = (await membersOf(job, file, (path) => pattern.test(path), 1)).values();
    return bytes?.toString();
  } catch (error) {
    if (error instanceof BuildError) return undefined;
    throw error;
  }
}
