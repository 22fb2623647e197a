// The members of a deb, an rpm or an image, for `diff` and `rebuild`. What is not a file has a name in brackets.
import { posix } from 'node:path';
import { gunzippedPart, partsOfAr } from '../archive/parts.js';
import { readRpmTags, TAG } from '../archive/rpm-header.js';
import { digestOf } from '../system/hash.js';
import type { Member } from './members.js';
import { BUILD_LAYER, readImage } from './packages.js';

type ListTar = (chunks: AsyncIterable<Buffer>) => Promise<Member[]>;

const under = (top: string, members: readonly Member[]): Member[] =>
  members.flatMap((member) => (member.path === './' ? [] : { ...member, path: posix.join(top, member.path) }));

/** Nothing if a part has another compression, as a script's deb may. */
export async function debMembers(file: string, listTar: ListTar): Promise<Member[] | undefined> {
  const parts = partsOfAr(file);
  const [control, data] = [parts.get('control.tar.gz'), parts.get('data.tar.gz')];
  if (!control || !data) return undefined;
  // The digests would only repeat each changed file.
  const ofControl = (await listTar(gunzippedPart(file, control))).filter(({ path }) => path !== './md5sums');
  return [...under('(control)', ofControl), ...under('', await listTar(gunzippedPart(file, data)))];
}

const OF_HEADER = {
  '(description)': /^(name|version|release|epoch|summary|description|license|packager|url|arch)$/,
  '(relations)': /^(provide|require|conflict|obsolete)/,
  '(scripts)': /^(pre|post)/,
};

/** The header has the digest of each file, so the payload is not read. */
export function rpmMembers(file: string, name: string): Member[] {
  const tags = readRpmTags(file, name);
  const ofHeader = Object.entries(OF_HEADER).map(([path, pattern]) => ({
    path,
    content: digestOf(Object.entries(TAG).flatMap(([tag, number]) => (pattern.test(tag) ? [tags.get(number)] : []))),
  }));
  const files = (tags.get(TAG.baseNames) ?? []).map((base, index): Member => {
    const of = (tag: number): string | number => tags.get(tag)?.[index] ?? '';
    return {
      path: `${tags.get(TAG.dirNames)?.[Number(of(TAG.dirIndexes))] ?? '/'}${base}`.slice(1),
      content: [Number(of(TAG.fileModes)) >> 12, of(TAG.fileDigests), of(TAG.fileLinkTos), of(TAG.fileFlags)].join(' '),
      mode: Number(of(TAG.fileModes)) & 0o7777,
      time: Number(of(TAG.fileTimes)) * 1000,
      owner: `${of(TAG.fileUsers)}:${of(TAG.fileGroups)}`,
    };
  });
  return [...ofHeader, ...files];
}

/** Nothing for an image that another tool has made. */
export async function imageMembers(file: string, listTar: ListTar): Promise<Member[] | undefined> {
  const image = readImage(file);
  if (!image) return undefined;
  const { rootfs, history, ...settings } = image.config as typeof image.config & {
    rootfs?: { diff_ids?: string[] };
    history?: unknown[];
  };
  const members = new Map<string, Member>();
  const ofBase = image.layers.filter(({ annotations }) => !annotations?.[BUILD_LAYER]);
  for (const { part } of image.layers.slice(ofBase.length))
    for (const member of part ? await listTar(gunzippedPart(file, part)) : []) members.set(member.path, member);
  return [
    { path: '(base)', content: digestOf(rootfs?.diff_ids?.slice(0, ofBase.length) ?? []) },
    { path: '(configuration)', content: digestOf([settings, history]) },
    ...members.values(),
  ];
}
