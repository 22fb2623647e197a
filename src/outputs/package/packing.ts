// What the three packers of a package are given, and the steps that they share.
import { closeSync, createReadStream, openSync } from 'node:fs';
import { checkPackable } from '../../archive/pack.js';
import type { Packed } from '../../archive/packed.js';
import type { Relation } from '../../config/package/relations.js';
import type { Package } from '../../config/package/settle.js';
import type { Job } from '../../events/job.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { foldersFirst, type InPrefix } from '../../isolation/prefix/layers.js';
import type { Load } from '../../passes/loader.js';
import type { Member } from '../../passes/member.js';
import { writeAll, writeWhole } from '../../system/files.js';
import type { LockedProject } from '../../workspace/project.js';
import type { PlannedArchive } from '../archives.js';
import type { Output } from '../packers.js';
import { madeUp } from './contents.js';
import { parentsOf } from './folders.js';
import type { Needs } from './needs.js';

export interface Packing extends Pick<Output, 'time' | 'readerOf'> {
  readonly project: LockedProject;
  readonly resolved: ResolvedBuild;
  readonly planned: PlannedArchive;
  readonly settled: Package;
  readonly needs: Needs;
  /** All of it, by paths from its top. */
  readonly prefix: ReadonlyMap<string, InPrefix>;
  /** The name of a scratch file. */
  readonly newFile: () => string;
}

export type PackagePacker = (job: Job, members: readonly Member[], packing: Packing, to: string) => Promise<void>;

export const isConfiguration = ({ path, kind }: Member): boolean => kind === 'file' && path.startsWith('etc/');

export const fullVersionOf = ({ version, revision }: Package): string => `${version}-${revision}`;

export const relationsFor = (format: 'deb' | 'rpm', relations: readonly Relation[]): Relation[] =>
  relations.filter((relation) => (relation.format ?? format) === format);

/** The needs that no `<depends>` speaks for. */
export function loadsToDerive(format: 'deb' | 'rpm', { settled, needs }: Packing): Load[] {
  const covered = relationsFor(format, settled.depends).map(({ library }) => library);
  return needs.ofHost.filter(({ name }) => !covered.includes(name));
}

export const siblingRelations = ({ siblings }: Needs): Relation[] =>
  siblings.map((other) => ({ choices: [{ name: other.name, operator: '=', version: fullVersionOf(other) }] }));

/** A file of ours, such as a control file. */
export function written({ resolved, newFile }: Packing, path: string, content: string | Buffer, mode = 0o644): Member {
  const hostPath = newFile();
  writeWhole(hostPath, content);
  return { ...madeUp(resolved, path), kind: 'file', mode, hostPath, size: Buffer.byteLength(content) };
}

/** With each folder above them, in order. */
export function withParents(members: readonly Member[], folderAt: (path: string) => Member): Member[] {
  const all = new Map(members.map((member) => [member.path, member]));
  for (const { path } of members)
    for (const parent of parentsOf(path)) if (!all.has(parent)) all.set(parent, folderAt(parent));
  return [...all.values()].sort((a, b) => foldersFirst(a.path, b.path));
}

/** `onData` sees the content, and so does whoever looks for the workspace's path. */
export function packedAs(
  path: string,
  member: Member,
  { time, readerOf }: Packing,
  onData?: (data: Buffer) => void,
): Packed {
  const { kind, mode, size, target, inode, owner, hostPath: file } = member;
  checkPackable(path, kind, target);
  const readers = [readerOf?.(member), onData];
  return {
    path,
    kind,
    mode,
    time,
    size,
    target,
    inode,
    owner,
    file,
    onData: (data) => readers.forEach((read) => read?.(data)),
  };
}

export const bytesIn = (file: string): AsyncIterable<Buffer> => createReadStream(file, { highWaterMark: 1 << 20 });

/** Writes the parts one after the other. Returns the size. */
export async function save(
  job: Job,
  file: string,
  parts: readonly (Buffer | AsyncIterable<Buffer>)[],
  onData?: (data: Buffer) => void,
): Promise<number> {
  const fd = openSync(file, 'w');
  let size = 0;
  try {
    for (const part of parts)
      for await (const chunk of Buffer.isBuffer(part) ? [part] : part) {
        job.signal.throwIfAborted();
        writeAll(fd, chunk);
        onData?.(chunk);
        size += chunk.length;
      }
  } finally {
    closeSync(fd);
  }
  return size;
}

/** Passes each block on once it has been seen. */
export async function* watched(blocks: AsyncIterable<Buffer>, onData: (data: Buffer) => void): AsyncGenerator<Buffer> {
  for await (const block of blocks) {
    onData(block);
    yield block;
  }
}
