import { readSync } from 'node:fs';
import { BuildError } from '../events/error.js';
import { firstNames } from '../system/tree.js';

/** A package names an owner, and an image numbers it too. */
export interface Owner {
  readonly user: string;
  readonly group: string;
  readonly uid?: number;
  readonly gid?: number;
}

/** One member of an archive that is being written, with all that the archive will say of it. */
export interface Packed {
  /** Without a slash at the end. */
  readonly path: string;
  readonly kind: 'file' | 'folder' | 'link' | 'hard link';
  readonly mode: number;
  /** In seconds. */
  readonly time: number;
  readonly size: number;
  readonly file: string | Buffer;
  readonly target?: string;
  /** The same for all the names of one file. */
  readonly inode?: string;
  readonly owner?: Owner;
  /** Sees the content as it is packed. */
  readonly onData?: (data: Buffer) => void;
}

/** For a tar: each further name of a file becomes a hard link to the first. */
export function* withHardLinks(members: Iterable<Packed>): Generator<Packed> {
  const firstOf = firstNames();
  for (const member of members) {
    const target = firstOf(member.path, member.inode);
    yield target === undefined ? member : { ...member, kind: 'hard link', target, size: 0 };
  }
}

/** Fills the buffer from the file's current position. */
export function readExactly(fd: number, buffer: Buffer, member: Packed): void {
  for (let done = 0; done < buffer.length;) {
    const size = readSync(fd, buffer, done, buffer.length - done, null);
    if (size === 0)
      throw new BuildError('changed-while-packing', `${member.path} shrank while it was being packed`, {
        hint: 'have the script wait for what it starts in the background',
      });
    done += size;
  }
  member.onData?.(buffer);
}
