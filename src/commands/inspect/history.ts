import type { Address } from '../../config/model.js';
import { gitFor, type Git } from '../../sources/git/client.js';
import type { Network } from '../../sources/source-type.js';
import { svnFor } from '../../sources/svn/client.js';

export interface Commit {
  readonly id: string;
  readonly subject: string;
}

/** A clone with commits and tags but, where the server allows, no files. */
export async function cloneHistory(address: Address, into: string, network: Network): Promise<Git> {
  const git = gitFor(address, into, network);
  await git.remote('clone', '--progress', '--no-checkout', '--filter=tree:0', '--origin', 'origin', '--', git.url, '.');
  return git;
}

/** Those that `to` has and `from` has not, the newest first. */
export async function gitCommits(git: Git, from: string, to: string): Promise<Commit[]> {
  const lines = await git.query('log', '--no-show-signature', '--format=%H %s', `${from}..${to}`, '--');
  return lines
    .split('\n')
    .flatMap((line) => (line ? { id: line.split(' ')[0]!, subject: line.replace(/^\S+ ?/, '') } : []));
}

/** Those that touched the path after revision `from`, up to `to`, the newest first. */
export async function svnCommits(address: Address, from: number, to: number, network: Network): Promise<Commit[]> {
  if (to <= from) return [];
  const svn = svnFor(address, network);
  const { url } = await svn.info(svn.url, String(to), svn.peg);
  const entries = await svn.query<{ revision: string; msg?: string }>(
    'logentry',
    ['log', `--revision=${to}:${from + 1}`],
    [`${url}@${to}`],
  );
  return entries.map(({ revision, msg = '' }) => ({ id: `r${revision}`, subject: msg.trim().split('\n')[0]!.trim() }));
}
