import { appendFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BuildError } from '../../events/error.js';
import { lookAt, makeFolder, removeTrees } from '../../system/files.js';
import { isPlainRelative } from '../../system/paths.js';
import { readIfThere } from '../../system/stored.js';
import { onDisk } from '../../system/tree.js';
import type { Exclusions } from '../excluded.js';
import { isDeclined, type Git } from './client.js';
import { fetchLfsFiles } from './lfs.js';
import { fetchShallow } from './shallow.js';
import { keepCleanWhenCopied, refsOf } from './state.js';
import type { Network } from '../source-type.js';

export interface Checkout {
  readonly network: Network;
  readonly shown: string;
  readonly depth?: number;
  readonly exclusions: Exclusions;
}

interface TreeItem {
  readonly type: string;
  readonly id: string;
  readonly path: string;
}

/** In the repository's own config, so that git in a script also gives the same bytes to every user. */
const LINE_ENDS = '[core]\n\tautocrlf = false\n\teol = lf\n';

/**
 * Writes the files of a commit in a clone that has none yet, with its LFS content and its submodules. `prefix` is the
 * clone's place in the source. Returns what git can tell a script there beyond the files.
 */
export async function checkOut(checkout: Checkout, client: Git, commit: string, prefix: string): Promise<unknown[]> {
  const { network, exclusions } = checkout;
  const gitFolder = await client.query('rev-parse', '--absolute-git-dir');
  // No template is used, since it may be the user's, but scripts expect these folders.
  for (const name of ['hooks', 'info']) makeFolder(join(gitFolder, name));
  appendFileSync(join(gitFolder, 'config'), LINE_ENDS);
  // A clone has these only if the user's settings ask for them, and they would give a commit other files.
  for (const ref of (await client.local('for-each-ref', '--format=%(refname)', 'refs/replace')).match(/.+/g) ?? [])
    await client.local('update-ref', '-d', ref);
  const items = (await client.items(['ls-tree', '-r', '-t', '-z', commit])).map((line): TreeItem => {
    const [, type = '', id = '', path = ''] = /^\d+ (\w+) (\w+)\t([^]*)$/.exec(line) ?? [];
    return { type, id, path };
  });
  const links = items.filter(({ type, path }) => type === 'commit' && !exclusions.hasAllIn(prefix + path));
  const paths = items.map(({ path }) => path);
  const leftOut = exclusions.topmostOf(paths, prefix);
  if (leftOut.length > 0) {
    appendFileSync(join(gitFolder, 'config'), '\tsparseCheckout = true\n\tsparseCheckoutCone = false\n');
    const patterns = leftOut.map((path) => `!/${path.replace(/[\\*?[ ]/g, '\\$&').replace(/[\r\n]/g, '?')}\n`);
    writeFileSync(join(gitFolder, 'info/sparse-checkout'), onDisk(`/*\n${patterns.join('')}`));
  }
  await client.local('checkout', '--quiet', '--force', '--detach', commit, '--');
  if (paths.some((path) => /(^|\/)\.gitattributes$/.test(path)))
    await fetchLfsFiles(client, gitFolder, network, checkout.shown);

  const submodules = links.length > 0 && paths.includes('.gitmodules') ? await submodulesOf(client) : undefined;
  const inner: unknown[] = [];
  for (const link of links) {
    const submodule = submodules?.get(link.path);
    if (!submodule)
      network.job.warn({
        code: 'submodule-unlisted',
        message: `${prefix}${link.path} of ${checkout.shown} stays an empty folder, since .gitmodules gives no URL for it`,
      });
    if (!submodule?.isWanted) continue;
    await cloneSubmodule(checkout, client, gitFolder, submodule.name, link);
    inner.push(await checkOut(checkout, client.inside(link.path), link.id, `${prefix}${link.path}/`));
  }
  rmSync(join(gitFolder, 'FETCH_HEAD'), { force: true });
  keepCleanWhenCopied(gitFolder);
  return [prefix, await refsOf(client), readIfThere(join(gitFolder, 'shallow')), leftOut, inner];
}

/** By path. As for `git clone`, one that says `update = none` is not wanted. */
async function submodulesOf(client: Git): Promise<Map<string, { name: string; isWanted: boolean }>> {
  const lines = await client.items(['config', '--blob', 'HEAD:.gitmodules', '--list', '-z']);
  const settings = new Map(lines.map((line) => [line.split('\n')[0]!, line.slice(line.indexOf('\n') + 1)]));
  return new Map(
    [...settings].flatMap(([key, path]) => {
      const name = /^submodule\.(.+)\.path$/.exec(key)?.[1];
      if (name === undefined || !isPlainRelative(name) || !settings.has(`submodule.${name}.url`)) return [];
      return [[path, { name, isWanted: settings.get(`submodule.${name}.update`) !== 'none' }] as const];
    }),
  );
}

/** git finds the URL, guards the path and gets the commit, but runs `true` where it would write the files. */
async function cloneSubmodule(
  { depth, network, shown }: Checkout,
  client: Git,
  gitFolder: string,
  name: string,
  { id, path }: TreeItem,
): Promise<void> {
  const update = (...options: string[]): Promise<string> =>
    client.remote('--literal-pathspecs', 'submodule', 'update', '--init', '--progress', ...options, '--', path);
  await client.local('config', `submodule.${name}.update`, '!true');
  await client.local('config', `submodule.${name}.active`, 'true');
  if (depth === undefined) await update();
  else {
    try {
      await update(`--depth=${depth}`);
      await fetchShallow(client.inside(path), id, depth);
    } catch (error) {
      if (!isDeclined(error)) throw error;
      network.job.note(`the submodule ${path} cannot be had with a <depth>, so its whole history is fetched`);
      await removeTrees(network.job, [join(client.folder, path, '.git'), join(gitFolder, 'modules', name)]);
      await update('--no-recommend-shallow');
    }
  }
  await client.local('config', '--unset', `submodule.${name}.update`);
  if (!lookAt(join(client.folder, path, '.git')))
    throw new BuildError('git-failed', `git passed over the submodule ${path} of ${shown}`, {
      hint: `check its entry in .gitmodules, or leave it out with <exclude>`,
    });
}
