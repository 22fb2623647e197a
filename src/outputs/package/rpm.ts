// An rpm: two headers, and the files as a gzipped cpio of the `newc` kind.
import { createHash, type Hash } from 'node:crypto';
import { posix } from 'node:path';
import { blocksOf, type Framing } from '../../archive/blocks.js';
import { gzipped } from '../../archive/deflate.js';
import type { Packed } from '../../archive/packed.js';
import { rpmHeader, rpmStart, TAG, type Tag } from '../../archive/rpm-header.js';
import type { Member } from '../../passes/member.js';
import { badPackage, madeUp } from './contents.js';
import { isSystemFolder } from './folders.js';
import {
  bytesIn,
  fullVersionOf,
  isConfiguration,
  packedAs,
  save,
  watched,
  withParents,
  type PackagePacker,
  type Packing,
} from './packing.js';
import { relationTags } from './rpm-relations.js';
import { scriptsOf, type Moments } from './scripts.js';

/** `$1` is the number of versions that will be installed afterwards. */
const MOMENTS: Moments = {
  unpacks: 'true',
  isFirst: '[ "$1" = 1 ]',
  configures: 'true',
  removes: '[ "$1" = 0 ]',
  hasRemoved: '[ "$1" = 0 ]',
};
const ARCHITECTURES: Readonly<Record<string, string>> = {
  ...{ amd64: 'x86_64', arm64: 'aarch64', i386: 'i686', armhf: 'armv7hl', ppc64el: 'ppc64le', loong64: 'loongarch64' },
};
const KINDS = { file: 0o100000, folder: 0o40000, link: 0o120000, special: 0 };
const [SHA256, CONFIGURATION_KEPT] = [8, 17];
const SIGNATURE = { region: 62, sha1: 269, sha256: 273, size: 1000, md5: 1004, payloadSize: 1007 };
const MAIN_REGION = 63;
const LARGEST = 2 ** 32 - 1;

/** A member, with what the header says of all the names of its file. */
interface Entry {
  readonly member: Member;
  readonly names: readonly Member[];
  readonly number: number;
  readonly hash?: Hash;
}

const modeOf = ({ kind, mode }: Member): number => KINDS[kind] | mode;
const sizeOf = ({ target, size }: Member): number => (target === undefined ? size : Buffer.byteLength(target));

/** It owns its own folders and those that have its name. Another may belong to a package that gives it another mode. */
function entriesOf(given: readonly Member[], { resolved, settled }: Packing): Entry[] {
  const own = new Set(given);
  const members = withParents(given, (path) => madeUp(resolved, path))
    .filter(
      (member) => !isSystemFolder(member.path) && (own.has(member) || member.path.split('/').includes(settled.name)),
    )
    .map((member) => ({ member, key: Buffer.from(member.path) }))
    .sort((a, b) => a.key.compare(b.key));
  const files = new Map<string, Omit<Entry, 'member' | 'names'> & { names: Member[] }>();
  return members.map(({ member }, index) => {
    const key = member.inode ?? `/${member.path}`;
    const hash = member.kind === 'file' ? createHash('sha256') : undefined;
    const file = files.get(key) ?? files.set(key, { names: [], number: index + 1, hash }).get(key)!;
    file.names.push(member);
    return { member, ...file };
  });
}

function cpioHeader(name: string, fields: readonly number[], size: number): Buffer {
  const length = Buffer.byteLength(name) + 1;
  const numbers = [...fields, size, 0, 0, 0, 0, length, 0].map((each) => each.toString(16).padStart(8, '0'));
  return Buffer.from(`070701${numbers.join('')}${name}${'\0'.repeat(1 + (-(110 + length) & 3))}`);
}

/** The names of one file come together after all the others, and the last has the content. */
function payloadOf(entries: readonly Entry[], packing: Packing): AsyncIterable<Buffer> {
  const rankOf = ({ names, number }: Entry): number => (names.length > 1 ? number : 0);
  const ordered = new Map<Packed, Entry>(
    entries
      .toSorted((a, b) => rankOf(a) - rankOf(b))
      .map((entry) => {
        const { member, names, hash } = entry;
        const packed = packedAs(`./${member.path}`, member, packing, (data) => hash!.update(data));
        return [member === names.at(-1) ? packed : { ...packed, size: 0 }, entry];
      }),
  );
  const framing: Framing = {
    headersOf: (packed) => {
      const { member, names, number } = ordered.get(packed)!;
      const target = Buffer.from(member.target ?? '');
      const header = cpioHeader(
        packed.path,
        [number, modeOf(member), 0, 0, names.length, packed.time],
        packed.size + target.length,
      );
      return [header, target, Buffer.alloc(-target.length & 3)];
    },
    alignment: 4,
    end: () => cpioHeader('TRAILER!!!', [0, 0, 0, 0, 1, 0], 0),
  };
  return blocksOf(ordered.keys(), framing);
}

