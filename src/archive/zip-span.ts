import { statSync } from 'node:fs';
import { readPart } from '../system/files.js';
import { headOf, isZip } from './detect.js';

const END = { mark: 'PK\x05\x06', size: 22 };
const LOCATOR_64 = { mark: 'PK\x06\x07', size: 20 };
const END_64 = { mark: 'PK\x06\x06', size: 56 };
const LONGEST_COMMENT = 0xffff;

/**
 * The part of a file that is a zip, if any. A self-extracting zip has a program before it, and some have padding or a
 * signature after. `start` is where the zip's offsets count from.
 */
export function zipSpan(file: string): { start: number; end: number } | undefined {
  const { size } = statSync(file);
  const from = Math.max(0, size - (END_64.size + LOCATOR_64.size + END.size + LONGEST_COMMENT));
  const tail = readPart(file, from, size - from);
  const at = tail.length < END.size ? -1 : tail.lastIndexOf(END.mark, -END.size, 'latin1');
  if (at < 0) return undefined;
  const has = (mark: string, place: number): boolean =>
    place >= 0 && tail.toString('latin1', place, place + 4) === mark;
  const [locator, end64] = [at - LOCATOR_64.size, at - LOCATOR_64.size - END_64.size];
  const isWide = has(LOCATOR_64.mark, locator);
  if (isWide && !has(END_64.mark, end64)) return { start: 0, end: size };
  const start = isWide
    ? from + end64 - Number(tail.readBigUInt64LE(locator + 8))
    : from + at - tail.readUInt32LE(at + 12) - tail.readUInt32LE(at + 16);
  const end = from + at + END.size + tail.readUInt16LE(at + 20);
  // A zip that was cut short may seem to end with a zip that it holds, and two joined zips with the second.
  const isPartOfAnother = start > 0 && isZip(headOf(file));
  return start < 0 || end > size || isPartOfAnother ? undefined : { start, end };
}
