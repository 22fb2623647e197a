// The two headers of an rpm, after "RPM V4 Package format" in rpm's reference manual.
import { readPart } from '../system/files.js';
import { damaged } from './decompress.js';

const TYPES = { int16: 3, int32: 4, text: 6, bytes: 7, texts: 8, translated: 9 } as const;
const MAGIC = Buffer.from('8eade80100000000', 'hex');
const LEAD = 96;

export type Tag =
  | readonly [number: number, type: 'int16' | 'int32', value: readonly number[]]
  | readonly [number: number, type: 'text' | 'translated', value: string | undefined]
  | readonly [number: number, type: 'texts', value: readonly string[]]
  | readonly [number: number, type: 'bytes', value: Buffer];

function words(numbers: readonly number[], width = 4): Buffer {
  const data = Buffer.alloc(numbers.length * width);
  for (const [index, number] of numbers.entries()) data.writeUIntBE(number >>> 0, index * width, width);
  return data;
}

/** `region` is the tag that marks all the others as signed. A tag with no value is left out. */
export function rpmHeader(region: number, tags: readonly Tag[]): Buffer {
  const present = tags.filter(([, , value]) => value?.length).sort(([a], [b]) => a - b);
  const [index, store]: [Buffer[], Buffer[]] = [[], []];
  let size = 0;
  for (const [number, type, value = ''] of present) {
    const width = type === 'int16' ? 2 : type === 'int32' ? 4 : 1;
    const data = Buffer.isBuffer(value)
      ? value
      : width > 1
        ? words(value as number[], width)
        : Buffer.from(`${[value].flat().join('\0')}\0`);
    const gap = -size & (width - 1);
    index.push(words([number, TYPES[type], size + gap, typeof value === 'string' ? 1 : value.length]));
    store.push(Buffer.alloc(gap), data);
    size += gap + data.length;
  }
  const count = present.length + 1;
  const [first, trailer] = [size, -16 * count].map((offset) => words([region, TYPES.bytes, offset, 16]));
  return Buffer.concat([MAGIC, words([count, size + 16]), first!, ...index, ...store, trailer!]);
}

/** All that comes before the main header. Only its magic and its version are read today. */
export function rpmStart(name: string, signature: Buffer): Buffer {
  const lead = Buffer.alloc(LEAD);
  lead.write('edabeedb0300', 'hex');
  lead.write(name, 10, 65);
  lead.write('00010005', 76, 'hex');
  return Buffer.concat([lead, signature, Buffer.alloc(-signature.length & 7)]);
}

/** The main header's tags. A text is a list of one. */
export function readRpmTags(file: string, name: string): Map<number, readonly (string | number)[]> {
  const headerAt = (at: number): { index: Buffer; store: Buffer; end: number } => {
    const start = readPart(file, at, 16);
    const [entries, size] = start.length === 16 ? [16 * start.readUInt32BE(8), start.readUInt32BE(12)] : [0, 0];
    const rest =
      start.subarray(0, 4).equals(MAGIC.subarray(0, 4)) &&
      entries + size < 1 << 28 &&
      readPart(file, at + 16, entries + size);
    if (!rest || rest.length < entries + size) throw damaged(name, 'it has no whole rpm header');
    return { index: rest.subarray(0, entries), store: rest.subarray(entries), end: at + 16 + rest.length };
  };
  const { index, store } = headerAt((headerAt(LEAD).end + 7) & ~7);
  const tags = new Map<number, (string | number)[]>();
  for (let at = 0; at < index.length; at += 16) {
    const [number, type, start, count] = [0, 4, 8, 12].map((field) => index.readUInt32BE(at + field)) as [
      number,
      number,
      number,
      number,
    ];
    const width = type === TYPES.int16 ? 2 : type === TYPES.int32 ? 4 : 0;
    if (width === 0 && ![TYPES.text, TYPES.texts, TYPES.translated].some((each) => each === type)) continue;
    const values: (string | number)[] = [];
    for (let next = start; values.length < count;) {
      const end = width ? next + width : store.indexOf(0, next) + 1;
      if (end <= next || end > store.length) throw damaged(name, 'a tag lies outside its header');
      values.push(width ? store.readUIntBE(next, width) : store.toString('utf8', next, end - 1));
      next = end;
    }
    tags.set(number, values);
  }
  return tags;
}

/** The numbers of the main header's tags, as rpmtag.h has them. */
export const TAG = {
  ...{ locales: 100, name: 1000, version: 1001, release: 1002, epoch: 1003, summary: 1004, description: 1005 },
  ...{ buildTime: 1006, buildHost: 1007, size: 1009, license: 1014, packager: 1015, group: 1016, url: 1020 },
  ...{ os: 1021, arch: 1022, sourceRpm: 1044, encoding: 5062 },
  ...{ preIn: 1023, postIn: 1024, preUn: 1025, postUn: 1026 },
  ...{ preInProg: 1085, postInProg: 1086, preUnProg: 1087, postUnProg: 1088 },
  ...{ fileSizes: 1028, fileModes: 1030, fileRdevs: 1033, fileTimes: 1034, fileDigests: 1035, fileLinkTos: 1036 },
  ...{ fileFlags: 1037, fileUsers: 1039, fileGroups: 1040, fileVerifyFlags: 1045, fileDevices: 1095 },
  ...{ fileInodes: 1096, fileLangs: 1097, dirIndexes: 1116, baseNames: 1117, dirNames: 1118, fileDigestAlgo: 5011 },
  ...{ provideName: 1047, provideFlags: 1112, provideVersion: 1113 },
  ...{ requireName: 1049, requireFlags: 1048, requireVersion: 1050 },
  ...{ conflictName: 1054, conflictFlags: 1053, conflictVersion: 1055 },
  ...{ obsoleteName: 1090, obsoleteFlags: 1114, obsoleteVersion: 1115 },
  ...{ changelogTime: 1080, changelogName: 1081, changelogText: 1082 },
  ...{ payloadFormat: 1124, payloadCompressor: 1125, payloadFlags: 1126, payloadDigest: 5092, payloadDigestAlgo: 5093 },
} as const;

/** The bits of a dependency's flags. */
export const SENSE = { '<': 2, '>': 4, '=': 8, interpreter: 1 << 8, beforeInstall: 1 << 9, rpmlib: 1 << 24 } as const;
