import { join } from 'node:path';
import type { Job } from '../../events/job.js';
import { removeTrees } from '../../system/files.js';
import { isDeclined, type Git } from './client.js';

export const isCommitName = (text: string): boolean => /^([\da-f]{40}|[\da-f]{64})$/i.test(text);

/** git brings the tags of what it fetches only if that is stored under a name. */
const FETCHED = 'refs/buildcreator/fetched';

/**
 * Fetches `depth` commits that end at a ref or commit, and the tags among them. It keeps no branch, so that a pin
 * gives the same repository wherever upstream's branches have gone.
 */
export async function fetchShallow(client: Git, name: string, depth: number): Promise<string> {
  // By its URL, since the user's settings for a remote named origin could leave the tags out.
  const url = await client.local('config', 'remote.origin.url');
  await client.remote('fetch', '--progress', `--depth=${depth}`, '--', url, `+${name}:${FETCHED}`);
  const commit = await client.query('rev-parse', '--verify', `${FETCHED}^{commit}`);
  const refs = async (...filter: string[]): Promise<string[]> =>
    (await client.local('for-each-ref', '--format=%(refname)', ...filter)).split('\n').filter(Boolean);
  const kept = new Set(await refs(`--merged=${commit}`, 'refs/tags'));
  await client.local('update-ref', '--no-deref', 'HEAD', commit);
  for (const ref of await refs()) if (!kept.has(ref)) await client.local('update-ref', '--no-deref', '-d', ref);
  return commit;
}

/** Leaves the folder empty and returns nothing if only a full clone can find the revision, or say what is wrong with it. */
export async function cloneShallow(
  client: Git,
  revision: string,
  depth: number,
  job: Job,
): Promise<{ commit: string; refs: ReadonlyMap<string, string> } | undefined> {
  const asked = ['HEAD', 'refs/heads/*', 'refs/tags/*', ...(revision.startsWith('refs/') ? [revision] : [])];
  const refs = new Map<string, string>();
  // The line of an annotated tag is followed by one for its commit.
  for (const [, id, ref] of (await client.remote('ls-remote', '--', client.url, ...asked)).matchAll(
    /^(\w+)\t([^\s^]+)/gm,
  ))
    refs.set(ref!, id!);
  const isCommit = isCommitName(revision);
  const names = isCommit
    ? [...refs.keys()].filter((ref) => refs.get(ref) === revision.toLowerCase())
    : [`refs/tags/${revision}`, `refs/heads/${revision}`, revision].filter((ref) => refs.has(ref));
  const ids = new Set(names.map((ref) => refs.get(ref)));
  const id = isCommit ? revision.toLowerCase() : ids.size === 1 ? [...ids][0] : undefined;
  if (!id) {
    job.note(`${revision} is not one branch, tag or full commit name, so the whole history is fetched`);
    return undefined;
  }
  await client.local('init', '--quiet', ...(id.length === 64 ? ['--object-format=sha256'] : []));
  await client.local('remote', 'add', '--', 'origin', client.url);
  try {
    // An old server gives only what a ref names. A pinned commit is still asked for by itself if that ref has just moved.
    const byName = names[0] === undefined ? undefined : await fetchShallow(client, names[0], depth);
    const commit = byName && (!isCommit || byName === id) ? byName : await fetchShallow(client, id, depth);
    return { commit, refs };
  } catch (error) {
    if (!isDeclined(error)) throw error;
    job.note(`the server cannot give ${revision} with a <depth>, so the whole history is fetched`);
    await removeTrees(job, [join(client.folder, '.git')]);
    return undefined;
  }
}
