import { createHash } from 'node:crypto';
import { describe, expect } from 'vitest';
import { filesHolding, prepareLib } from '../../rig/downloads.js';
import { serveGit } from '../../rig/git-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test } from '../../rig/project.js';
import { serveSvn } from '../../rig/svn-server.js';

const KEYS = ['ALPHA', 'BRAVO'];
const withKey = (project, source) =>
  project.configure({ environment: { projectKey: 'ALPHA' }, sources: [{ name: 'lib', ...source }] });
const content = (project) => project.read('builder/build/lib/f');

const PLACES = {
  'git path': (project) => {
    for (const key of KEYS)
      project.sh(`git init -q ${key}; cd ${key}; printf ${key} > f; git add f; git commit -qm One`);
    return { type: 'git', url: './$projectKey' };
  },
  download: async () => {
    const { url } = await serveHttp({ '/ALPHA/f': 'ALPHA', '/BRAVO/f': 'BRAVO' });
    return { type: 'http', url: `${url}/$projectKey/f` };
  },
  'svn path': async (project) => {
    const svn = await serveSvn(project);
    svn.commit({ 'ALPHA/f': 'ALPHA', 'BRAVO/f': 'BRAVO' });
    return { type: 'svn', url: `${svn.url}/$projectKey` };
  },
};

describe.skipIf(!has('git', 'svn'))('a hidden part of a URL', () => {
  test.for(Object.keys(PLACES))('still tells one %s from another', async (place, { project }) => {
    withKey(project, await PLACES[place](project));
    expect(await project.run('prepare', '-D', 'projectKey=BRAVO')).toSucceed();
    expect(await project.run('lock')).toSucceed();
    expect(await project.run('prepare', '--locked', '--cache-dir', 'cache')).toSucceed();
    expect(content(project)).toBe('ALPHA');
    expect(await project.run('lock')).toSucceed('unchanged');
    expect(project.read('build.lock')).not.toMatch(/ALPHA|urlDigest/);
    project.sh('rm -rf builder');
    expect(await project.run('prepare', '--locked', '--cache-dir', 'cache')).toSucceed();
    expect(await project.run('prepare', '--locked', '--cache-dir', 'cache', '-D', 'projectKey=BRAVO')).toFailWith(
      /no branch, tag or commit|does not have the sha256|has changed since/,
    );
    expect(await project.run('update', '-D', 'projectKey=BRAVO')).toSucceed();
    expect(await project.run('prepare', '--locked', '-D', 'projectKey=BRAVO')).toSucceed();
    expect(content(project)).toBe('BRAVO');
  });

  test('that release 0.1 locked by its digest still pins', async ({ project }) => {
    const source = await PLACES['svn path'](project);
    withKey(project, source);
    const [url, whole] = ['***', 'ALPHA'].map((key) => source.url.replace('$projectKey', key));
    const lib = { type: 'svn', url, urlDigest: sha256(whole), pin: { kind: 'svn', revision: 1 } };
    project.write({ 'build.lock': JSON.stringify({ formatVersion: 1, sources: { lib }, patches: {} }) });
    expect(await project.run('prepare', '--locked')).toSucceed();
    expect(await project.run('prepare', '--locked', '--offline')).toSucceed();
    expect(await project.run('prepare', '--locked', '-D', 'projectKey=BRAVO')).toFailWith('has changed since');
    expect(await project.run('lock')).toSucceed();
    expect(project.read('build.lock')).not.toContain(sha256(whole));
  });
});

