import { describe, expect } from 'vitest';
import { serveGit } from '../../rig/git-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test } from '../../rig/project.js';
import { smallProject } from '../../rig/small-project.js';
import { serveSvn } from '../../rig/svn-server.js';
import { patchOf } from '../../rig/xml.js';

const listing = (...names) =>
  `<html><title>Index of /</title>${names.map((name) => `<a href="${name}">x</a>`).join('\n')}</html>`;
const answer = async (project, ...args) => {
  const { status, stdout } = await project.run(...args, '--json');
  return { status, ...JSON.parse(stdout) };
};

describe.skipIf(!has('svn', 'git'))('outdated', () => {
  test('shows what is newer for each kind of source, past one that is down, and changes nothing', async ({
    project,
  }) => {
    const [svn, git, down] = [await serveSvn(project), await serveGit(project), await serveHttp({})];
    svn.commit({ 'trunk/a': '1', 'tags/1.9/a': '1' });
    git.commit({ a: '1' });
    git.sh('git tag v1.2; git tag v1.1');
    const { url } = await serveHttp({
      '/': listing(
        'lib-1.8.tgz',
        'lib-1.9.tgz',
        'lib-1.10.tgz',
        'lib-1.10.tgz.asc',
        'lib-2.0-rc1.tgz',
        'lib-doc-3.0.tgz',
      ),
    });
    project.configure({
      sources: [
        { name: 'down', type: 'http', url: `${down.url}/x-1.0.tgz` },
        { name: 'branch', type: 'git', url: git.url, revision: 'main' },
        { name: 'tag', type: 'git', url: git.url, revision: 'v1.2' },
        { name: 'trunk', type: 'svn', url: `${svn.url}/trunk` },
        { name: 'svn-tag', type: 'svn', url: `${svn.url}/tags/1.9` },
        { name: 'lib', type: 'http', url: `${url}/lib-1.9.tgz` },
        { name: 'bare', type: 'http', url: `${url}/hidden/lib-1.9.tgz` },
      ],
    });
    expect(await project.run('retrieve', 'branch', 'tag', 'trunk')).toSucceed();
    down.close();
    git.commit({ a: '2' }, { message: 'Second' });
    git.sh('git tag -a -m x v1.10; git tag nightly');
    svn.commit({ 'trunk/a': '2' }, { message: 'On trunk' });
    svn.commit({ 'tags/1.10/a': '2' });
    const before = project.tree('.', []);
    expect(await answer(project, 'outdated')).toMatchObject({
      status: 1,
      sources: [
        { name: 'down', error: { message: expect.stringContaining('cannot be reached') } },
        { commits: [{ subject: 'Second' }], versions: ['v1.10'] },
        { commits: [], versions: ['v1.10'] },
        { at: 'r1', commits: [{ id: 'r2', subject: 'On trunk' }] },
        { commits: [], versions: ['1.10'] },
        { at: 'lib-1.9.tgz', versions: ['lib-1.10.tgz', 'lib-2.0-rc1.tgz'] },
        { unknown: 'there is no listing beside it' },
      ],
    });
    expect(await project.run('outdated', 'trunk')).toSucceed(/trunk +svn +r1 +1 commit, the last "On trunk"/);
    expect(project.tree('.', [])).toEqual(before);
  });
});

describe.skipIf(!has('git'))('forecast', () => {
  test('gives each verdict, goes on past a conflict, and changes nothing', async ({ project }) => {
    const git = await serveGit(project);
    const lines = (...changes) =>
      ['1', '2', '3', '4', '5', '6', '7']
        .map((line) => `${changes.find((each) => each.startsWith(line)) ?? line}\n`)
        .join('');
    git.commit({ a: 'one\n', b: 'one\n', c: 'one\n', d: lines() });
    git.sh('git tag v1');
    git.commit({ a: 'three\n', b: 'other\n', d: lines('1 upstream') });
    git.sh('git tag v2; git tag v3-rc1');
    project.write({
      'p/1.diff': patchOf('a', 'one', 'two'),
      'p/2.diff': patchOf('b', 'one', 'two'),
      'p/3.diff': patchOf('a', 'two', 'three'),
      'p/4.diff': patchOf('c', 'one', 'two'),
      'p/5.diff': '--- a/d\n+++ b/d\n@@ -1,7 +1,7 @@\n 1\n 2\n 3\n-4\n+4 ours\n 5\n 6\n 7\n',
    });
    project.configure({
      sources: [{ name: 'lib', type: 'git', url: git.url, revision: 'v1' }],
      patches: [{ name: 'p', url: 'p', source: 'lib' }],
    });
    expect(await project.run('lock')).toSucceed();
    expect(await project.run('patch')).toSucceed();
    const before = project.tree('.', []);
    expect(await answer(project, 'forecast', 'lib')).toMatchObject({
      status: 1,
      upstream: { revision: 'v2' },
      patches: [
        { verdict: 'merged' },
        { verdict: 'conflict', places: [{ file: 'b', hunk: 1 }] },
        { verdict: 'merged' },
        { verdict: 'applies' },
        { verdict: 'fuzz' },
      ],
    });
    expect(await project.run('forecast', 'lib', '--revision', 'v1')).toSucceed('5 applies');
    expect(await project.run('forecast', 'lib', '--revision', '--upload-pack=x')).toFailWith('not a git revision');
    expect(project.tree('.', [])).toEqual(before);
  });

  test('tries a download by -D, by --url or by the listing, whatever its old digest and top folder', async ({
    project,
  }) => {
    project.write({ 'lib-1.0/a.txt': 'one\n', 'lib-1.1/a.txt': 'two\n', 'lib-2.0/a.txt': 'other\n' });
    const routes = { '/': listing('lib-1.0.tgz', 'lib-1.1.tgz') };
    for (const version of ['1.0', '1.1', '2.0']) {
      project.sh(`tar czf x lib-${version}`);
      routes[`/lib-${version}.tgz`] = project.read('x', null);
    }
    const { url } = await serveHttp(routes);
    smallProject(project, {
      environment: { version: '1.0' },
      sources: [
        {
          name: 'lib',
          type: 'http',
          url: `${url}/lib-$version.tgz`,
          sha256: sha256(routes['/lib-1.0.tgz']),
          path: 'lib-$version',
        },
      ],
    });
    expect(await project.run('forecast', 'lib')).toSucceed(
      `lib-1.1.tgz, sha256 ${sha256(routes['/lib-1.1.tgz'])}`,
      '1 merged',
    );
    expect(await answer(project, 'forecast', 'lib', '-D', 'version=2.0')).toMatchObject({
      status: 1,
      patches: [{ verdict: 'conflict' }],
    });
    expect(await project.run('forecast', 'lib', '--url', `${url}/lib-1.0.tgz`)).toSucceed('1 applies');
    expect(project.exists('builder')).toBe(false);
  });
});

