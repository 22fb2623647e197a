import { readSync } from 'node:fs';
import { BuildError } from '../events/error.js';

/** One member of an archive that is being written, with all that the archive will say of it. */
export interface Packed {
  /** Without a slash at the end. */
  readonly path: string;
  readonly kind: 'file' | 'folder' | 'link';
  readonly mode: number;
  /** In seconds. */
  readonly time: number;
  readonly size: number;
  readonly file: string | Buffer;
  readonly target?: string;
  /** Sees the content as it is packed. */
  readonly onData?: (data: Buffer) => void;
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
