import { describe, expect } from 'vitest';
import { serveGit } from '../../rig/git-server.js';
import { has, test } from '../../rig/project.js';
import { upstreamKeys } from '../../rig/signing.js';

async function upstream(project) {
  const keys = upstreamKeys(project);
  const [alice] = [keys.make('alice'), keys.make('mallory')];
  const git = await serveGit(project);
  const sh = (script) => git.sh(script, keys.env);
  const first = git.commit({ 'a.txt': 'one\n' });
  sh(
    "git tag -u alice@ -m $'Release \\xe9' v1.0; git tag -u mallory@ -m false false; git tag -a -m plain plain; git tag light",
  );
  const attempt = (revision, more, target = 'update') => {
    project.configure({
      sources: [{ name: 'lib', type: 'git', url: git.url, revision, signer: 'keys/alice.asc', ...more }],
      builds: [{ name: 'app', sources: 'lib', release: 'cp $lib/a.txt $release/' }],
    });
    return project.run(target);
  };
  return { alice, git, sh, first, attempt };
}

describe.skipIf(!has('git', 'gpg', 'gpgv'))('a git source with a signer', () => {
  test('takes a signed tag, and nothing else at an unsigned commit', async ({ project }) => {
    const { alice, first, attempt } = await upstream(project);
    for (const [revision, more] of [['v1.0'], ['refs/tags/v1.0'], ['v1.0', { depth: 1 }], [first]])
      expect(await attempt(revision, more)).toSucceed(`signed by ${alice}`);
    for (const revision of ['plain', 'light', 'main'])
      expect(await attempt(revision)).toFailWith('has no OpenPGP signature');
    expect(await attempt('false')).toFailWith('in no <signer> file');
  });

  test('takes a signed commit, in a bundle too, but not one that has been changed', async ({ project }) => {
    const { alice, git, sh, attempt } = await upstream(project);
    sh('echo two > a.txt; git commit -qa -Salice@ -m Two; git verify-commit HEAD');
    sh('git branch forged "$(git cat-file commit HEAD | sed s/^Two/Too/ | git hash-object -w -t commit --stdin)"');
    expect(await attempt('forged')).toFailWith('does not match its signature');
    expect(await attempt('main', {}, 'full')).toSucceed(`signed by ${alice}`);
    expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
    expect(await project.sibling('other').run('rebuild', '../source.tar')).toSucceed('signed by', 'identical');

    git.commit({ 'a.txt': 'three\n' });
    project.sh('cat keys/mallory.asc >> keys/alice.asc');
    expect(await project.run()).toSucceed(`signed by ${alice}`);
    expect(await project.run('update')).toFailWith('has no OpenPGP signature');
    expect(project.read('builder/src/lib/a.txt')).toBe('two\n');
  });

  test("refuses an old release's tag under a new name, and a branch in a tag's place", async ({ project }) => {
    const { sh, attempt } = await upstream(project);
    sh('git update-ref refs/tags/v2.0 v1.0; git branch v3.0 v1.0');
    expect(await attempt('v2.0')).toFailWith('was signed as v1.0');
    expect(await attempt('v3.0')).toFailWith('has no OpenPGP signature');
  });

  test('does not let a moved tag vouch for the locked commit', async ({ project }) => {
    const { git, sh, attempt } = await upstream(project);
    expect(await attempt('v1.0', {}, 'lock')).toSucceed();
    git.commit({ 'a.txt': 'two\n' });
    sh('git tag -f -u alice@ -m Again v1.0');
    project.sh('rm -rf builder');
    expect(await project.run()).toFailWith('has no OpenPGP signature');
  });
});