test('a colleague with another token uses the lock file and the cache, and no digest of a token is unsalted', async ({
  project,
}) => {
  const http = await serveHttp({ '/f': 'one' });
  const colleague = project.sibling('colleague');
  const sources = [{ name: 'lib', type: 'http', url: `${http.url}/f?token=$TOKEN` }];
  const builds = [{ name: 'app', sources: ['lib'], release: 'echo ran > ran; cp $lib/f $release' }];
  for (const each of [project, colleague]) each.configure({ sources, builds });
  const cached = ['--locked', '--incremental', '--cache-dir', `${project.outside}/cache`];
  expect(await project.run('lock', { env: { TOKEN: 'first-token' } })).toSucceed();
  expect(await project.run(...cached, { env: { TOKEN: 'first-token' } })).toSucceed();
  colleague.write({ 'build.lock': project.read('build.lock') });
  expect(await colleague.run(...cached, { env: { TOKEN: 'second-token' } })).toSucceed();
  expect([colleague.exists('ran'), colleague.read('builder/release/app/f')]).toEqual([false, 'one']);
  for (const text of ['first-token', sha256(`${http.url}/f?token=first-token`)])
    expect(filesHolding(project, text)).toEqual([]);
});

test('another user or header brings a new download and keeps the pin, and another password does not', async ({
  project,
}) => {
  const http = await serveHttp({ '/f': 'one' });
  const fetches = async (login, header) => {
    const before = http.requests.length;
    const source = { type: 'http', url: `${http.url.replace('://', `://${login}@`)}/f`, header };
    expect(await prepareLib(project, source, ...(project.exists('build.lock') ? ['--locked'] : []))).toSucceed();
    return http.requests.length > before;
  };
  await fetches('alice:first');
  expect(await project.run('lock')).toSucceed();
  expect(await fetches('alice:second')).toBe(false);
  expect(await fetches('bob:second')).toBe(true);
  expect(await fetches('bob:second', 'X-Project: ALPHA')).toBe(true);
  expect(await fetches('bob:second', 'x-project: ALPHA')).toBe(false);
  expect(await fetches('bob:second', 'X-Project: BRAVO')).toBe(true);
  expect(filesHolding(project, 'BRAVO')).toEqual([]);
});

test('a new <sha1> is checked against the download that is there, without the server', async ({ project }) => {
  const http = await serveHttp({ '/f': 'one' });
  const source = { type: 'http', url: `${http.url}/f` };
  const sha1 = (text) => createHash('sha1').update(text).digest('hex');
  expect(await prepareLib(project, source)).toSucceed();
  expect(await prepareLib(project, { ...source, sha1: sha1('one') }, '--offline')).toSucceed();
  expect(await prepareLib(project, { ...source, sha1: sha1('two') }, '--offline')).toFailWith('has to be fetched');
});

test.skipIf(!has('git'))('a lock file holds for a colleague with another ssh login', async ({ project }) => {
  const git = await serveGit(project);
  git.commit({ f: 'locked' });
  for (const user of ['alice', 'bob'])
    project.sh(`git config --global --add url.${git.url}.insteadOf ${user}@127.0.0.1:lib`);
  project.configure({ sources: [{ name: 'lib', type: 'git', url: '$USER@127.0.0.1:lib' }] });
  expect(await project.run('lock', { env: { USER: 'alice' } })).toSucceed();
  git.commit({ f: 'later' });
  expect(await project.run('prepare', '--locked', { env: { USER: 'bob' } })).toSucceed();
  expect(content(project)).toBe('locked');
  expect(await project.run('lock', { env: { USER: 'bob' } })).toSucceed('unchanged');
});

test.skipIf(!has('svn'))('an svn pin is refused by another repository at the same URL', async ({ project }) => {
  const svn = await serveSvn(project);
  svn.commit({ f: 'one' });
  project.configure({ sources: [{ name: 'lib', type: 'svn', url: svn.url }] });
  expect(await project.run('lock')).toSucceed();
  const uuid = svn.sh('svnlook uuid ../repo').trim();
  expect(project.json('build.lock').sources.lib.pin).toEqual({ kind: 'svn', revision: 1, uuid });
  svn.sh('svnadmin setuuid ../repo');
  project.sh('rm -rf builder');
  expect(await project.run('prepare')).toFailWith('is not the repository that the lock file pins', uuid);
  expect(await project.run('update')).toSucceed();
  expect(await project.run('prepare', '--locked')).toSucceed();
});
