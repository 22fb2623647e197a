import type { Owner } from '../archive/packed.js';
import type { Build } from '../config/model.js';
import { inodeOf, linkTarget, modeOf, type Entry } from '../system/tree.js';

/** A file, folder or link of an output. Passes and packers all work on a list of these, each folder before its contents. */
export interface Member {
  /** From what the output packs, which itself has an empty path. */
  readonly path: string;
  readonly kind: Entry['kind'];
  readonly mode: number;
  /** It may belong to a release, so a pass that changes a member writes another file. */
  readonly hostPath: string | Buffer;
  readonly size: number;
  readonly target?: string;
  /** The same for all the names of one file. */
  readonly inode?: string;
  readonly madeBy: Build;
  /** Only what a `<package>` adds to the prefix has one. All else belongs to root. */
  readonly owner?: Owner;
}

export function memberOf(entry: Entry, madeBy: Build): Member {
  const { path, kind, file, stats } = entry;
  return {
    path,
    kind,
    mode: kind === 'link' ? 0o777 : modeOf(entry),
    hostPath: file,
    size: kind === 'file' ? stats.size : 0,
    target: kind === 'link' ? linkTarget(entry) : undefined,
    inode: inodeOf(entry),
    madeBy,
  };
}
