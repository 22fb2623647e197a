import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { decompressed } from '../archive/decompress.js';
import { hasArchiveName, headOf, isZip, packageKindOf } from '../archive/detect.js';
import { BuildError, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { lookAt } from '../system/files.js';
import { sha256 } from '../system/hash.js';
import type { ManifestFile } from './manifest.js';

/** One entry of a tar or zip, in the archive's order. */
export interface Member {
  readonly path: string;
  /** Its kind, and a digest of its content or target. */
  readonly content: string;
  readonly mode?: number;
  readonly time?: number;
  readonly owner?: string;
}

export type MemberLists = Readonly<Record<string, readonly Member[]>>;

const looksPacked = (path: string): boolean =>
  hasArchiveName(path) || /\.(jar|war|ear|aar|whl|apk|nupkg|crate|deb|rpm)$/i.test(path);

/** The members of each archive among these files. One that cannot be read is left out, and so compared as a whole. */
export async function listArchives(job: Job, folder: string, files: readonly ManifestFile[]): Promise<MemberLists> {
  const lists: [string, Member[]][] = [];
  for (const { path } of files) {
    const file = join(folder, path);
    if (!looksPacked(path) || !lookAt(file)?.isFile()) continue;
    try {
      const members = await membersOf(job, file, path);
      if (members) lists.push([path, members]);
    } catch (error) {
      if (!(error instanceof BuildError)) throw error;
      job.warn({ code: 'archive-unread', message: `${error.message}; it is compared as a whole` });
    }
  }
  return Object.fromEntries(lists);
}

async function membersOf(job: Job, file: string, name: string): Promise<Member[] | undefined> {
  if (isZip(headOf(file))) return zipMembers(file, name);
  const listTar = (chunks: AsyncIterable<Buffer>): Promise<Member[]> => tarMembers(job, chunks, name);
  const { debMembers, rpmMembers, imageMembers } = await import('./package-members.js');
  if (/\.(deb|rpm)$/i.test(name))
    return packageKindOf(headOf(file)) === 'rpm' ? rpmMembers(file, name) : debMembers(file, listTar);
  return (
    (name.endsWith('.oci.tar') ? await imageMembers(file, listTar) : undefined) ??
    listTar(decompressed(job, file, name))
  );
}

async function zipMembers(file: string, name: string): Promise<Member[]> {
  const { zipEntries } = await import('../archive/zip-entries.js');
  const members: Member[] = [];
  for await (const entry of zipEntries(file, name)) {
    const hash = createHash('sha256');
    for await (const chunk of entry.content()) hash.update(chunk);
    members.push({
      path: entry.path,
      content: `${entry.kind} ${hash.digest('hex')}`,
      mode: entry.mode,
      time: entry.modified.getTime(),
    });
  }
  return members;
}

async function tarMembers(job: Job, chunks: AsyncIterable<Buffer>, name: string): Promise<Member[]> {
  const { Parser } = await import('tar/parse');
  const members: Member[] = [];
  let failure: unknown;
  const parser = new Parser({
    strict: true,
    onReadEntry: (entry) => {
      const hash = createHash('sha256');
      entry.on('data', (chunk) => hash.update(chunk));
      entry.on('end', () => {
        const content = `${entry.type} ${entry.linkpath ? sha256(entry.linkpath) : hash.digest('hex')}`;
        members.push({
          path: entry.path,
          content,
          mode: entry.mode,
          time: entry.mtime?.getTime(),
          owner: `${entry.uid}:${entry.gid} ${entry.uname ?? ''}:${entry.gname ?? ''}`,
        });
      });
    },
  });
  parser.on('error', (error: unknown) => (failure ??= error));
  for await (const chunk of chunks) {
    job.signal.throwIfAborted();
    if (failure === undefined) parser.write(chunk);
  }
  parser.end();
  if (failure !== undefined) throw new BuildError('archive-damaged', `${name} cannot be listed: ${messageOf(failure)}`);
  return members;
}
