// A packed image as the system of a test.
import { chmodSync, createReadStream, createWriteStream } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { applyTar } from '../../archive/root-tar.js';
import { RootWriter } from '../../archive/root-writer.js';
import type { TarDetails } from '../../archive/tar-headers.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import type { Installed } from '../../inputs/tests.js';
import type { OwnRoot } from '../../isolation/bubblewrap/own-root.js';
import { readImage, BUILD_LAYER } from '../../records/packages.js';
import type { PackedImage } from '../../sources/oci/packed-image.js';
import { lookAt, removeFile } from '../../system/files.js';
import { resolveLinks } from '../../system/paths.js';
import { readIfThere } from '../../system/stored.js';
import { linkAt, onDisk, scan } from '../../system/tree.js';
import type { Scratch } from '../../workspace/scratch.js';

export interface Unpacked {
  /** What the layers say of each path that is there. */
  readonly entries: ReadonlyMap<string, TarDetails>;
  /** The paths that are not the base's. */
  readonly shipped: readonly string[];
}

export type Account = OwnRoot['user'] & { readonly name: string; readonly home: string };

/** Where a path of a root leads, from that root. */
export const placeIn = (root: string, path: string): string => resolveLinks(path, (each) => linkAt(join(root, each)));

export async function unpackLayers(
  job: Job,
  scratch: Scratch,
  { file, shown }: Installed,
  image: PackedImage,
  root: string,
): Promise<Unpacked> {
  const writer = new RootWriter(root);
  const [entries, shipped] = [new Map<string, TarDetails>(), new Set<string>()];
  // Of an image that another tool has made, only the top layer is known not to be the base.
  const firstOwn =
    readImage(file)?.layers.findIndex(({ annotations }) => annotations?.[BUILD_LAYER]) ?? image.layers.length - 1;
  const blob = join(scratch.folder(), 'layer');
  for (const [index, layer] of image.layers.entries()) {
    const start = image.startOf(layer);
    await pipeline(
      layer.size > 0 ? createReadStream(file, { start, end: start + layer.size - 1 }) : [],
      createWriteStream(blob),
    );
    const written: [string, TarDetails][] = [];
    const onEntry = (path: string, details: TarDetails): void => void written.push([path, details]);
    await applyTar(job, { file: blob, name: `layer ${index + 1} of ${shown}`, diffId: layer.diffId, onEntry }, writer);
    const folders = new Map<string, string>();
    for (const [path, details] of written) {
      const folder = folders.get(dirname(path)) ?? placeIn(root, dirname(path));
      folders.set(dirname(path), folder);
      entries.set(join(folder, basename(path)), details);
      if (index >= firstOwn) shipped.add(join(folder, basename(path)));
    }
  }
  removeFile(blob);
  writer.finish();
  // A later layer may have removed a path, or have put a link in the place of a folder above it.
  const folders = new Set([...entries.keys()].map((path) => dirname(path)));
  const real = new Set([...folders].filter((folder) => placeIn(root, folder) === folder));
  for (const path of entries.keys())
    if (!real.has(dirname(path)) || !lookAt(onDisk(join(root, path)))) entries.delete(path);
  return { entries, shipped: [...shipped] };
}

/** As a container runtime reads `User`. */
export function accountOf(root: string, user: string, { shown, install }: Installed): Account {
  const [users, groups] = ['/etc/passwd', '/etc/group'].map((path) =>
    (readIfThere(join(root, placeIn(root, path))) ?? '').split('\n').map((line) => line.split(':')),
  ) as [string[][], string[][]];
  const [name = '', group] = (user || '0').split(':');
  const lineOf = (table: string[][], key: string): string[] | undefined =>
    table.find((line) => line[/^\d+$/.test(key) ? 2 : 0] === key);
  const numberOf = (table: string[][], key: string): number => {
    const number = key === 'root' ? '0' : /^\d+$/.test(key) ? key : lineOf(table, key)?.[2];
    if (number !== undefined) return Number(number);
    throw new BuildError('bad-image', `${shown} runs as ${user}, but has no account ${key}`, {
      at: install.at,
      hint: 'a container of it would not start: add the account, or name it by its number',
    });
  };
  const line = lineOf(users, name);
  const gid = group ? numberOf(groups, group) : Number(line?.[3] ?? 0);
  const others = group || !line ? [] : groups.filter((each) => each[3]?.split(',').includes(line[0]!));
  return {
    uid: numberOf(users, name),
    gid,
    groups: [gid, ...others.map((each) => Number(each[2]))],
    name: line?.[0] ?? name,
    home: line?.[5] || '/',
  };
}

const isLink = ({ type }: TarDetails): boolean => type === '2';

/** What the unpacked folder does not show. Its owner may always enter and write a folder, and read a file. */
export function ownersOf({ entries }: Unpacked): OwnRoot['owners'] {
  return [...entries].flatMap(([path, details]) => {
    const { uid, gid, mode, type } = details;
    const given = type === '5' ? 0o700 : 0o400;
    const differs = !isLink(details) && ((mode & given) !== given || (mode & 0o6000) !== 0);
    return uid !== 0 || gid !== 0 || differs ? { path, uid, gid, mode: differs ? mode & 0o7777 : undefined } : [];
  });
}

/**
 * With one user, every file is the script's own, so it could read and write them all. Each gets, as its owner's
 * permissions, those that the image gives that user.
 */
export function limitTo({ uid, groups }: Account, root: string, { entries }: Unpacked): void {
  const all = [{ path: '', file: root }, ...scan(root)].reverse();
  for (const { path, file } of all) {
    const stats = lookAt(file)!;
    if (stats.isSymbolicLink()) continue;
    const { mode, ...owner } = entries.get(`/${path}`) ?? { mode: 0o755, uid: 0, gid: 0 };
    const granted = (mode >> (owner.uid === uid ? 6 : groups.includes(owner.gid) ? 3 : 0)) & 7;
    chmodSync(file, (mode & 0o1077) | (granted << 6));
  }
}
