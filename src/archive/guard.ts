import { BuildError } from '../events/error.js';
import { sizeText } from '../events/wording.js';
import { isPlainRelative } from '../system/paths.js';

export interface Member {
  readonly path: string;
  readonly kind: 'file' | 'folder' | 'link' | 'hard link' | 'device';
  readonly size: number;
  readonly target?: string;
}

/** An archive may unpack to 1 GiB, or to 200 times its size if that is more. */
export function sizeLimit(packedSize: number, maxSize: number | undefined): number {
  return maxSize ?? Math.max(2 ** 30, 200 * packedSize);
}

export function tooLarge(name: string, limit: number): BuildError {
  return new BuildError('limit', `${name} unpacks to more than ${sizeText(limit)}`, {
    hint: 'if that is right, allow it with <maxSize>, for example <maxSize>8G</maxSize>',
  });
}

/** Sees each member of an archive before it is written, and refuses what would leave the tree or fill the disk. */
export class Guard {
  private readonly links = new Map<string, string>();
  private size = 0;

  constructor(
    private readonly name: string,
    readonly limit: number,
  ) {}

  /** Returns where the member will be, as a path with no link among its folders. */
  admit({ path, kind, size, target = '' }: Member): string {
    // Each member counts as a block, so that millions of empty ones reach the limit too.
    this.size += size + 512;
    if (this.size > this.limit) throw tooLarge(this.name, this.limit);
    if (kind === 'device') this.refuse(path, 'is a device');
    const place = this.placeOf(path, path, 0);
    // A hard link to a symbolic link is a second such link.
    const link =
      kind === 'link'
        ? target
        : kind === 'hard link'
          ? this.links.get(this.keyOf(this.placeOf(target, path, 0)))
          : undefined;
    if (kind === 'folder' && this.links.size > 0) this.placeOf(`${path}/x`, path, 0);
    // tar makes links that may lead out only at its end, over whatever has taken their place, so those are not forgotten.
    if (link !== undefined) this.links.set(this.keyOf(place), link);
    else if (isPlainRelative(this.links.get(this.keyOf(place)) ?? '')) this.links.delete(this.keyOf(place));
    return place;
  }

  private keyOf(place: string): string {
    return process.platform === 'linux' ? place : place.normalize().toLowerCase();
  }

  /** Where a path really is, after the links among its folders. */
  private placeOf(path: string, member: string, hops: number): string {
    if (!isPlainRelative(path))
      this.refuse(
        member,
        path === member
          ? 'would land outside the tree'
          : `is reached through a link to ${path}, which may lead outside the tree`,
      );
    const names = path.split('/').filter((name) => name !== '' && name !== '.');
    for (let depth = 1; depth < names.length && this.links.size > 0; depth++) {
      const target = this.links.get(this.keyOf(names.slice(0, depth).join('/')));
      if (target === undefined) continue;
      if (!isPlainRelative(target) || hops > 40)
        this.refuse(member, `would be written through a link to ${target}, which may lead outside the tree`);
      return this.placeOf([...names.slice(0, depth - 1), target, ...names.slice(depth)].join('/'), member, hops + 1);
    }
    return names.join('/');
  }

  private refuse(path: string, why: string): never {
    throw new BuildError('archive-unsafe', `${this.name} is refused: its entry ${path} ${why}`, {
      hint: 'tell upstream; <extract>false</extract> keeps the archive as a file',
    });
  }
}
