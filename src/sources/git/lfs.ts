import { appendFileSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { BuildError } from '../../events/error.js';
import { listOf } from '../../events/wording.js';
import { lookAt, readPart } from '../../system/files.js';
import { findProgram, missingProgram } from '../../system/process.js';
import { onDisk } from '../../system/tree.js';
import type { Git } from './client.js';
import { needsNetwork, OFFLINE_HINT, type Network } from '../source-type.js';

/** The first line of a pointer file, in each version that git-lfs reads. A pointer is shorter than 1024 bytes. */
const POINTER = /^\s*version (https:\/\/(git-lfs|hawser)\.github\.com\/spec\/v1|http:\/\/git-media\.io\/v\/2)\r?\n/;

/** The user's settings and a repository's `.lfsconfig` could each leave pointers in the tree, or the content outside it. */
const WHOLE = ['lfs.fetchinclude=', 'lfs.fetchexclude=', 'lfs.storage=lfs', 'lfs.skipdownloaderrors=false'];

const FILTER = `[filter "lfs"]
\tclean = git-lfs clean -- %f
\tsmudge = git-lfs smudge -- %f
\tprocess = git-lfs filter-process
\trequired = true
[lfs]
${WHOLE.map((setting) => `\t${setting.slice('lfs.'.length)}\n`).join('')}`;

/** Replaces the pointer files of a fresh checkout with their content. */
export async function fetchLfsFiles(client: Git, gitFolder: string, network: Network, shown: string): Promise<void> {
  const fileOf = (path: string): string | Buffer => onDisk(join(client.folder, path));
  const isPointer = ({ path }: { path: string }): boolean => {
    const stats = lookAt(fileOf(path));
    return Boolean(stats?.isFile()) && stats!.size < 1024 && POINTER.test(readPart(fileOf(path), 0, 99).toString());
  };
  const pointers = (await client.items(['ls-files', '--stage', '-z', '--', ':(attr:filter=lfs)']))
    .map((line) => ({ id: line.split(' ')[1]!, path: line.slice(line.indexOf('\t') + 1) }))
    .filter(isPointer);
  if (pointers.length === 0) return;
  const paths = pointers.map(({ path }) => path);
  if (!findProgram('git-lfs')) throw missingProgram('git-lfs', `${listOf(paths, 3)} in ${shown}`);
  if (network.offline) await refuseServer(client, shown);

  // git-lfs fetches all that a commit points to, so it is given a commit of just these files.
  const entries = pointers.map(({ id }, index) => `100644 blob ${id}\t${index}`);
  const [tree = ''] = await client.items(['mktree', '-z'], entries);
  const author = ['-c', 'user.name=buildcreator', '-c', 'user.email=buildcreator@localhost'];
  const commit = await client.local(...author, 'commit-tree', '-m', 'LFS files', tree.trim());
  // Its own limits and retries give way to those of every git command.
  const patience = ['activitytimeout', 'dialtimeout', 'tlstimeout'].map(
    (name) => `lfs.${name}=${Math.ceil(network.timeoutMs / 1000) * 2 + 2}`,
  );
  const settings = [...WHOLE, ...patience, 'lfs.transfer.maxretries=1', 'lfs.fetchrecentalways=false'];
  await client.remote(...settings.flatMap((setting) => ['-c', setting]), 'lfs', 'fetch', 'origin', commit);

  appendFileSync(join(gitFolder, 'config'), FILTER);
  for (const path of paths) rmSync(fileOf(path));
  await client.items(['checkout-index', '--force', '-z', '--stdin'], paths);
  const left = pointers.filter(isPointer).map(({ path }) => path);
  if (left.length > 0)
    throw new BuildError('git-failed', `Git LFS gave no content for ${listOf(left, 3)} in ${shown}`, {
      hint: 'ask upstream to push the content, or leave the files out with <exclude>',
    });
  // git reads a file that is as new as the index, through git-lfs, which a machine that rebuilds a bundle may lack.
  const earlier = Date.now() / 1000 - 2;
  for (const path of paths) utimesSync(fileOf(path), earlier, earlier);
  await client.items(['update-index', '-z', '--stdin'], paths);
}

/** git-lfs makes its own connections, which git's list of allowed protocols does not stop. */
async function refuseServer(client: Git, shown: string): Promise<void> {
  const [, url] = /^Endpoint=(\S+)/m.exec(await client.remote('lfs', 'env')) ?? [];
  if (url && needsNetwork({ url }))
    throw new BuildError('offline', `the LFS files of ${shown} have to be fetched from ${url}`, { hint: OFFLINE_HINT });
}
