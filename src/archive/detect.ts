import type { PathLike } from 'node:fs';
import { readPart } from '../system/files.js';

/** Every compression that GNU tar knows. */
const MAGIC = {
  gzip: /^1f8b/,
  bzip2: /^425a683[1-9]/,
  xz: /^fd377a585a00/,
  // The second is a skippable frame, which pzstd writes first.
  zstd: /^(28b52ffd|5.2a4d18)/,
  lzip: /^4c5a49500[01]/,
  lzop: /^894c5a4f000d/,
  compress: /^1f9d/,
  // The format has no magic number. These are the settings that every program writes by default.
  lzma: /^5d0000/,
} as const;

export type Compression = keyof typeof MAGIC;

export const headOf = (file: PathLike): Buffer => readPart(file, 0, 1024);

export function compressionOf(head: Buffer): Compression | undefined {
  const start = head.toString('hex', 0, 6);
  const kind = (Object.keys(MAGIC) as Compression[]).find((each) => MAGIC[each].test(start));
  // A plain tar starts with the name of its first member, which may be anything.
  return kind && !isTarHeader(head) ? kind : undefined;
}

/** Whether decompressing shows that the content is whole. */
export const hasChecksum = (head: Buffer): boolean => ![undefined, 'compress', 'lzma'].includes(compressionOf(head));

export const isSevenZip = (head: Buffer): boolean => head.toString('hex', 0, 6) === '377abcaf271c';

/** A format that is unpacked only on request, since configs unpack it in their scripts. */
export const isOptInFormat = (head: Buffer): boolean =>
  isSevenZip(head) || ['lzip', 'lzop', 'compress', 'lzma'].includes(compressionOf(head) ?? '');

/** The kind of a Linux distribution's package. */
export function packageKindOf(head: Buffer): 'rpm' | 'deb' | undefined {
  if (head.toString('hex', 0, 4) === 'edabeedb') return 'rpm';
  return head.toString('latin1', 0, 21) === '!<arch>\ndebian-binary' ? 'deb' : undefined;
}

export const isZip = (head: Buffer): boolean => /^504b(0304|0506|0708)/.test(head.toString('hex', 0, 4));

/** Old tars have no magic number, but every header has a checksum. */
export function isTarHeader(block: Buffer): boolean {
  if (block.length < 512) return false;
  const stated = parseInt(block.toString('latin1', 148, 156).replace(/^\0+/, ''), 8);
  const sum = byteSum(block, 0, 148) + 8 * 32 + byteSum(block, 156, 512);
  // Some old programs added the bytes as signed.
  return stated === sum || stated === sum - 256 * block.subarray(0, 512).filter((byte) => byte > 127).length;
}

export function byteSum(bytes: Buffer, start: number, end: number): number {
  let sum = 0;
  for (let at = start; at < end; at++) sum += bytes[at]!;
  return sum;
}

export function isWebPage(head: Buffer): boolean {
  return /^(\s|<\?xml[^>]*>|<!--(?:(?!-->)[^])*-->)*<(!doctype\s+html|html|head|body|title|meta|script|pre|h1)[\s>]/i.test(
    head.toString().replace(/^\ufeff/, ''),
  );
}

/** An archive that is unpacked unless the config says otherwise. */
export function hasArchiveName(name: string): boolean {
  return /\.(tar(\.(gz|bz2|xz|zst))?|tgz|tbz2?|txz|tzst|zip)$/i.test(name);
}

/** An archive that is unpacked only on request. */
export function hasOptInArchiveName(name: string): boolean {
  return /\.(tar\.(lz|lzma|lzo|Z)|tlz|tzo|taZ|tz2|7z)$/i.test(name);
}

export const COMPRESSED_ENDING = /(?<=.)\.(gz|bz2|xz|zst|lz|lzma|lzo|Z)$/i;

/** `download`, `v1.2.3` and `get.php` do not tell what a file is. `lib.jar` does. */
export function nameSaysNothing(name: string): boolean {
  return (
    !/.\.[A-Za-z][A-Za-z\d]{0,7}$/.test(name) ||
    /\.(php\d?|cgi|aspx?|ashx|jsp|do|action|x|(rc|alpha|beta|dev|pre|post)\d*|Final|RELEASE|GA)$/.test(name)
  );
}

const DECOMPRESSORS: readonly (readonly [RegExp, string])[] = [
  [/\.(bz2|tbz2?|tz2)$/i, 'bzip2'],
  [/\.(t?xz|lzma)$/i, 'xz'],
  [/\.t?zst$/i, 'zstd'],
  [/\.lz$/i, 'lzip'],
  [/\.(lzo|tzo)$/i, 'lzop'],
  [/\.(ta)?Z$/, 'gzip'],
  [/\.7z$/i, '7z'],
];

/** The program that unpacks a file of this name, beside tar. Node reads gzip and most zips itself. */
export function decompressorByName(name: string): string | undefined {
  return DECOMPRESSORS.find(([ending]) => ending.test(name))?.[1];
}
