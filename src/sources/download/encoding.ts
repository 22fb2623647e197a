import { createReadStream, createWriteStream, renameSync, rmSync, statSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib';
import { compressionOf, headOf } from '../../archive/detect.js';
import { sizeLimit, tooLarge } from '../../archive/guard.js';
import { BuildError, codeOf, messageOf } from '../../events/error.js';
import { algorithmsIn, mismatchOf, type Digests } from '../digests.js';

const DECODERS = new Map([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
]);

/**
 * Leaves the published bytes in `file`. We ask for no encoding, yet some servers compress anyway, and others put the
 * label on a file that was published compressed. A known digest tells which; else the name and the content do.
 */
export async function undoEncoding(
  file: string,
  name: string,
  encoding: string,
  expected: Digests,
  maxSize: number | undefined,
): Promise<void> {
  const isExpected = async (path: string): Promise<boolean> =>
    algorithmsIn(expected).length > 0 && !(await mismatchOf(path, expected));
  if (await isExpected(file)) return;
  const decoder = DECODERS.get(encoding);
  if (!decoder && /^(compress|zstd)$|,/.test(encoding))
    throw new BuildError('download-failed', `${name} was sent in the encoding ${encoding}, which was not asked for`, {
      hint: 'use a <mirror> that sends it as it is',
    });
  // Object stores pass on whatever label the uploader gave, such as "utf-8".
  if (!decoder || (encoding.endsWith('gzip') && compressionOf(headOf(file)) !== 'gzip')) return;
  const decoded = `${file}.decoded`;
  const limit = sizeLimit(statSync(file).size, maxSize);
  async function* bounded(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    let size = 0;
    for await (const chunk of chunks) {
      if ((size += chunk.length) > limit) throw tooLarge(name, limit);
      yield chunk;
    }
  }
  try {
    await pipeline(createReadStream(file), decoder(), bounded, createWriteStream(decoded));
  } catch (error) {
    if (!/^(Z_|ERR_)/.test(codeOf(error) ?? '')) throw error;
    throw new BuildError('download-failed', `${name} arrived damaged: ${messageOf(error)}`, { hint: 'run again' });
  }
  const wasPublishedCompressed =
    encoding.endsWith('gzip') && /\.t?gz$/i.test(name) && compressionOf(headOf(decoded)) !== 'gzip';
  if (wasPublishedCompressed && !(await isExpected(decoded))) rmSync(decoded);
  else renameSync(decoded, file);
}
