import { isUtf8 } from 'node:buffer';
import { createReadStream, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import yauzl from 'yauzl';
import { BuildError, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { readPart } from '../system/files.js';
import { nameFromBytes } from '../system/tree.js';
import { damaged } from './decompress.js';
import { checked, entriesPrintedBy, unsupported, type ArchiveEntry, type IndexEntry } from './entry.js';
import { zipSpan } from './zip-span.js';

interface Listed extends IndexEntry {
  readonly modified: Date;
  readonly raw: yauzl.Entry;
}

/** Shrink, implode, Deflate64 (which Windows uses for large files) and bzip2. */
const METHODS_OF_UNZIP = [1, 6, 9, 12];
const UNIX_HOSTS = [3, 19];
const INDEX_ENTRY = 'PK\x01\x02';
const UNICODE_PATH = 0x7075;
const LOCAL_HEADER = 30;

function pathOf({ generalPurposeBitFlag, fileNameRaw, extraFields }: yauzl.Entry, isUnix: boolean): string {
  // A name from Unix is its bytes. Elsewhere, many tools write UTF-8 without the flag that says so.
  if (isUnix && !extraFields.some(({ id }) => id === UNICODE_PATH)) return nameFromBytes(fileNameRaw);
  const flags = generalPurposeBitFlag | (isUtf8(fileNameRaw) ? 0x800 : 0);
  return yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, isUnix);
}

/** No checksum covers a name, but it is stored twice. Windows tools differ in slashes and code page between the two. */
function agreesWithItsHeader(
  file: string,
  start: number,
  { relativeOffsetOfLocalHeader, fileNameRaw }: yauzl.Entry,
): boolean {
  const plain = (bytes: Buffer): string =>
    bytes
      .toString('latin1')
      .replaceAll('\\', '/')
      .replace(/[\x80-\xff]/g, '?');
  return (
    plain(readPart(file, start + relativeOffsetOfLocalHeader + LOCAL_HEADER, fileNameRaw.length)) === plain(fileNameRaw)
  );
}

/** Shows yauzl a file from some byte on. */
class ReaderFrom extends yauzl.RandomAccessReader {
  constructor(
    private readonly file: string,
    private readonly start: number,
  ) {
    super();
  }

  override _readStreamForRange(start: number, end: number): Readable {
    return createReadStream(this.file, { start: this.start + start, end: this.start + end - 1 });
  }
}

/** With a `job`, unzip reads the zips whose compression Node lacks. */
export async function* zipEntries(
  file: string,
  name: string,
  job?: Job,
): AsyncGenerator<ArchiveEntry & { modified: Date }> {
  const asDamage = (error: unknown): unknown =>
    error instanceof BuildError || job?.signal.aborted || Object.hasOwn(Object(error) as object, 'syscall')
      ? error
      : damaged(name, messageOf(error));
  let zip: yauzl.ZipFile | undefined;
  async function* contentOf(entry: Listed): AsyncGenerator<Buffer> {
    try {
      yield* checked(await zip!.openReadStreamPromise(entry.raw), entry, name);
    } catch (error) {
      throw asDamage(error);
    }
  }
  try {
    const { size } = statSync(file);
    const { start, end } = zipSpan(file) ?? { start: 0, end: size };
    const options = { decodeStrings: false, autoClose: false };
    zip = await (end - start === size
      ? yauzl.openPromise(file, options)
      : yauzl.fromRandomAccessReaderPromise(new ReaderFrom(file, start), end - start, options));
    const index = await indexOf(zip, file, start, name);
    const foreign = index.filter(({ raw }) => !raw.canDecodeFileData());
    for (const { path, raw } of foreign) {
      if (raw.isEncrypted()) throw unsupported(`${path} in ${name} is encrypted`);
      if (!job || !METHODS_OF_UNZIP.includes(raw.compressionMethod))
        throw unsupported(`${path} in ${name} uses compression method ${raw.compressionMethod}`);
    }
    if (job && foreign.length > 0) {
      yield* entriesPrintedBy(job, ['unzip', '-p', file], { UNZIP: undefined, UNZIPOPT: undefined }, index, name);
    } else for (const entry of index) yield { ...entry, content: () => contentOf(entry) };
  } catch (error) {
    throw asDamage(error);
  } finally {
    zip?.close();
  }
}

async function indexOf(zip: yauzl.ZipFile, file: string, start: number, name: string): Promise<Listed[]> {
  const index: Listed[] = [];
  // yauzl stops at the stated count, which some programs let wrap around.
  const mendCount = (): void => {
    if (index.length < zip.entryCount) return;
    if (readPart(file, start + Number(zip.readEntryCursor), 4).toString('latin1') === INDEX_ENTRY)
      zip.entryCount += 0x10000;
  };
  mendCount();
  for await (const raw of zip.eachEntry()) {
    const isUnix = UNIX_HOSTS.includes(raw.versionMadeBy >> 8);
    const path = pathOf(raw, isUnix);
    if (!agreesWithItsHeader(file, start, raw))
      throw damaged(name, `its index and its content disagree on the name ${path}`);
    const mode = (isUnix && raw.externalFileAttributes >>> 16) || undefined;
    index.push({
      path,
      kind: path.endsWith('/') ? 'folder' : ((mode ?? 0) & 0o170000) === 0o120000 ? 'link' : 'file',
      mode: mode && mode & 0o777,
      size: raw.uncompressedSize,
      modified: raw.getLastModDate(),
      crc: raw.crc32,
      raw,
    });
    mendCount();
  }
  return index;
}
