import { createHash } from 'node:crypto';
import { closeSync, futimesSync, statSync } from 'node:fs';
import { posix } from 'node:path';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { writeAll } from '../system/files.js';
import { damaged, decompressed } from './decompress.js';
import { hasChecksum, headOf } from './detect.js';
import { sizeLimit, tooLarge, type Member } from './guard.js';
import { BadEntry, type RootWriter } from './root-writer.js';
import { padded, TarHeaders, type TarDetails } from './tar-headers.js';

const WHITEOUT = '.wh.';
const OPAQUE = '.wh..wh..opq';

export interface RootTar {
  readonly file: string;
  /** For messages. */
  readonly name: string;
  readonly maxSize?: number;
  /** Makes it a layer of an OCI image: the digest of its bytes once decompressed. Only a layer has whiteouts. */
  readonly diffId?: string;
  /** Gives an entry's path in the root, or none to leave the entry out. */
  readonly rename?: (names: readonly string[], isFolder: boolean) => readonly string[] | undefined;
  /** Hears of each entry, by its absolute path in the tar. */
  readonly onEntry?: (path: string, details: TarDetails) => void;
}

/** `..` stops at the root, as it does in a real one. */
const namesOf = (path: string): string[] => posix.normalize(`/${path}`).split('/').filter(Boolean);

/** Writes a tar over what the root holds already. */
export async function applyTar(job: Job, tar: RootTar, writer: RootWriter): Promise<void> {
  const { file, name, diffId } = tar;
  const limit = sizeLimit(statSync(file).size, tar.maxSize);
  const hash = diffId === undefined ? undefined : createHash(diffId.split(':')[0]!);
  let open: { fd: number; left: number; time: number } | undefined;
  let [total, streamed] = [0, 0];
  const onContent = (bytes: Buffer): void => {
    if (!open) return;
    const content = bytes.subarray(0, open.left);
    writeAll(open.fd, content);
    if ((open.left -= content.length) > 0) return;
    futimesSync(open.fd, open.time, open.time);
    closeSync(open.fd);
    open = undefined;
  };
  const onMember = (member: Member, more: () => TarDetails): void => {
    if ((total += member.size + 512) > limit) throw tooLarge(name, limit);
    // Node takes a time before 1970 to mean now.
    const details = { ...more(), time: Math.max(more().time, 0) };
    tar.onEntry?.(`/${namesOf(member.path).join('/')}`, details);
    try {
      const fd = writeMember(member, details, tar, writer);
      if (fd !== undefined) open = { fd, left: member.size, time: details.time };
    } catch (error) {
      if (!(error instanceof BadEntry)) throw error;
      throw new BuildError('bad-image', `${name} cannot be unpacked: its entry ${member.path} ${error.message}`, {
        hint: 'make the image again without that entry',
      });
    }
    onContent(Buffer.alloc(0));
  };
  const headers = new TarHeaders(name, onMember, onContent);
  writer.startLayer();
  try {
    for await (const chunk of decompressed(job, file, name)) {
      job.signal.throwIfAborted();
      hash?.update(chunk);
      headers.write(chunk);
      streamed += chunk.length;
    }
    if (open) throw damaged(name, 'it ends too early');
  } finally {
    if (open) closeSync(open.fd);
  }
  if (headers.goesOn) throw damaged(name, 'members follow its end-of-archive block');
  if (!headers.ended && !(hash && streamed === 0)) {
    // Some image builders stop at the last byte of the last file. A digest or a checksum shows that nothing was lost.
    if (headers.isInContent) headers.write(Buffer.alloc(padded(streamed) - streamed));
    if (!headers.isBetweenMembers || !(hash || hasChecksum(headOf(file)))) throw damaged(name, 'it ends too early');
  }
  if (hash && hash.digest('hex') !== diffId!.split(':')[1])
    throw new BuildError('wrong-digest', `${name} does not unpack to ${diffId}, as the image says that it does`, {
      hint: 'the image is damaged: make it again, or use another',
    });
}

/** Returns the open file, if the member is one. */
function writeMember(
  { path, kind, target = '' }: Member,
  { type, mode, time }: TarDetails,
  { diffId, rename = (names) => names }: RootTar,
  writer: RootWriter,
): number | undefined {
  // The label of a volume is no file.
  const names = type === 'V' ? undefined : rename(namesOf(path), kind === 'folder');
  if (!names) return undefined;
  const [folder, last = ''] = [names.slice(0, -1), names.at(-1)];
  if (diffId && folder.some((name) => name.startsWith(WHITEOUT))) throw new BadEntry('lies inside a whiteout');
  if (diffId && last === OPAQUE) writer.makeOpaque(folder);
  else if (diffId && last.startsWith(WHITEOUT)) {
    if (/^\.{0,2}$/.test(last.slice(WHITEOUT.length))) throw new BadEntry('is a whiteout that names nothing');
    writer.whiteOut([...folder, last.slice(WHITEOUT.length)]);
  } else if (kind === 'folder') writer.folder(names, mode, time);
  else if (kind === 'link') writer.link(names, target, time);
  else if (kind === 'hard link') writer.hardLink(names, rename(namesOf(target), false) ?? []);
  else if (kind === 'device' || type === '6') writer.skip(names);
  else if ('07\0'.includes(type)) return writer.file(names, mode);
  else throw new BadEntry(type === 'S' ? "is stored in tar's sparse format" : `is of the unknown type ${type}`);
  return undefined;
}
