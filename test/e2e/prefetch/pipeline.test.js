// <prefetch> beside the other features. The scripts only look at what pip would be given, which keeps these quick.
import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { changeByte, librariesIn } from '../../rig/libraries.js';
import { has, sha256, test, TOP } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

const LIST = 'ls "${PIP_FIND_LINKS#file://}"';

/** Serves a wheel for each `name-version`, and gives the text of a lock file of some of them. */
async function wheels(project, ...names) {
  const fileOf = (name) => `${name}-py3-none-any.whl`;
  const server = await serveHttp({});
  for (const name of names) {
    project.write({ [`../wheels/${name}.dist-info/LICENSE`]: `The terms of ${name}.\n` });
    project.sh(`cd ../wheels; zip -qr ${name}.zip ${name}.dist-info`);
    server.routes[`/${fileOf(name)}`] = project.read(`../wheels/${name}.zip`, null);
  }
  const entryOf = (name) =>
    `[[packages]]\nname = "${name.split('-')[0]}"\nwheels = [{ url = "${server.url}/${fileOf(name)}", hashes = { sha256 = "${sha256(server.routes[`/${fileOf(name)}`])}" } }]\n`;
  return { ...server, lockOf: (...some) => `lock-version = "1.0"\n${some.map(entryOf).join('')}` };
}

