// An rpm is a lead, a signature header, the main header and the payload. Its signature is of the main header, which
// holds the payload's digest, and lies in the signature header. So taking it out gives the first bytes back.
import { readPart } from '../system/files.js';
import { onDisk } from '../system/tree.js';

export interface Rpm {
  /** The lead and the signature header, with its padding. */
  readonly start: Buffer;
  readonly header: Buffer;
}

interface Field {
  readonly tag: number;
  readonly type: number;
  readonly count: number;
  readonly data: Buffer;
}

export const LONGEST_START = 1 << 20;
const LONGEST_HEADER = 256 << 20;
const [LEAD, ENTRY] = [96, 16];
const [LEAD_MAGIC, HEADER_MAGIC] = [0xedabeedb, 0x8eade801];
const [REGION, BY_OTHER_KEY, BY_RSA] = [62, 267, 268];
const BINARY = 7;
/** The bytes of one value of each type. The types that are not here hold strings. */
const WIDTHS: Readonly<Record<number, number>> = { 1: 1, 2: 1, 3: 2, 4: 4, 5: 8, [BINARY]: 1 };

const isSignature = ({ tag }: Field): boolean => tag === BY_RSA || tag === BY_OTHER_KEY;
const alignedTo = (width: number, size: number): number => Math.ceil(size / width) * width;

function headerLength(bytes: Buffer): number | undefined {
  if (bytes.length < ENTRY || bytes.readUInt32BE(0) !== HEADER_MAGIC) return undefined;
  return ENTRY + bytes.readUInt32BE(8) * ENTRY + bytes.readUInt32BE(12);
}

function startLength(bytes: Buffer): number | undefined {
  const length = headerLength(bytes.subarray(LEAD));
  if (length === undefined || bytes.readUInt32BE(0) !== LEAD_MAGIC) return undefined;
  return LEAD + alignedTo(8, length) <= bytes.length ? LEAD + alignedTo(8, length) : undefined;
}

/** Nothing if the file is no rpm. */
export function readRpm(path: string): Rpm | undefined {
  const file = onDisk(path);
  const bytes = readPart(file, 0, LONGEST_START);
  const at = startLength(bytes);
  const length = at === undefined ? undefined : headerLength(readPart(file, at, ENTRY));
  if (length === undefined || length > LONGEST_HEADER) return undefined;
  return { start: bytes.subarray(0, at), header: readPart(file, at!, length) };
}

function fieldsIn(start: Buffer): Field[] {
  const entries = start.readUInt32BE(LEAD + 8);
  const store = start.subarray(LEAD + ENTRY * (entries + 1));
  return Array.from({ length: entries }, (_, index): Field => {
    const [tag = 0, type = 0, offset = 0, count = 0] = [0, 4, 8, 12].map((at) =>
      start.readUInt32BE(LEAD + ENTRY * (index + 1) + at),
    );
    let end = offset + count * (WIDTHS[type] ?? 0);
    for (let left = WIDTHS[type] ? 0 : count; left > 0 && end < store.length; left--)
      end = store.indexOf(0, end) + 1 || store.length;
    return { tag, type, count, data: store.subarray(offset, end) };
  }).filter(({ tag }) => tag !== REGION);
}

/** `bytes` are at least the start of a file. */
export function signatureIn(bytes: Buffer): Buffer | undefined {
  return startLength(bytes) === undefined ? undefined : fieldsIn(bytes).find(isSignature)?.data;
}

/** From an OpenPGP signature packet, in which the algorithm follows the length, the version and the type. */
function tagFor(packet: Buffer): number {
  const [first = 0, second = 0] = packet;
  const lengthBytes = first & 0x40 ? (second < 192 ? 1 : second < 255 ? 2 : 5) : 1 << (first & 3);
  return packet[lengthBytes + 3]! <= 3 ? BY_RSA : BY_OTHER_KEY;
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * 4);
  for (const [at, value] of values.entries()) bytes.writeInt32BE(value | 0, at * 4);
  return bytes;
}

/** The start of an rpm with this signature, or with none. */
export function withSignature(start: Buffer, signature: Buffer | undefined): Buffer {
  const added = signature ? [{ tag: tagFor(signature), type: BINARY, count: signature.length, data: signature }] : [];
  const fields = [...fieldsIn(start).filter((field) => !isSignature(field)), ...added].sort((a, b) => a.tag - b.tag);
  const [index, store]: [Buffer[], Buffer[]] = [[], []];
  let size = 0;
  for (const { tag, type, count, data } of fields) {
    const offset = alignedTo(WIDTHS[type] ?? 1, size);
    index.push(words(tag, type, offset, count));
    store.push(Buffer.alloc(offset - size), data);
    size = offset + data.length;
  }
  return Buffer.concat([
    start.subarray(0, LEAD),
    words(HEADER_MAGIC, 0, fields.length + 1, size + ENTRY),
    words(REGION, BINARY, size, ENTRY),
    ...index,
    ...store,
    words(REGION, BINARY, -ENTRY * (fields.length + 1), ENTRY),
    Buffer.alloc(alignedTo(8, size) - size),
  ]);
}
