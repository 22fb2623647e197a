import { chmodSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Address, Location } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { copyInto, isFile, isFolder, lookAt, makeFolder } from '../system/files.js';
import { expandGlob } from '../system/glob.js';
import { hashEntry, hashTree } from '../system/hash.js';
import { isInside, realPath } from '../system/paths.js';
import { entryAt, isVersionControl, namesIn, scan, type Entry } from '../system/tree.js';
import { notOneFile, wrongDigest } from './pin.js';
import type { Fetched, Pin, SourceType } from './source-type.js';

/** What a local `<url>` names: one folder, whose contents are taken, or files and folders that keep their names. */
export interface LocalFiles {
  readonly folder?: string;
  readonly matches: readonly string[];
  /** As they will be in the copy, without `.git` and `.svn`. */
  readonly entries: readonly Entry[];
  /** The files of `.git` or `.svn` that say which commit and tags a script would see. */
  readonly history: readonly Entry[];
}

const HISTORY = ['.git/HEAD', '.git/packed-refs', '.git/refs/heads', '.git/refs/tags', '.svn/wc.db'];

export async function findLocal(location: Location, { url, shown }: Address, workspace: string): Promise<LocalFiles> {
  const matches = (await expandGlob(url, '/')).filter((match) => isFile(match) || isFolder(match));
  if (matches.length === 0) {
    throw new BuildError('not-found', `${shown} does not exist`, {
      at: location.urlAt,
      hint: 'a relative path starts at the current folder, or else beside the config',
    });
  }
  const root = realPath(workspace);
  // A link among patches is followed: its copy would point nowhere, or at a file that can change unseen.
  const options = {
    skip: (name: string, file: string) => isVersionControl(name) || file === root,
    followLinks: location.kind === 'patch',
  };
  const under = (path: string, prefix: string): Entry[] => {
    const top = entryAt(path, prefix, true);
    return [
      top,
      ...(top.kind === 'folder'
        ? scan(realPath(path), options).map((entry) => ({ ...entry, path: `${prefix}/${entry.path}` }))
        : []),
    ];
  };
  if (matches[0] !== url || !isFolder(url)) {
    const kept = matches.filter((match) => realPath(match) !== root);
    return { matches: kept, entries: kept.flatMap((match) => under(match, basename(match))), history: [] };
  }
  const folder = realPath(url);
  const history = HISTORY.flatMap((path) => (lookAt(join(folder, path)) ? under(join(folder, path), path) : []));
  return { folder, matches, entries: scan(folder, options), history: history.filter(({ kind }) => kind === 'file') };
}

/** `entries` may be those of the user's files or of the copy. */
export async function describeLocal({ folder, history }: LocalFiles, entries: readonly Entry[]): Promise<Fetched> {
  const [first] = entries;
  const isOneFile = !folder && entries.length === 1 && first?.kind === 'file';
  const pin: Pin = isOneFile
    ? { kind: 'file', name: first.path, sha256: await hashEntry(first) }
    : { kind: 'folder', sha256: await hashTree(entries, 'executable') };
  return { pin, floats: false, history: history.length > 0 ? await hashTree(history, 'executable') : undefined };
}

export const local: SourceType = {
  async fetch({ location, address, workspace }, into, { job }) {
    const found = await findLocal(location, address, workspace);
    const followLinks = location.kind === 'patch';
    const root = realPath(workspace);
    if (found.folder) await copyAround(job, found.folder, into, root, followLinks);
    else {
      await copyInto(job, found.matches.filter(isFile), into, true);
      for (const match of found.matches.filter(isFolder))
        await copyAround(job, realPath(match), makeFolder(join(into, basename(match))), root, followLinks);
    }
    const fetched = await describeLocal(found, scan(into, { skip: isVersionControl }));
    const expected = location.definition.sha256;
    if (expected && fetched.pin.kind !== 'file') throw notOneFile(address.shown);
    if (expected && fetched.pin.kind === 'file' && fetched.pin.sha256 !== expected)
      throw wrongDigest(address.shown, expected, fetched.pin.sha256, 'config');
    return fetched;
  },
};

/** Copies a folder's contents, all but the workspace. */
async function copyAround(job: Job, from: string, to: string, workspace: string, followLinks: boolean): Promise<void> {
  if (!isInside(from, workspace)) return copyInto(job, [`${from}/.`], to, followLinks);
  const children = namesIn(from).map((name) => join(from, name));
  await copyInto(
    job,
    children.filter((child) => !isInside(child, workspace)),
    to,
    followLinks,
  );
  const above = children.find((child) => child !== workspace && isInside(child, workspace));
  if (!above) return;
  const copy = makeFolder(join(to, basename(above)));
  await copyAround(job, above, copy, workspace, followLinks);
  chmodSync(copy, lookAt(above)!.mode);
}
