import { describe, expect } from 'vitest';
import { prepareLib } from '../../rig/downloads.js';
import { serveGit } from '../../rig/git-server.js';
import { has, test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

const inTree = (project, script) => project.sh(`cd builder/build/lib\n${script}`).trim();
/** diff-index comes first, since the others refresh the index. */
const CHANGES = 'git diff-index --name-only HEAD; git diff-files --name-only; git status --porcelain';
const files = (project) => Object.keys(project.tree('builder/build/lib'));
const add = (server, path) => `git submodule -q add ${server.url} '${path}'`;

describe.skipIf(!has('git'))('a git checkout', () => {
  test("owes nothing to the user's settings, attributes, hooks or GIT_ variables", async ({ project }) => {
    const [git, inner] = [await serveGit(project), await serveGit(project)];
    const content = { 'a.sh': 'one\n$Id$\n', 'b.txt': 'two\n', '.gitattributes': 'b.txt text filter=loud\n' };
    inner.commit(content);
    git.commit(content, { script: `ln -s a.sh link; ${add(inner, 'sub')}` });
    project.sh(`git clone -q --recurse-submodules ${git.url} expected; git init -q other`);
    const hook = '#!/bin/sh\necho hooked > a.sh\n';
    project.write({
      'hooks/post-checkout': hook,
      'template/hooks/post-checkout': hook,
      'template/info/attributes': '* ident',
      [`${project.home}/.config/git/attributes`]: '*.sh eol=crlf',
      [`${project.home}/.gitconfig`]: `[core]\nautocrlf = true\neol = crlf\nsymlinks = false\nhooksPath = ${project.path('hooks')}
        [init]\ntemplateDir = ${project.path('template')}\n[filter "loud"]\nsmudge = tr a-z A-Z\n[submodule "sub"]\nupdate = none`,
    });
    project.sh('chmod +x hooks/* template/hooks/*');
    const other = project.tree('other', []);
    const env = {
      GIT_CONFIG_PARAMETERS: "'core.autocrlf=true'",
      GIT_TEMPLATE_DIR: project.path('template'),
      GIT_CONFIG: project.path('other/.git/config'),
      GIT_INDEX_FILE: project.path('other/.git/index'),
      GIT_OBJECT_DIRECTORY: project.path('other/.git/objects'),
      GIT_SHALLOW_FILE: project.path('other/.git/shallow'),
      GIT_NAMESPACE: 'elsewhere',
      GIT_ICASE_PATHSPECS: '1',
    };
    expect(await prepareLib(project, { type: 'git', url: git.url }, { env })).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual(project.tree('expected'));
    expect(project.tree('other', [])).toEqual(other);
    expect(project.list('builder/build/lib/.git/hooks')).toEqual([]);
  });

  test.for([undefined, 1])(
    "owes nothing to the user's settings for origin, at depth %s",
    async (depth, { project }) => {
      const git = await serveGit(project);
      git.commit({ 'a.txt': 'one' });
      git.sh('git tag -a -m Release v1; git replace HEAD:a.txt $(echo other | git hash-object -w --stdin)');
      project.write({
        [`${project.home}/.gitconfig`]:
          '[remote "origin"]\ntagOpt = --no-tags\nfetch = +refs/replace/*:refs/replace/*\n',
      });
      expect(await prepareLib(project, { type: 'git', url: git.url, depth })).toSucceed();
      expect([project.read('builder/build/lib/a.txt'), inTree(project, 'git describe')]).toEqual(['one', 'v1']);
    },
  );

  test('is clean to git, but for what a patch has changed, even at the same size', async ({ project }) => {
    const [git, inner] = [await serveGit(project), await serveGit(project)];
    inner.commit({ 'inner.txt': 'x' });
    git.commit({ 'a.txt': 'one\n', 'b.txt': 'one\n' }, { script: add(inner, 'sub') });
    const sources = [{ name: 'lib', type: 'git', url: git.url }];
    project.configure({ sources });
    expect(await project.run('prepare')).toSucceed();
    expect(inTree(project, `(cd sub; ${CHANGES}); ${CHANGES}`)).toBe('');
    project.write({ 'fix.patch': patchOf('a.txt', 'one', 'two') });
    project.configure({ sources, patches: [{ name: 'fix', source: 'lib', url: 'fix.patch' }] });
    project.sh('rm -rf builder');
    expect(await project.run('patch')).toSucceed();
    expect(inTree(project, 'git diff-index --name-only HEAD')).toBe('a.txt');
  });

  test('takes the submodules that git clone takes', async ({ project }) => {
    const [git, inner, deep] = [await serveGit(project), await serveGit(project), await serveGit(project)];
    const stray = deep.commit({ 'deep.txt': 'deep' });
    inner.commit({ 'inner.txt': 'inner' }, { script: add(deep, 'deep') });
    const script = `${add(inner, 'my [lib]')}; ${add(inner, 'unwanted')}
      git config -f .gitmodules submodule.unwanted.update none; git clone -q ${deep.dir} stray; git add stray 2>&1`;
    git.commit({}, { script });
    project.sh(`git clone -q --recurse-submodules ${git.url} expected 2>&1`);
    expect(await prepareLib(project, { type: 'git', url: git.url })).toSucceed('stray', 'stays an empty folder');
    expect(project.tree('builder/build/lib')).toEqual(project.tree('expected'));
    expect(files(project)).toContain('my [lib]/deep/deep.txt');
    expect(inTree(project, 'git -C "my [lib]" submodule status')).toMatch(new RegExp(`^${stray} deep`));
  });

  test('with <exclude> is sparse and clean, and leaves a submodule unfetched', async ({ project }) => {
    const [git, inner, gone] = [await serveGit(project), await serveGit(project), await serveGit(project)];
    inner.commit({ 'inner.txt': '', 'big.pdf': '' });
    gone.commit({ 'gone.txt': '' });
    const content = { 'a.txt': '', 'docs/b.txt': '', 'src/docs/c.txt': '', 'src/[x] *.pdf': '', 'src/x 1.pdf.txt': '' };
    git.commit(content, { script: `${add(inner, 'sub')}; ${add(gone, 'vendor/gone')}; ${add(gone, 'extra')}` });
    await gone.close();
    const exclude = ['docs/', '**/*.pdf', 'vendor', 'extra/**', '.gitmodules', 'typo'];
    const run = await prepareLib(project, { type: 'git', url: git.url, exclude });
    expect(run).toSucceed();
    expect(run.all.match(/\S+(?= matches nothing)/g)).toEqual(['typo']);
    expect(files(project).filter((path) => !path.endsWith('/'))).toEqual([
      'a.txt',
      'src/docs/c.txt',
      'src/x 1.pdf.txt',
      'sub/inner.txt',
    ]);
    expect(inTree(project, CHANGES)).toBe('');
  });

  test.for(['sub/[!k]*', 'sub/?'])(
    'with <exclude> %s keeps the rest of that submodule',
    async (exclude, { project }) => {
      const [git, inner] = [await serveGit(project), await serveGit(project)];
      inner.commit({ keep: '', x: '' });
      git.commit({ 'a.txt': '' }, { script: add(inner, 'sub') });
      expect(await prepareLib(project, { type: 'git', url: git.url, exclude })).toSucceed();
      expect(files(project)).toEqual(['.gitmodules', 'a.txt', 'sub/', 'sub/keep']);
    },
  );

  describe('with <depth>', () => {
    const CACHED = ['--incremental', '--cache-dir', 'cache'];

    async function lockedAndMoved(project, depth) {
      const [git, inner] = [await serveGit(project), await serveGit(project)];
      for (const text of ['1', '2', '3']) inner.commit({ 'inner.txt': text });
      git.commit({ 'a.txt': '1' }, { script: add(inner, 'sub') });
      git.sh('git tag v1');
      git.commit({ 'a.txt': '2' });
      git.sh('git tag -a -m Release v2');
      const commit = git.commit({ 'a.txt': '3' });
      const source = { name: 'lib', type: 'git', url: git.url, revision: 'main', depth };
      const builds = [
        { name: 'app', sources: ['lib'], release: 'touch ran; git -C $lib describe --always > $release/version' },
      ];
      project.configure({ sources: [source], builds });
      expect(await project.run('lock')).toSucceed();
      expect(await project.run(...CACHED)).toSucceed();
      git.commit({ 'a.txt': '4' });
      git.sh('git tag v4; git branch other');
      inner.commit({ 'inner.txt': '4' });
      return { git, commit, source, builds };
    }

    test('gets a locked commit after the branch has moved, with the same cache key', async ({ project }) => {
      const { commit } = await lockedAndMoved(project, 2);
      project.sh('rm -rf builder ran');
      expect(await project.run('--locked', ...CACHED)).toSucceed();
      expect(project.exists('ran')).toBe(false);
      expect(await project.run('prepare')).toSucceed();
      expect(inTree(project, 'git rev-list --count HEAD; git -C sub rev-list --count HEAD; git tag')).toBe('2\n2\nv2');
      expect(project.read('builder/release/app/version')).toBe(`v2-1-g${commit.slice(0, 7)}\n`);
      expect(project.read('builder/build/lib/sub/inner.txt')).toBe('3');
    });

    test('gets everything from a server that gives only what a ref names', async ({ project }) => {
      const { commit } = await lockedAndMoved(project, 1);
      project.sh('rm -rf builder; git config --global protocol.version 0');
      expect(await project.run('--locked')).toSucceed('whole history');
      expect(inTree(project, 'git rev-parse HEAD; git rev-list --count HEAD; cat sub/inner.txt')).toBe(
        `${commit}\n3\n3`,
      );
    });

    test('keeps its pin when <depth> or <exclude> changes, and is retrieved again', async ({ project }) => {
      const { commit, source, builds } = await lockedAndMoved(project, 1);
      const lock = project.read('build.lock');
      expect(await project.run('--locked', '--incremental')).toSucceed();
      expect(project.json('builder/release/app/release.json').sources[0].depth).toBe(1);
      project.configure({ sources: [{ ...source, depth: undefined }], builds });
      expect(await project.run('--locked', '--incremental')).toSucceed();
      expect(project.read('builder/release/app/version')).toBe(`v2-1-g${commit.slice(0, 7)}\n`);
      project.configure({ sources: [{ ...source, depth: undefined, exclude: 'sub' }], builds });
      expect(await project.run('--locked')).toSucceed();
      expect(project.tree('builder/build/lib')).toEqual({ '.gitmodules': expect.any(String), 'a.txt': '3' });
      expect(await project.run('lock')).toSucceed('unchanged');
      expect(project.read('build.lock')).toBe(lock);
    });

    test('takes a tag, a short commit name or a path, and names a revision that is missing', async ({ project }) => {
      const git = await serveGit(project);
      const [, second] = ['1', '2'].map((text) => git.commit({ 'a.txt': text }));
      git.sh('git tag -a -m Release v2');
      git.commit({ 'a.txt': '3' });
      const source = { type: 'git', url: git.dir, depth: 1 };
      expect(await prepareLib(project, { ...source, revision: 'v2' })).toSucceed();
      expect(inTree(project, 'git describe; git rev-list --count HEAD')).toBe('v2\n1');
      expect(await project.run('retrieve')).toSucceed('up to date');
      expect(await prepareLib(project, { ...source, revision: second.slice(0, 8) })).toSucceed('whole history');
      expect(project.read('builder/build/lib/a.txt')).toBe('2');
      expect(await prepareLib(project, { ...source, revision: 'v3' })).toFailWith('no branch, tag or commit v3');
    });
  });

  test.for([
    ['a second tag on the commit', 'git tag v1.0'],
    ['a branch', 'git branch stable'],
  ])('is built again under --incremental when upstream gains %s', async ([, change], { project }) => {
    const git = await serveGit(project);
    git.commit({ 'a.txt': '' });
    git.sh('git tag -a -m Candidate v1.0-rc1');
    const release = 'echo ran >> ran; git -C $lib for-each-ref > $release/refs';
    const builds = [{ name: 'app', sources: ['lib'], release }];
    project.configure({ sources: [{ name: 'lib', type: 'git', url: git.url }], builds });
    for (const step of ['', '', change]) {
      git.sh(step);
      expect(await project.run('update')).toSucceed();
      expect(await project.run('--incremental')).toSucceed();
    }
    expect(project.read('ran')).toBe('ran\nran\n');
    expect(project.read('builder/release/app/refs')).toContain(`/${change.split(' ')[2]}\n`);
  });
});