describe.skipIf(!has('bwrap', 'zip'))('<prefetch>', () => {
  test('forecast, update --to and diff list the libraries that were added, dropped and moved', async ({ project }) => {
    const { lockOf, routes, url } = await wheels(project, 'kept-1', 'gone-1', 'moved-1', 'moved-2', 'come-1');
    const versions = { '1.0': lockOf('kept-1', 'gone-1', 'moved-1'), '2.0': lockOf('kept-1', 'moved-2', 'come-1') };
    versions['3.0'] = `${lockOf()}[[packages]]\nname = "odd"\nvcs = { type = "git", url = "${url}/odd.git" }\n`;
    for (const [version, lock] of Object.entries(versions)) {
      project.write({ [`../app-${version}/pylock.toml`]: lock, [`../app-${version}/LICENSE`]: 'Ours.\n' });
      project.sh(`cd ..; tar cf app.tar app-${version}`);
      routes[`/app-${version}.tar`] = project.read('../app.tar', null);
    }
    project.configure({
      sandbox: {},
      sources: [{ name: 'app', type: 'http', url: `${url}/app-1.0.tar`, prefetch: { type: 'python' } }],
      builds: [
        { name: 'app', sources: 'app', script: 'true' },
        { name: 'kit', builds: 'app', script: '$writeLicenses($release/NOTICES)' },
      ],
    });
    const moves = 'library added: come 1\nlibrary dropped: gone 1\nlibrary moved: moved 1 → 2\n';
    expect(await project.run('forecast', 'app', '--url', `${url}/app-2.0.tar`)).toSucceed(moves);
    expect(await project.run('forecast', 'app', '--url', `${url}/app-3.0.tar`)).toSucceed(
      'will not build',
      'odd from git',
    );
    expect(await project.run('lock')).toSucceed();
    expect(project.json('build.lock').formatVersion).toBe(1);
    expect(await project.run('--incremental')).toSucceed();
    project.sh('cp -R builder/release/kit ../old');
    expect(await project.run('update', 'app', '--to', '2.0')).toSucceed(moves);
    // The files of app are the same, so only its libraries can have the notices written again.
    expect(await project.run('--incremental')).toSucceed();
    expect(project.read('builder/release/kit/NOTICES').match(/(?<=The terms of ).*\d/g)).toEqual([
      'come-1',
      'kept-1',
      'moved-2',
    ]);
    expect(await project.run('diff', '../old', 'builder/release/kit')).toSucceed(
      '## Libraries',
      '- moved: `moved` 1 → 2 (python, app)',
    );
    const { libraries } = JSON.parse(await project.stdoutOf('diff', '../old', 'builder/release/kit', '--json'));
    expect(libraries[1]).toEqual({
      source: 'app',
      type: 'python',
      name: 'gone',
      change: 'dropped',
      old: ['1'],
      new: [],
    });

    // A build that is restored needs no library, and the notices above it need them all.
    const other = project.sibling('other');
    other.write({
      'build.config': project.read('build.config').replace('NOTICES', 'TERMS'),
      'build.lock': project.read('build.lock'),
    });
    const run = await other.run('--incremental', '--offline', '--cache-dir', join(project.home, '.cache/buildcreator'));
    expect(run).toSucceed('restored from the cache', 'prefetch app for kit');
    expect(other.read('builder/release/kit/TERMS')).toBe(project.read('builder/release/kit/NOTICES'));
  });

  test('variants, tools, single targets, retrieve and shell have them, from one download', async ({ project }) => {
    const { lockOf, requests, close } = await wheels(project, 'one-1', 'two-1');
    project.write({
      'app/pylock.toml': lockOf('one-1'),
      'app/a': 'old\n',
      'gen/pylock.toml': lockOf('one-1', 'two-1'),
    });
    project.write({ 'fix.diff': patchOf('a', 'old', 'new') });
    const config = {
      sandbox: {},
      environment: { PIP_FIND_LINKS: '/elsewhere' },
      variants: { variant: [{ name: 'x' }, { name: 'y' }] },
      sources: ['app', 'gen'].map((name) => ({ name, url: name, prefetch: { type: 'python' } })),
      patches: [{ name: 'fix', url: 'fix.diff', source: 'app', prefix: 1 }],
      builds: [
        { name: 'gen', tool: true, sources: 'gen', script: 'touch $prefix/gen' },
        {
          name: 'app',
          sources: 'app',
          builds: 'gen',
          build: 'echo $variant',
          release: 'ls /build/.libraries/python >$release/list',
        },
      ],
    };
    project.configure(config);
    expect(await project.run('--dry-run')).toSucceed('prefetch app');
    expect(await project.run('retrieve', 'app')).toSucceed('1 library');
    expect(await project.run('retrieve')).toSucceed('2 libraries; downloaded 1 file');
    expect(requests).toHaveLength(2);
    close();
    project.sh('rm -r "$HOME/.cache"');
    const shell = project.start('shell', 'app+x', '--offline', { stdio: 'pipe' });
    shell.child.stdin.end(LIST);
    expect(await shell.done).toSucceed('one-1-py3-none-any.whl');
    expect(await project.run('release', '--offline')).toSucceed();
    expect(project.read('builder/release/app+y/list')).toBe('one-1-py3-none-any.whl\n');
    expect(Object.values(librariesIn(project, 'app+y')).map(({ name, scope }) => [name, scope])).toEqual([
      ['one', undefined],
      ['two', 'excluded'],
    ]);

    const putBack = changeByte(project.path('builder/.buildcreator/libraries/app/python/one-1-py3-none-any.whl'));
    expect(await project.run('--offline')).toFailWith('the python library one 1 has been altered');
    putBack();
    expect(await project.run('--offline')).toSucceed();
    expect(await project.run('distclean')).toSucceed();
    expect(project.exists('builder')).toBe(false);
  });

  test('two lists in one build may not differ unnoticed', async ({ project }) => {
    const { lockOf, routes } = await wheels(project, 'one-1', 'one-2');
    project.write({ 'a/pylock.toml': lockOf('one-1'), 'b/pylock.toml': lockOf('one-2') });
    project.configure({
      sandbox: {},
      sources: ['a', 'b'].map((name) => ({ name, url: name, prefetch: { type: 'python' } })),
      builds: [{ name: 'app', sources: ['a', 'b'], script: 'true' }],
    });
    expect(await project.run()).toSucceed('pip is offered several versions of one (1, 2)');
    routes['/one-1-py3-none-any.whl'] = 'another file';
    project.write({ 'b/pylock.toml': lockOf('one-1') });
    expect(await project.run()).toFailWith('a and b have different files for the python library one 1');
  });

  test('a config that it cannot serve is refused, with a way round', async ({ project }) => {
    const sourceOf = (prefetch, index) => ({ name: `s${index}`, url: '.', prefetch });
    const wrong = [{ type: 'yarn' }, { type: 'gradle' }, { type: 'pip' }, { type: 'maven', lockFile: 'pom.xml' }];
    const more = [{ type: 'go', lockFile: '../go.sum' }, [{ type: 'npm' }, { type: 'npm' }]];
    project.configure({
      sources: [...wrong, ...more].map(sourceOf),
      builds: [{ name: 'plain', sources: 's5', script: 'true' }],
    });
    expect(await project.run()).toFailWith(
      /the files of yarn[^]*npm install --package-lock-only/,
      'the files of Gradle',
      'did you mean python?',
      'Maven has no lock file',
      '../go.sum is not a path inside',
      'says the same as',
      '<prefetch> is for sandboxed builds, and plain uses s5',
    );
  });

  test('a bundle of release 0.3.0, which passed the element over, rebuilds as it did', async ({ project }) => {
    expect(await project.run('rebuild', join(TOP, 'test/samples/0.3.0/prefetch.tar.gz'))).toSucceed('identical');
    expect(await project.run('check')).toFailWith('<prefetch> is for sandboxed builds');
  });

  test('a lock file of version 2 is read as it was released, and kept by update', async ({ project }) => {
    const sample = project.read(join(TOP, 'test/samples/v4/libraries.lock'));
    const sources = [
      { name: 'app', url: 'app', prefetch: [{ type: 'maven', registry: 'repository' }, { type: 'npm' }] },
    ];
    project.write({
      'build.lock': sample,
      'app/package-lock.json': '{ "lockfileVersion": 3, "packages": {} }',
      'repository/org/example/lib/1.0/lib-1.0.jar': 'a jar\n',
    });
    const script =
      'cd /build/.libraries/maven; cat repository/org/example/lib/1.0/* mirror/org/example/lib/*.xml >$release/seen';
    project.configure({ sandbox: {}, sources, builds: [{ name: 'app', sources: 'app', script }] });
    expect(await project.run('--locked')).toSucceed();
    expect(project.read('builder/release/app/seen')).toMatch(/^a jar\n<metadata>/);
    expect(await project.run('update')).toSucceed();
    expect(project.read('build.lock')).toBe(sample);
    project.write({ 'build.lock': sample.replace('org/example/lib/1.0', '../..') });
    expect(await project.run()).toFailWith('is not a sound lock file');
  });
});
