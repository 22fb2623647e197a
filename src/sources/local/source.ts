import { chmodSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import type { Address, Location } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { copyInto, isFile, isFolder, lookAt, makeFolder } from '../../system/files.js';
import { expandGlob } from '../../system/glob.js';
import { digestOf, hashEntry, hashTree } from '../../system/hash.js';
import { isInside, realPath } from '../../system/paths.js';
import { entryAt, isVersionControl, namesIn, scan, type Entry } from '../../system/tree.js';
import { digestFailure } from '../digests.js';
import type { Fetched, Pin, SourceType } from '../source-type.js';
import { makeIndependent, stateOf, type WorkingCopy } from './working-copy.js';

/** What a local `<url>` names: one folder, whose contents are taken, or files and folders that keep their names. */
export interface LocalFiles {
  readonly folder?: string;
  readonly matches: readonly string[];
  /** As they will be in the copy, without `.git` and `.svn`. */
  readonly entries: readonly Entry[];
  /** Each `.git` and `.svn` of a source, those nearer the top first. */
  readonly workingCopies: readonly WorkingCopy[];
}

export async function findLocal(location: Location, { url, shown }: Address, workspace: string): Promise<LocalFiles> {
  const matches = (await expandGlob(url, '/')).filter((match) => isFile(match) || isFolder(match));
  if (matches.length === 0) {
    throw new BuildError('not-found', `${shown} does not exist`, {
      at: location.urlAt,
      hint: 'a relative path starts at the current folder, or else beside the config',
    });
  }
  const root = realPath(workspace);
  const workingCopies: WorkingCopy[] = [];
  const inside = (folder: string, prefix: string): Entry[] => {
    const skip = (name: string, file: string): boolean => {
      if (isVersionControl(name) && location.kind === 'source')
        workingCopies.push({ path: prefix + relative(folder, file), file });
      return isVersionControl(name) || file === root;
    };
    // A link among patches is followed: its copy would point nowhere, or at a file that can change unseen.
    const entries = scan(folder, { skip, followLinks: location.kind === 'patch' });
    workingCopies.sort((a, b) => a.path.split('/').length - b.path.split('/').length);
    return prefix ? entries.map((entry) => ({ ...entry, path: prefix + entry.path })) : entries;
  };
  if (matches[0] === url && isFolder(url))
    return { folder: realPath(url), matches, entries: inside(realPath(url), ''), workingCopies };
  const kept = matches.filter((match) => realPath(match) !== root);
  const entries = kept.flatMap((match) => {
    const top = entryAt(match, basename(match), true);
    if (isVersionControl(top.path) && location.kind === 'source') workingCopies.push({ path: top.path, file: match });
    return [top, ...(top.kind === 'folder' ? inside(realPath(match), `${top.path}/`) : [])];
  });
  return { matches: kept, entries, workingCopies };
}

/** `entries` may be those of the user's files or of the copy. */
export async function describeLocal(
  job: Job,
  { folder, workingCopies }: LocalFiles,
  entries: readonly Entry[],
): Promise<Fetched> {
  const [first] = entries;
  const isOneFile = !folder && entries.length === 1 && first?.kind === 'file';
  const pin: Pin = isOneFile
    ? { kind: 'file', name: first.path, sha256: await hashEntry(first) }
    : { kind: 'folder', sha256: await hashTree(entries, 'executable') };
  const states: string[] = [];
  for (const copy of workingCopies) states.push(await stateOf(job, copy));
  return { pin, floats: false, history: states.length > 0 ? digestOf(states) : undefined };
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
    for (const copy of found.workingCopies) await makeIndependent(job, copy, into);
    const fetched = await describeLocal(job, found, scan(into, { skip: isVersionControl }));
    const wrong = await digestFailure(location, fetched.pin, into, address.shown);
    if (wrong) throw wrong;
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
