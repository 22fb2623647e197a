import { describe, expect } from 'vitest';
import { filesHolding, prepareLib } from '../../rig/downloads.js';
import { serveGit } from '../../rig/git-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, test } from '../../rig/project.js';

const headOf = (project, name = 'lib') => project.sh(`git -C builder/build/${name} rev-parse HEAD`).trim();

describe.skipIf(!has('git'))('git', () => {
  test('a branch, a tag or a commit gives its tree, and its commit in the stamp', async ({ project }) => {
    const git = await serveGit(project, { branch: 'trunk' });
    const [first, second] = [git.commit({ 'a.txt': 'first' }), git.commit({ 'a.txt': 'second' })];
    git.sh('git tag -a -m Release v1.0 HEAD~; git checkout -q -b stable/1.x');
    const stable = git.commit({ 'a.txt': 'stable' });
    git.sh('git checkout -q --detach');
    const proposed = git.commit({ 'a.txt': 'proposed' });
    git.sh('git update-ref refs/pull/1/head HEAD; git checkout -q trunk');
    const tip = git.commit({ 'a.txt': 'tip' });
    const cases = [
      [undefined, tip, 'tip'],
      ['v1.0', first, 'first'],
      ['stable/1.x', stable, 'stable'],
      [second.slice(0, 9), second, 'second'],
      [proposed, proposed, 'proposed'],
      ['refs/pull/1/head', proposed, 'proposed'],
    ];
    const sources = cases.map(([revision], index) => ({ name: `s${index}`, type: 'git', url: git.url, revision }));
    const release = '$writeVersions($release/stamp)\ngit -C $s0 describe > $release/described';
    project.configure({ sources, builds: [{ name: 'app', sources: sources.map(({ name }) => name), release }] });
    expect(await project.run()).toSucceed();
    for (const [index, [, commit, text]] of cases.entries()) {
      expect(project.read(`builder/build/s${index}/a.txt`)).toBe(text);
      expect(project.read('builder/release/app/stamp')).toContain(`s${index}:git:${commit}\n`);
    }
    expect(project.read('builder/release/app/described').trim()).toBe(git.sh('git describe'));
    expect((await project.stdoutOf('retrieve')).match(/(?<=update )s\d/g).sort()).toEqual(['s0', 's2', 's5']);
  });

  test('the tree equals that of git clone, with submodules, and its archives stay packed', async ({ project }) => {
    const [git, inner] = [await serveGit(project), await serveGit(project)];
    inner.commit({ 'inner.txt': 'recorded' });
    git.commit(
      { 'run.sh': 'true', 'naïve.txt': '', '.gitattributes': '*.bat eol=crlf', 'run.bat': 'rem\n' },
      { script: `chmod +x run.sh; ln -s run.sh go; tar czf data.tgz run.sh; git submodule -q add ${inner.url} sub` },
    );
    inner.commit({ 'inner.txt': 'later' });
    expect(await prepareLib(project, { type: 'git', url: git.url })).toSucceed();
    project.sh(`git clone -q --recurse-submodules ${git.url} expected`);
    expect(project.tree('builder/build/lib')).toEqual(project.tree('expected'));
    expect(project.sh('cd builder/build/lib; cat sub/inner.txt; git status --porcelain')).toBe('recorded');
    expect(project.sh('git -C builder/build/lib/sub rev-parse --show-toplevel')).toContain('builder/build/lib/sub');
  });

  test('a submodule that cannot be had is an error, and --offline does not fetch one', async ({ project }) => {
    const [git, inner] = [await serveGit(project), await serveGit(project)];
    inner.commit({ 'inner.txt': '' });
    git.commit({}, { script: `git submodule -q add ${inner.url} sub` });
    expect(await prepareLib(project, { type: 'git', url: git.dir }, '--offline')).toFailWith(inner.url, '--offline');
    await inner.close();
    expect(await project.run('prepare')).toFailWith('git submodule failed');
    expect(project.exists('builder/src/lib')).toBe(false);
  });

  test('a commit is that commit, though a tag has its name', async ({ project }) => {
    const git = await serveGit(project);
    const [wanted] = [git.commit({ 'a.txt': 'wanted' }), git.commit({ 'a.txt': 'other' })];
    git.sh(`git tag ${wanted}`);
    expect(await prepareLib(project, { type: 'git', url: git.url, revision: wanted })).toSucceed();
    expect(headOf(project)).toBe(wanted);
  });

  test('a revision that is missing or means two things is an error', async ({ project }) => {
    const git = await serveGit(project);
    const source = { type: 'git', url: git.url };
    expect(await prepareLib(project, source)).toFailWith('has no default branch');
    git.commit({ 'a.txt': 'one' });
    git.sh('git tag stable');
    const tip = git.commit({ 'a.txt': 'two' });
    git.sh('git branch stable');
    expect(await prepareLib(project, { ...source, revision: 'stabel' })).toFailWith(
      'no branch, tag or commit',
      'stable',
    );
    expect(await prepareLib(project, { ...source, revision: 'stable' })).toFailWith('both a tag and a branch');
    expect(await prepareLib(project, { ...source, revision: 'refs/heads/stable' })).toSucceed();
    expect(headOf(project)).toBe(tip);
  });

  test('the lock holds though a tag is moved, until update', async ({ project }) => {
    const git = await serveGit(project);
    const first = git.commit({ 'a.txt': 'one' });
    git.sh('git tag v1');
    project.configure({ sources: [{ name: 'lib', type: 'git', url: git.url, revision: 'v1' }] });
    expect(await project.run('lock')).toSucceed();
    git.sh('git commit -q --amend -m Rewritten; git tag -f v1');
    expect(await project.run('distclean')).toSucceed();
    expect(await project.run('prepare')).toSucceed();
    expect(headOf(project)).toBe(first);
    expect(await project.run('update')).toSucceed(`${first.slice(0, 12)} →`);
  });

  test('a URL or revision that starts with - is never an option', async ({ project }) => {
    const { dir } = await serveGit(project);
    const option = '--upload-pack=./mark';
    expect(await prepareLib(project, { type: 'git', url: option })).toFailWith('starts with -');
    expect(await prepareLib(project, { type: 'git', url: dir, revision: option })).toFailWith('not a git revision');
  });

  test("the user's own set-up works", async ({ project }) => {
    const git = await serveGit(project);
    const commit = git.commit({ 'a.txt': 'one' });
    project.write({
      'ssh.sh': 'test "$SSH_AUTH_SOCK" = agent-of-the-test && eval "${@: -1}"',
      [`${project.home}/.gitconfig`]:
        '[clone]\ndefaultRemoteName = up\n[color]\nui = always\n[submodule]\nrecurse = true',
    });
    const env = {
      ...{ EDITOR: 'vi', GIT_EDITOR: 'vi', PAGER: 'less', GIT_PAGER: 'less', GIT_ASKPASS: 'false', PREFIX: '/usr' },
      ...{ GIT_SSH_COMMAND: `bash ${project.path('ssh.sh')}`, GIT_SSH_VARIANT: 'simple' },
      ...{
        GIT_CONFIG_COUNT: '1',
        GIT_CONFIG_KEY_0: `url.git@127.0.0.1:${git.dir}.insteadOf`,
        GIT_CONFIG_VALUE_0: 'ours:',
      },
      SSH_AUTH_SOCK: 'agent-of-the-test',
      // As inside a hook of the project's own repository.
      GIT_DIR: project.path('.git'),
    };
    expect(await prepareLib(project, { type: 'git', url: 'ours:' }, { env })).toSucceed();
    expect(headOf(project)).toBe(commit);
  });

  test('a failure that prints nothing is a failure', async ({ project }) => {
    const git = await serveGit(project);
    git.commit({ 'a.txt': 'one' });
    project.write({
      'bin/git': `#!/bin/sh\ncase " $* " in *" checkout "*) exit 3;; esac\nPATH=\${PATH#*:} exec git "$@"`,
    });
    project.sh('chmod +x bin/git');
    const env = { PATH: `${project.path('bin')}:${project.env.PATH}` };
    expect(await prepareLib(project, { type: 'git', url: git.url }, { env })).toFailWith('exit status 3');
  });

  test('a silent server is given up after --timeout', async ({ project }) => {
    const { url } = await serveHttp({ '*': () => {} });
    const run = await prepareLib(project, { type: 'git', url: `${url}/repo.git` }, '--timeout', '1');
    expect(run).toFailWith('sent nothing for');
  });

  describe('behind a password', () => {
    async function guarded(project, password = 'open sesame!') {
      const git = await serveGit(project, { login: { user: 'builder', password } });
      git.commit({ 'a.txt': 'one' });
      return { url: git.url, as: (login) => git.url.replace('://', `://${login}@`) };
    }

    test('nothing waits for input, and a password in the URL is kept nowhere', async ({ project }) => {
      const { url, as } = await guarded(project);
      project.sh('git config --global credential.helper store');
      expect(await prepareLib(project, { type: 'git', url })).toFailWith('store the credentials');
      const run = await prepareLib(project, { type: 'git', url: as('builder:open%20sesame!') }, '-d');
      expect(run).toSucceed();
      expect(run.all).not.toContain('sesame');
      expect(filesHolding(project, 'sesame')).toEqual([]);
    });

    test('stored credentials work, also for a user that the URL names', async ({ project }) => {
      const { url, as } = await guarded(project);
      const stored = (...logins) =>
        project.write({ [`${project.home}/.git-credentials`]: logins.map(as).join('\n').replaceAll('/repo.git', '') });
      project.sh('git config --global credential.helper store');
      stored('builder:open%20sesame!');
      expect(await prepareLib(project, { type: 'git', url })).toSucceed();
      stored('other:wrong', 'builder:open%20sesame!');
      expect(await prepareLib(project, { type: 'git', url: as('builder'), revision: 'main' })).toSucceed();
    });

    test('a token in the place of the user works, and is kept nowhere', async ({ project }) => {
      const { as } = await guarded(project, '');
      project.sh('git config --global credential.helper store');
      expect(await prepareLib(project, { type: 'git', url: as('builder') })).toSucceed();
      expect(filesHolding(project, 'builder:')).toEqual([]);
    });
  });
});
