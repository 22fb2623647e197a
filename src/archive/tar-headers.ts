import { nameFromBytes } from '../system/tree.js';
import { damaged } from './decompress.js';
import { isTarHeader } from './detect.js';
import type { Member } from './guard.js';

const BLOCK = 512;
const LONGEST_HEADER = 16 << 20;
const KINDS: Readonly<Record<string, Member['kind']>> = {
  1: 'hard link',
  2: 'link',
  3: 'device',
  4: 'device',
  5: 'folder',
};

/** What a header says beyond what the guard needs. */
export interface TarDetails {
  /** Tar's letter for the kind of member. A sparse file is `S` in every format. */
  readonly type: string;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** In seconds. */
  readonly time: number;
}

export const padded = (size: number): number => Math.ceil(size / BLOCK) * BLOCK;

function textIn(bytes: Buffer, start: number, length: number): string {
  const field = bytes.subarray(start, start + length);
  const end = field.indexOf(0);
  return nameFromBytes(end < 0 ? field : field.subarray(0, end));
}

function numberIn(block: Buffer, start: number, length = 12): number {
  if (block[start] === 0x80)
    return block.subarray(start + 1, start + length).reduce((sum, byte) => sum * 256 + byte, 0);
  const digits = block
    .toString('latin1', start, start + length)
    .replace(/\0.*/s, '')
    .trim();
  return /^[0-7]*$/.test(digits) && (digits !== '' || block[start + 1] === 0 || block[start + 1] === 32)
    ? parseInt(digits || '0', 8)
    : NaN;
}

/**
 * Follows the headers of a tar stream as GNU tar will read them, and passes over the content. The tar package's parser
 * builds a stream for each entry, which costs about as much as the unpacking, and alters names that are not UTF-8.
 */
export class TarHeaders {
  /** The end-of-archive block has been seen. */
  ended = false;
  /** A header lies after the end, where tar does not look. */
  goesOn = false;
  private skip = 0;
  private wanted = BLOCK;
  private held: Buffer[] = [];
  private next: (bytes: Buffer) => void = this.header;
  private long: { path?: string; linkpath?: string } = {};
  private pax = new Map<string, string>();
  private globalPax = new Map<string, string>();
  private count = 0;

  constructor(
    private readonly name: string,
    private readonly onMember: (member: Member, details: () => TarDetails) => void,
    /** Gets the content of the last member, with its padding. */
    private readonly onContent?: (bytes: Buffer) => void,
  ) {}

  /** The stream could stop here without cutting a member short. */
  get isBetweenMembers(): boolean {
    return (
      this.count > 0 &&
      this.skip === 0 &&
      this.held.length === 0 &&
      this.next === this.header &&
      this.pax.size === 0 &&
      Object.keys(this.long).length === 0
    );
  }

  get isInContent(): boolean {
    return this.skip > 0;
  }

  /** Returns how much of the chunk belongs to the archive. */
  write(chunk: Buffer): number {
    let belongs = 0;
    for (let at = 0; at < chunk.length && !this.goesOn;) {
      const isInside = !this.ended;
      const size = Math.min(this.skip || this.wanted, chunk.length - at);
      if (this.skip > 0) {
        this.skip -= size;
        this.onContent?.(chunk.subarray(at, at + size));
      } else {
        // A part that waits for the next chunk is copied, since this one's memory may be used again.
        this.held.push(
          size === this.wanted ? chunk.subarray(at, at + size) : Buffer.from(chunk.subarray(at, at + size)),
        );
        this.wanted -= size;
        if (this.wanted === 0) this.deliver();
      }
      at += size;
      if (isInside) belongs = at;
    }
    return belongs;
  }

  private deliver(): void {
    const { held, next } = this;
    [this.held, this.wanted, this.next] = [[], BLOCK, this.header];
    next.call(this, held.length === 1 ? held[0]! : Buffer.concat(held));
  }

