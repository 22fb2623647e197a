import type { BodyLine } from './change.js';
import { Malformed } from './hunks.js';

const DIGITS = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~';
const LARGEST = 2 ** 30;

/** The line that `git apply` needs for a binary change. svn leaves it out, but carries both sides in full. */
export function indexLineOf(body: readonly BodyLine[], hasOld: boolean, hasNew: boolean): string {
  const text = body.map(({ mark }) => `${mark}\n`).join('');
  const [after, before] = [...text.matchAll(/^literal \d+\n((?:.+\n)+)/gm)].map(([, lines = '']) => blobId(lines));
  if (!before || !after) throw new Malformed('a binary change does not say which file it is for');
  const none = '0'.repeat(40);
  return `index ${hasOld ? before : none}..${hasNew ? after : none}`;
}

function blobId(lines: string): string {
  // Loaded here, since they would slow a run that has nothing to do.
  const { createHash } = process.getBuiltinModule('node:crypto');
  const { inflateSync } = process.getBuiltinModule('node:zlib');
  try {
    const bytes = inflateSync(Buffer.concat(lines.trimEnd().split('\n').map(bytesOf)), { maxOutputLength: LARGEST });
    return createHash('sha1').update(`blob ${bytes.length}\0`).update(bytes).digest('hex');
  } catch {
    throw new Malformed('a binary change cannot be decoded');
  }
}

/** A letter for the length, then base 85. */
function bytesOf(line: string): Buffer {
  const groups = line.slice(1).match(/.{5}/g) ?? [];
  const bytes = Buffer.alloc(groups.length * 4);
  for (const [index, group] of groups.entries()) {
    const value = [...group].reduce((sum, digit) => sum * 85 + DIGITS.indexOf(digit), 0);
    bytes.writeUInt32BE(value, index * 4);
  }
  return bytes.subarray(0, DIGITS.indexOf(line[0]!) - DIGITS.indexOf('A') + 1);
}
