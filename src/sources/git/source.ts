import { BuildError } from '../../events/error.js';
import { didYouMean } from '../../events/wording.js';
import { digestOf } from '../../system/hash.js';
import { checkOut } from './checkout.js';
import { gitFor, isDeclined, type Git } from './client.js';
import { cloneShallow, isCommitName } from './shallow.js';
import { Exclusions } from '../excluded.js';
import type { SourceType } from '../source-type.js';

/** A clone, so that `git describe` works, with HEAD detached, so that a branch and its pin give the same tree. */
export const git: SourceType = {
  async fetch({ location, address, pin }, into, network) {
    const client = gitFor(address, into, network);
    const { depth, definition } = location;
    const { revision = 'HEAD' } = definition;
    const wanted = pin?.kind === 'git' ? pin.commit : revision;
    const shallow = depth === undefined ? undefined : await cloneShallow(client, wanted, depth, network.job);
    if (!shallow) {
      const options = ['--progress', '--no-checkout', '--no-hardlinks', '--dissociate', '--origin', 'origin'];
      await client.remote('clone', ...options, '--', client.url, '.');
    }
    const commit = shallow?.commit ?? (await resolveRevision(client, wanted, address.shown));
    const exclusions = new Exclusions(location);
    const state = await checkOut({ network, depth, exclusions, shown: address.shown }, client, commit, '');
    exclusions.warnOfUnused(network.job);
    const tag = revision.startsWith('refs/tags/') ? revision : `refs/tags/${revision}`;
    const isFixed =
      commit.startsWith(revision.toLowerCase()) ||
      (shallow ? shallow.refs.has(tag) : (await commitOf(client, tag)) !== undefined);
    return { pin: { kind: 'git', commit }, floats: !isFixed, history: digestOf(state) };
  },
};

async function commitOf(client: Git, name: string): Promise<string | undefined> {
  return client.query('rev-parse', '--verify', '--end-of-options', `${name}^{commit}`).catch((error: unknown) => {
    if (error instanceof BuildError) return undefined;
    throw error;
  });
}

/** In a fresh clone. */
export async function resolveRevision(client: Git, revision: string, shown: string): Promise<string> {
  // As in git itself, a full commit name is that commit, whatever tag or branch has been given the name.
  const isCommit = isCommitName(revision);
  const tag = isCommit ? undefined : await commitOf(client, `refs/tags/${revision}`);
  const branch = isCommit
    ? undefined
    : await commitOf(client, `refs/remotes/origin/${revision.replace(/^refs\/heads\//, '')}`);
  if (tag && branch && tag !== branch) {
    throw new BuildError('ambiguous-revision', `${revision} is both a tag and a branch of ${shown}`, {
      hint: `write refs/tags/${revision} or refs/heads/${revision}`,
    });
  }
  const commit = tag ?? branch ?? (await commitOf(client, revision));
  if (commit) return commit;
  // A commit that no branch reaches, or a ref that a clone leaves out, such as refs/pull/1/head.
  try {
    await client.remote('fetch', '--progress', '--', 'origin', revision);
    return await client.query('rev-parse', '--verify', 'FETCH_HEAD^{commit}');
  } catch (error) {
    if (!isDeclined(error)) throw error;
    const refs = await client.local('for-each-ref', '--format=%(refname)', 'refs/tags', 'refs/remotes/origin');
    const names = refs
      .split('\n')
      .map((ref) => ref.replace(/^refs\/(tags|remotes\/origin)\//, ''))
      .filter((name) => name && name !== 'HEAD');
    const message =
      revision === 'HEAD' ? `${shown} has no default branch` : `${shown} has no branch, tag or commit ${revision}`;
    throw new BuildError('not-found', message, {
      detail: error.problems[0]?.detail,
      hint: didYouMean(revision, names),
    });
  }
}
