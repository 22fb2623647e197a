import type { PathLike } from 'node:fs';
import { readPart } from '../system/files.js';

export type Compression = 'gzip' | 'bzip2' | 'xz' | 'zstd';

const MAGIC: Readonly<Record<Compression, RegExp>> = {
  gzip: /^1f8b/,
  bzip2: /^425a683[1-9]/,
  xz: /^fd377a585a00/,
  // The second is a skippable frame, which pzstd writes first.
  zstd: /^(28b52ffd|5.2a4d18)/,
};

export const headOf = (file: PathLike): Buffer => readPart(file, 0, 1024);

export function compressionOf(head: Buffer): Compression | undefined {
  const start = head.toString('hex', 0, 6);
  return (Object.keys(MAGIC) as Compression[]).find((kind) => MAGIC[kind].test(start));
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

export function hasArchiveName(name: string): boolean {
  return /\.(tar(\.(gz|bz2|xz|zst))?|tgz|tbz2?|txz|tzst|zip)$/i.test(name);
}

/** `download`, `v1.2.3` and `get.php` do not tell what a file is. `lib.jar` does. */
export function nameSaysNothing(name: string): boolean {
  return (
    !/.\.[A-Za-z][A-Za-z\d]{0,7}$/.test(name) ||
    /\.(php\d?|cgi|aspx?|ashx|jsp|do|action|x|(rc|alpha|beta|dev|pre|post)\d*|Final|RELEASE|GA)$/.test(name)
  );
}

/** The program that unpacks a file of this name, beside tar. Node reads gzip and zip itself. */
export function decompressorByName(name: string): string | undefined {
  if (/\.(bz2|tbz2?)$/i.test(name)) return 'bzip2';
  if (/\.t?xz$/i.test(name)) return 'xz';
  return /\.t?zst$/i.test(name) ? 'zstd' : undefined;
}