  private header(block: Buffer): void {
    if (this.ended) {
      this.goesOn = block[0] !== 0 && isTarHeader(block);
      return;
    }
    if (block[148] === 0 && block.every((byte) => byte === 0)) {
      this.ended = true;
      return;
    }
    const type = String.fromCharCode(block[156]!);
    const size = numberIn(block, 124);
    if (!isTarHeader(block) || Number.isNaN(size))
      throw damaged(this.name, this.count === 0 ? 'it does not start with a tar header' : 'a tar header is damaged');
    if (!'LKxXg'.includes(type)) return this.member(block, type, size);
    if (size > LONGEST_HEADER) throw damaged(this.name, 'an extended header is too long');
    this.wanted = padded(size) || BLOCK;
    if (size > 0) this.next = (bytes) => this.extended(type, bytes.subarray(0, size));
  }

  private extended(type: string, bytes: Buffer): void {
    if (type === 'L' || type === 'K') {
      this.long[type === 'L' ? 'path' : 'linkpath'] = textIn(bytes, 0, bytes.length);
      return;
    }
    this[type === 'g' ? 'globalPax' : 'pax'] = new Map();
    for (let at = 0; at < bytes.length && bytes[at] !== 0;) {
      const [start, length = '', key = ''] = /^(\d+) ([^=\0]+)=/.exec(bytes.toString('latin1', at, at + 1024)) ?? [];
      const end = at + Number(length);
      if (start === undefined || end <= at + start.length || bytes[end - 1] !== 10 || /^\s/.test(key))
        throw damaged(this.name, 'an extended header is damaged');
      (type === 'g' ? this.globalPax : this.pax).set(
        key,
        /path$|name$|size$|^(mtime|uid|gid)$/.test(key)
          ? textIn(bytes, at + start.length, end - 1 - at - start.length)
          : '',
      );
      at = end;
    }
  }

  private member(block: Buffer, type: string, statedSize: number): void {
    const extended = (key: string): string | undefined => this.pax.get(key) ?? this.globalPax.get(key);
    const prefix = block.toString('latin1', 257, 263) === 'ustar\0' ? textIn(block, 345, 155) : '';
    const path =
      extended('GNU.sparse.name') ??
      extended('path') ??
      this.long.path ??
      (prefix && `${prefix}/`) + textIn(block, 0, 100);
    const kind = KINDS[type] ?? (path.endsWith('/') ? 'folder' : 'file');
    const size = Number(extended('size') ?? statedSize);
    const holes = Number(
      extended('GNU.sparse.realsize') ?? extended('GNU.sparse.size') ?? (type === 'S' ? numberIn(block, 483) : 0),
    );
    if (type === 'S' && block.toString('latin1', 257, 265) !== 'ustar  \0')
      throw damaged(this.name, `${path} is a sparse file of an unknown kind`);
    if (!(/^\d+$/.test(extended('size') ?? '0') && holes >= 0))
      throw damaged(this.name, `the size of ${path} is damaged`);
    const target = kind.endsWith('link')
      ? (extended('linkpath') ?? this.long.linkpath ?? textIn(block, 157, 100))
      : undefined;
    // Tar skips such content or reads it as headers, depending on whether the member could be made.
    if (size > 0 && kind !== 'file' && !'5D'.includes(type) && (type !== '1' || extended('size')))
      throw damaged(this.name, `${path} has content that it cannot have`);
    this.onMember({ path, kind, size: Math.max(size, holes), target }, () => ({
      type: holes > 0 ? 'S' : type,
      mode: parseInt(block.toString('latin1', 100, 108), 8) || 0,
      uid: Number(extended('uid')) || numberIn(block, 108, 8) || 0,
      gid: Number(extended('gid')) || numberIn(block, 116, 8) || 0,
      time: Number(extended('mtime') ?? numberIn(block, 136)) || 0,
    }));
    this.count++;
    this.long = {};
    if (this.pax.size > 0) this.pax = new Map();
    // Whatever size it states, tar reads no content for a link, folder or pipe. GNU's dump of a folder has some.
    const content = type === 'D' || (kind === 'file' && type !== '6') ? padded(size) : 0;
    const sparseMap = (map: Buffer): void => {
      if (map[504]) this.next = sparseMap;
      else this.skip = content;
    };
    if (type === 'S' && block[482]) this.next = sparseMap;
    else this.skip = content;
  }
}
