import { expect } from 'vitest';
import { serveGit } from '../../rig/git-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test } from '../../rig/project.js';

// That each type of source obeys the lock is in the contract suite.

async function locked(project) {
  const git = await serveGit(project);
  const commit = git.commit({ a: '1' });
  const http = await serveHttp({ '/v1.txt': 'one', '/v2.txt': 'two' });
  project.write({ 'local/a': '' });
  const sources = [
    { name: 'zed', type: 'http', url: `${http.url}/v$version.txt` },
    { name: 'local', url: 'local' },
    { name: 'abc', type: 'git', url: git.url },
  ];
  project.configure({ environment: { version: '1' }, sources });
  expect(await project.run('lock')).toSucceed();
  return { git, commit, http, sources };
}

test.skipIf(!has('git'))('the lock is sorted and stable, and leaves local files out', async ({ project }) => {
  const { git, commit, http } = await locked(project);
  const text = project.read('build.lock');
  const sources = {
    abc: { type: 'git', url: git.url, pin: { kind: 'git', commit } },
    zed: { type: 'http', url: `${http.url}/v1.txt`, pin: { kind: 'file', name: 'v1.txt', sha256: sha256('one') } },
  };
  expect(text).toBe(`${JSON.stringify({ formatVersion: 1, sources, patches: {} }, null, 2)}\n`);
  git.commit({ a: '2' });
  expect(await project.run('distclean')).toSucceed();
  expect(await project.run('lock')).toSucceed('unchanged');
  expect(project.read('build.lock')).toBe(text);
});

test.skipIf(!has('git'))('update moves one pin, and prints the old and the new', async ({ project }) => {
  const { git, commit, http } = await locked(project);
  const before = project.json('build.lock');
  const next = git.commit({ a: '2' });
  http.routes['/v1.txt'] = 'changed';
  expect(await project.run('update', 'abc')).toSucceed(`${commit.slice(0, 12)} → ${next.slice(0, 12)}`);
  expect(project.json('build.lock').sources).toEqual({
    ...before.sources,
    abc: { ...before.sources.abc, pin: { kind: 'git', commit: next } },
  });
  // As when someone checks out the older lock.
  project.write({ 'build.lock': JSON.stringify(before) });
  expect(await project.run('prepare')).toSucceed();
  expect(project.read('builder/build/abc/a')).toBe('1');
});

test.skipIf(!has('git'))(
  'a changed definition is resolved anew and reported, and --locked refuses it',
  async ({ project }) => {
    const { sources } = await locked(project);
    const before = project.tree('.');
    expect(await project.run('--locked', '-D', 'version=2')).toFailWith('zed has changed since build.lock pinned it');
    expect(project.tree('.')).toEqual(before);
    expect(await project.run('-D', 'version=2')).toSucceed('zed has changed since build.lock pinned it');
    expect([project.tree('builder/build/zed'), project.read('build.lock')]).toEqual([
      { 'v2.txt': 'two' },
      before['build.lock'],
    ]);
    expect(await project.run('--locked')).toSucceed();
    expect(await project.run('update', 'zed', '-D', 'version=2')).toSucceed(
      `${sha256('one').slice(0, 12)} → sha256 ${sha256('two').slice(0, 12)}`,
    );
    project.configure({ sources: sources.slice(1) });
    expect(await project.run('--locked')).toFailWith('pins zed, which the config no longer fetches');
    project.sh('rm build.lock');
    expect(await project.run('--locked')).toFailWith('does not exist');
  },
);

test.skipIf(!has('git'))(
  'the lock takes its name from the config, and one with a merge conflict is refused',
  async ({ project }) => {
    await locked(project);
    project.sh('mkdir conf; mv build.config conf/nightly.xml');
    expect(await project.run('lock', '-c', 'conf/nightly.xml')).toSucceed();
    project.write({ 'conf/nightly.lock': `<<<<<<< ours\n${project.read('conf/nightly.lock')}` });
    expect(await project.run('-c', 'conf/nightly.xml')).toFailWith('nightly.lock is not a sound lock file');
  },
);