function fileTags(entries: readonly Entry[], time: number): Tag[] {
  const each = <T>(valueOf: (member: Member, entry: Entry) => T): T[] =>
    entries.map((entry) => valueOf(entry.member, entry));
  const folderOf = ({ path }: Member): string => `/${path}`.replace(/[^/]*$/, '');
  const folders = new Map([...new Set(each(folderOf))].map((folder, index) => [folder, index]));
  return [
    [TAG.fileSizes, 'int32', each(sizeOf)],
    [TAG.fileModes, 'int16', each(modeOf)],
    [TAG.fileRdevs, 'int16', each(() => 0)],
    [TAG.fileTimes, 'int32', each(() => time)],
    [TAG.fileDigests, 'texts', each((_, { hash }) => hash?.copy().digest('hex') ?? '')],
    [TAG.fileLinkTos, 'texts', each(({ target }) => target ?? '')],
    [TAG.fileFlags, 'int32', each((member) => (isConfiguration(member) ? CONFIGURATION_KEPT : 0))],
    [TAG.fileUsers, 'texts', each(({ owner }) => owner?.user ?? 'root')],
    [TAG.fileGroups, 'texts', each(({ owner }) => owner?.group ?? 'root')],
    [TAG.fileVerifyFlags, 'int32', each(() => -1)],
    [TAG.fileDevices, 'int32', each(() => 1)],
    [TAG.fileInodes, 'int32', each((_, { number }) => number)],
    [TAG.fileLangs, 'texts', each(() => '')],
    [TAG.dirIndexes, 'int32', each((member) => folders.get(folderOf(member))!)],
    [TAG.baseNames, 'texts', each(({ path }) => posix.basename(path))],
    [TAG.dirNames, 'texts', [...folders.keys()]],
    [TAG.fileDigestAlgo, 'int32', [SHA256]],
  ];
}

function packageTags(packing: Packing, members: readonly Member[]): Tag[] {
  const { settled, needs, time } = packing;
  const { name, revision, summary, description = summary, maintainer } = settled;
  const [version, epoch] = settled.version.split(':').reverse();
  const { beforeInstall, afterInstall, beforeRemove, afterRemove } = scriptsOf(settled, members, MOMENTS);
  const scripts = [
    ['preIn', beforeInstall],
    ['postIn', afterInstall],
    ['preUn', beforeRemove],
    ['postUn', afterRemove],
  ] as const;
  const architecture = needs.architecture?.name ?? 'noarch';
  return [
    [TAG.locales, 'texts', ['C']],
    [TAG.name, 'text', name],
    [TAG.version, 'text', version],
    [TAG.release, 'text', revision],
    [TAG.epoch, 'int32', epoch ? [Number(epoch)] : []],
    [TAG.summary, 'translated', summary],
    [TAG.description, 'translated', description],
    [TAG.buildTime, 'int32', [time]],
    [TAG.buildHost, 'text', 'buildcreator'],
    [TAG.license, 'text', settled.license ?? 'Unspecified'],
    [TAG.packager, 'text', maintainer],
    [TAG.group, 'translated', 'Unspecified'],
    [TAG.url, 'text', settled.homepage],
    [TAG.os, 'text', 'linux'],
    [TAG.arch, 'text', ARCHITECTURES[architecture] ?? architecture],
    // Without it, rpm takes the file for a source package.
    [TAG.sourceRpm, 'text', `${name}-${version}-${revision}.src.rpm`],
    [TAG.encoding, 'text', 'utf-8'],
    [TAG.changelogTime, 'int32', [time]],
    [TAG.changelogName, 'texts', [`${maintainer} - ${fullVersionOf(settled)}`]],
    [TAG.changelogText, 'texts', [`- Release ${fullVersionOf(settled)}.`]],
    ...scripts.flatMap(([moment, text]): Tag[] =>
      text
        ? [
            [TAG[moment], 'text', text],
            [TAG[`${moment}Prog`], 'text', '/bin/sh'],
          ]
        : [],
    ),
    ...relationTags(
      packing,
      scripts.some(([, text]) => text),
    ),
  ];
}

export const rpm: PackagePacker = async (job, members, packing, to) => {
  const { settled } = packing;
  const entries = entriesOf(members, packing);
  const total = entries.reduce((sum, { member, names }) => sum + (member === names[0] ? sizeOf(member) : 0), 0);
  const refuseSize = (size: number): void => {
    if (size > LARGEST)
      throw badPackage('an rpm of ours cannot hold 4 GiB', settled.at, 'split it into several <package>s');
  };
  refuseSize(total);
  const [payload, digest] = [packing.newFile(), createHash('sha256')];
  let unpacked = 0;
  const blocks = watched(payloadOf(entries, packing), (block) => (unpacked += block.length));
  const size = await save(job, payload, [gzipped(blocks)], (data) => digest.update(data));
  const header = rpmHeader(MAIN_REGION, [
    ...packageTags(packing, members),
    ...fileTags(entries, packing.time),
    [TAG.size, 'int32', [total]],
    [TAG.payloadFormat, 'text', 'cpio'],
    [TAG.payloadCompressor, 'text', 'gzip'],
    [TAG.payloadFlags, 'text', '5'],
    [TAG.payloadDigest, 'texts', [digest.digest('hex')]],
    [TAG.payloadDigestAlgo, 'int32', [SHA256]],
  ]);
  refuseSize(Math.max(unpacked, header.length + size));
  // Before 4.14, rpm checks the payload by this digest alone.
  const md5 = createHash('md5').update(header);
  for await (const chunk of bytesIn(payload)) md5.update(chunk);
  const signature = rpmHeader(SIGNATURE.region, [
    [SIGNATURE.sha1, 'text', createHash('sha1').update(header).digest('hex')],
    [SIGNATURE.sha256, 'text', createHash('sha256').update(header).digest('hex')],
    [SIGNATURE.size, 'int32', [header.length + size]],
    [SIGNATURE.md5, 'bytes', md5.digest()],
    [SIGNATURE.payloadSize, 'int32', [unpacked]],
  ]);
  await save(job, to, [rpmStart(`${settled.name}-${fullVersionOf(settled)}`, signature), header, bytesIn(payload)]);
};