describe.skipIf(!has('git'))('mkpatch', () => {
  /** Does as the command says, and makes the tree anew. */
  async function adopt(project, run) {
    project.write({
      'patches/lib-edits.diff': run.stdout,
      'build.config': project
        .read('build.config')
        .replace('</patches>', () => `${/<patch>[^]*<\/patch>/.exec(run.stderr)[0]}</patches>`),
    });
    expect(await project.run('patch')).toSucceed('builder/previous/lib');
  }

  test('carries every kind of edit, and new files only when named', async ({ project }) => {
    smallProject(project);
    project.write({
      'lib/gone': 'x\n',
      'lib/emptied': 'x\n',
      'lib/tool': 'x\n',
      'lib/two words.txt': 'a\r\n',
      'lib/é.bin': '\0\x01',
      'lib/retyped': 'x',
    });
    expect(await project.run()).toSucceed();
    project.sh(`cd builder/build/lib; echo mine >> a.txt; rm gone retyped; : > emptied; chmod +x tool; printf 'b\\r\\n' >> 'two words.txt'; printf '\\0\\2' > é.bin
      ln -s a.txt retyped; mkdir new; echo new > new/file; touch new/empty single`);
    const edited = project.tree('builder/build/lib', ['out']);
    expect(await project.run('mkpatch', 'lib')).toSucceed('were not named: new/empty, new/file');
    expect(await project.run('mkpatch', 'lib', 'new', 'builder/build/lib/single')).toSucceed('3 files changed');
    const run = await project.run('mkpatch', 'lib', '.');
    expect(run).toSucceed('a script changed them: out\n');
    expect(run.stdout).toContain('--- a/a.txt\n+++ b/a.txt\n@@ -1 +1,2 @@\n two\n+mine\n');
    await adopt(project, run);
    expect(project.tree('builder/build/lib')).toEqual(edited);
    expect(await project.run('mkpatch', 'lib')).toMatchObject({
      status: 0,
      stdout: '',
      stderr: expect.stringContaining('no hand edits'),
    });
  });

  test.for([
    ['edits a file', 'echo x >> lib-1/a.txt', false],
    ['only adds one', 'echo x > lib-1/new', true],
  ])("under a source's <path>, a patch that %s", async ([, edit, needsPath], { project }) => {
    project.write({ 'lib/lib-1/a.txt': 'one\n' });
    smallProject(project, { sources: [{ name: 'lib', url: 'lib', path: 'lib-1' }], patches: [] });
    expect(await project.run('prepare')).toSucceed();
    project.sh(`cd builder/build/lib; ${edit}`);
    const edited = project.tree('builder/build/lib');
    const run = await project.run('mkpatch', 'lib', '.');
    expect(run).toSucceed();
    expect([run.stdout.includes('lib-1'), run.stderr.includes('<path>lib-1</path>')]).toEqual([false, needsPath]);
    await adopt(project, run);
    expect(project.tree('builder/build/lib')).toEqual(edited);
  });

  test('says what is wrong when there is no tree, or no such file', async ({ project }) => {
    smallProject(project);
    expect(await project.run('mkpatch', 'lib')).toFailWith('has no build tree');
    expect(await project.run('patch')).toSucceed();
    expect(await project.run('mkpatch', 'lib', 'nothing')).toFailWith('nothing is not in the build tree');
  });
});
