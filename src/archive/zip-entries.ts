import { isUtf8 } from 'node:buffer';
import { crc32 } from 'node:zlib';
import yauzl from 'yauzl';
import { BuildError, messageOf } from '../events/error.js';
import { readPart } from '../system/files.js';
import { nameFromBytes } from '../system/tree.js';
import { damaged } from './decompress.js';

export interface ZipEntry {
  readonly path: string;
  readonly kind: 'file' | 'folder' | 'link';
  /** None where the zip was not made on Unix. */
  readonly mode?: number;
  readonly size: number;
  readonly modified: Date;
  /** Throws before its end if the checksum is wrong, which yauzl does not look at. */
  content(): AsyncGenerator<Buffer>;
}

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
function agreesWithItsHeader(file: string, { relativeOffsetOfLocalHeader, fileNameRaw }: yauzl.Entry): boolean {
  const plain = (bytes: Buffer): string =>
    bytes
      .toString('latin1')
      .replaceAll('\\', '/')
      .replace(/[\x80-\xff]/g, '?');
  return plain(readPart(file, relativeOffsetOfLocalHeader + LOCAL_HEADER, fileNameRaw.length)) === plain(fileNameRaw);
}

export async function* zipEntries(file: string, name: string): AsyncGenerator<ZipEntry> {
  const asDamage = (error: unknown): unknown =>
    error instanceof BuildError || Object.hasOwn(Object(error) as object, 'syscall')
      ? error
      : damaged(name, messageOf(error));
  let zip: yauzl.ZipFile | undefined;
  async function* contentOf(entry: yauzl.Entry, path: string): AsyncGenerator<Buffer> {
    if (!entry.canDecodeFileData()) {
      const why = entry.isEncrypted() ? 'is encrypted' : `uses compression method ${entry.compressionMethod}`;
      throw new BuildError('archive-unsupported', `${path} in ${name} ${why}`, {
        hint: 'set <extract>false</extract> and unpack it in the build script',
      });
    }
    let sum = 0;
    try {
      for await (const chunk of (await zip!.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
        sum = crc32(chunk, sum);
        yield chunk;
      }
    } catch (error) {
      throw asDamage(error);
    }
    if (sum !== entry.crc32) throw damaged(name, `the checksum of ${path} is wrong`);
  }
  try {
    zip = await yauzl.openPromise(file, { decodeStrings: false, autoClose: false });
    for await (const entry of zip.eachEntry()) {
      const isUnix = UNIX_HOSTS.includes(entry.versionMadeBy >> 8);
      const path = pathOf(entry, isUnix);
      if (!agreesWithItsHeader(file, entry))
        throw damaged(name, `its index and its content disagree on the name ${path}`);
      const mode = (isUnix && entry.externalFileAttributes >>> 16) || undefined;
      const kind = path.endsWith('/') ? 'folder' : ((mode ?? 0) & 0o170000) === 0o120000 ? 'link' : 'file';
      yield {
        path,
        kind,
        mode: mode && mode & 0o777,
        size: entry.uncompressedSize,
        modified: entry.getLastModDate(),
        content: () => contentOf(entry, path),
      };
    }
    // yauzl stops at the stated count, which some programs let wrap around at 65,536.
    if (readPart(file, Number(zip.readEntryCursor), 4).toString('latin1') === INDEX_ENTRY)
      throw damaged(name, 'it holds more entries than it says');
  } catch (error) {
    throw asDamage(error);
  } finally {
    zip?.close();
  }
}
