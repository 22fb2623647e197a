// A build's files, outputs and records are three results. An edit redoes the first that it affects, and those after it.
import { describe, expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { has, test } from '../../rig/project.js';
import { shellStack } from '../../rig/shell-stack.js';
import { ran, smallProject } from '../../rig/small-project.js';
import { redoneBy } from '../../rig/stack.js';
import { patchOf } from '../../rig/xml.js';

/** The stack with one variant, whose top build writes neither a stamp nor notices. */
function quietStack(project) {
  const config = { ...shellStack(project), variants: { variant: { name: 'calm', environment: { tone: 'calm' } } } };
  config.builds[2].build = 'rm -r $prefix/include';
  return config;
}

async function expectAsFull(project) {
  const release = project.tree('builder/release');
  expect(await project.run()).toSucceed();
  expect(release).toEqual(project.tree('builder/release'));
}

describe.skipIf(!has('bwrap'))('in a sandboxed stack', () => {
  const [RECORDS, REPACK] = ['low: would get new records', 'low: would be repacked'];
  test.for([
    ['<cpe>', ({ sources }) => (sources[0].cpe = 'cpe:2.3:a:other:low'), RECORDS],
    ['<fixes>', ({ patches }) => (patches[0].fixes = { id: 'CVE-2099-0001', file: 'word.diff' }), RECORDS],
    ['a URL', ({ sources }) => (sources[0].url = 'moved'), RECORDS],
    ['<hostLibrary>', ({ builds }) => (builds[0].hostLibrary = 'libz.so.*'), REPACK],
    [
      'an <archive> of the prefix',
      ({ builds }) => (builds[0].archive = { from: '$prefix/etc', to: '$release/a/b.zip' }),
      REPACK,
    ],
    [
      'an <archive> of the release',
      ({ builds }) => (builds[0].archive = { from: '$release', to: '$release/b.tgz' }),
      REPACK,
    ],
  ])('no script runs after an edit to %s, in the workspace or from the cache', async ([, edit, said], { project }) => {
    const config = quietStack(project);
    project.configure(config);
    expect(await project.run('--incremental', '--cache-dir', '../cache')).toSucceed();
    const other = project.sibling('other');
    quietStack(other);
    edit(config);
    for (const each of [project, other]) {
      each.sh('cp -R low moved');
      each.configure(config);
    }
    expect(await project.run('why', '--cache-dir', '../cache')).toSucceed(said, /app.calm: would .*run no script/);
    for (const each of [other, project])
      expect(await redoneBy(each, '--incremental', '--cache-dir', '../cache')).toEqual([]);
    expect(other.tree('builder/release')).toEqual(project.tree('builder/release'));
    await expectAsFull(project);
  });

  test('the archive of a tree stays when another archive is edited', async ({ project }) => {
    const config = quietStack(project);
    const configure = (name) => {
      config.builds[0].archive = { from: '$prefix', to: `$release/${name}.tar` };
      config.builds[1].archive = [config.builds[0].archive, { from: '$mid', to: '$release/tree.tar' }];
      project.configure(config);
    };
    configure('before');
    expect(await project.run('--incremental')).toSucceed();
    configure('after');
    expect(await redoneBy(project, '--incremental')).toEqual([]);
    await expectAsFull(project);
  });

  test('a script runs again if the edit changes its stamp, its notices, or an archive that it can see or packs from a tree', async ({
    project,
  }) => {
    const config = quietStack(project);
    const { sources, builds } = config;
    builds.push(
      { name: 'stamped', builds: 'low', build: '$writeVersions($release/stamp)' },
      { name: 'notices', builds: 'low', build: '$writeLicenses($release/notices)' },
      { name: 'named', builds: 'low', build: 'ls $releaseOf(low) >$release/list' },
      { name: 'spelt', builds: 'low', build: 'ls /build/_release/low >$release/list' },
    );
    project.sh('cp -R low moved');
    for (const [edit, redone] of [
      [() => {}],
      [() => (sources[0].url = 'moved'), ['stamped']],
      [() => (sources[0].license = 'ISC'), ['notices']],
      [() => (builds[0].archive = { from: '$prefix', to: '$release/low.tar' }), ['named', 'spelt']],
      [() => (builds[1].archive = { from: '$mid', to: '$release/tree.tar' }), ['mid+calm']],
      [() => (builds[1].archive = [builds[1].archive, { from: '$release', to: '$release/all.tar' }]), []],
    ]) {
      edit();
      project.configure(config);
      const found = await redoneBy(project, '--incremental');
      if (redone) expect(found, String(edit)).toEqual(redone);
    }
    expect(project.read('builder/release/spelt/list')).toBe('low.tar\nprefix\n');
    await expectAsFull(project);
  });

  test('an archive that fails costs no second run of the scripts, and a false claim is still refused', async ({
    project,
  }) => {
    const config = quietStack(project);
    config.builds[0].archive = { from: '$prefix/nothing', to: '$release/low.tar' };
    project.configure(config);
    expect(await project.run('--incremental')).toFailWith('/opt/app/nothing is not there');
    expect(project.exists('builder/release/low/release.json')).toBe(false);
    config.builds[0].archive.from = '$prefix/share';
    project.configure(config);
    expect(await redoneBy(project, '--incremental')).toEqual(['app+calm', 'mid+calm']);
    await expectAsFull(project);
    config.patches[0].fixes = { id: 'CVE-2099-0001', file: 'other.diff' };
    project.configure(config);
    expect(await project.run('--incremental')).toFailWith('other.diff is said to fix CVE-2099-0001');
  });

  test('a single target stops once a needed release has changed under its tree, and loses nothing', async ({
    project,
  }) => {
    project.configure(quietStack(project));
    expect(await project.run()).toSucceed();
    const before = project.tree('builder/release/mid+calm');
    shellStack(project, 'mended');
    expect(await project.run('patch', 'low')).toSucceed();
    for (const target of ['build', 'release'])
      expect(await project.run(target, 'mid')).toFailWith(
        'the release of low has changed since mid+calm was built',
        'full mid+calm',
      );
    expect(project.tree('builder/release/mid+calm')).toEqual(before);
    expect(await project.run('prepare', 'mid')).toSucceed();
    expect(await project.run('release', 'mid')).toSucceed();
    expect(project.read('builder/release/mid+calm/prefix/bin/greet')).toContain('mended');
  });

  test('`release` starts from the prefix that the build script left', async ({ project }) => {
    const config = quietStack(project);
    const app = config.builds[2];
    app.build = 'rm -r $prefix/include; echo built >$prefix/log';
    app.release = 'rm -r $prefix/share; echo first >>$prefix/log; touch $prefix/debug';
    project.configure(config);
    expect(await project.run()).toSucceed();
    app.release = 'echo second >>$prefix/log';
    project.configure(config);
    expect(await project.run('release', 'app')).toSucceed(/build +app.*has succeeded already/);
    const archive = project.read('builder/release/app+calm/app-1.0-calm.tar', 'latin1');
    expect(archive).toContain('built\nsecond\n');
    expect(await project.run()).toSucceed();
    expect(project.read('builder/release/app+calm/app-1.0-calm.tar', 'latin1')).toBe(archive);
  });

  test('the records give the weakest link, and what had the network says so', async ({ project }) => {
    project.write({ 'vendored.c': '', '../sdk/blob': '' });
    project.configure({
      sandbox: {},
      builds: [
        { name: 'loose', sandbox: false, build: 'true' },
        {
          name: 'lib',
          sandbox: { network: true, mount: project.path('../sdk'), cache: '~/.ccache' },
          files: 'vendored.c',
          build: 'true',
        },
        { name: 'mid', builds: 'lib', build: 'true' },
        { name: 'app', builds: ['mid', 'loose'], build: 'true' },
        { name: 'closed', build: 'true' },
      ],
    });
    expect(await project.run('--incremental')).toSucceed();
    const definitionOf = (build) =>
      project.json(`builder/release/${build}/provenance.intoto.json`).predicate.buildDefinition;
    const weak = { trees: 'fresh', network: true, caches: ['/home/builder/.ccache'] };
    expect(['app', 'mid', 'closed'].map((build) => definitionOf(build).internalParameters)).toEqual([
      { ...weak, sandbox: false },
      { ...weak, sandbox: true },
      { trees: 'fresh', sandbox: true, network: false },
    ]);
    expect(definitionOf('app').resolvedDependencies.map(({ name }) => name)).toEqual(
      expect.arrayContaining(['vendored.c', `mount ${project.path('../sdk')}`]),
    );
    expect(project.json('builder/release/app/sbom.cdx.json').compositions).toEqual([
      { aggregate: 'incomplete', assemblies: ['build:app'] },
    ]);
    expect(project.json('builder/release/closed/sbom.cdx.json').compositions).toBeUndefined();
    expect(await project.run('--incremental')).toSucceed(/lib .*up to date; what its scripts download/);
    expect(await project.run('bundle', 'app', '-o', '../b.tar')).toSucceed('lib had the network');
    expect(await project.run('check', '--audit')).toSucceed('lib has <network>');
    expect(await project.run('release', 'lib')).toSucceed();
    expect(await project.run('release', 'app')).toSucceed();
    expect(definitionOf('app').internalParameters.trees).toBe('rerun');
  });
});

describe('outside the sandbox', () => {
  test('a download that moves and is renamed keeps its tree and its files', async ({ project }) => {
    project.write({ 'up/a': 'one\n' });
    project.sh('tar czf lib.tgz up');
    const { url } = await serveHttp({
      '/v1.tgz': project.read('lib.tgz', null),
      '/new/lib.tar.gz': project.read('lib.tgz', null),
    });
    for (const path of ['v1.tgz', 'new/lib.tar.gz']) {
      const builds = [
        { name: 'app', sources: 'lib', build: 'echo build >>ran', archive: { from: '$lib', to: '$release/app.tar' } },
      ];
      project.configure({ sources: [{ name: 'lib', type: 'http', url: `${url}/${path}` }], builds });
      expect(await project.run('--incremental')).toSucceed();
    }
    expect(await project.run('release')).toSucceed();
    expect(ran(project)).toEqual(['build']);
    expect(project.json('builder/release/app/release.json').sources[0].url).toBe(`${url}/new/lib.tar.gz`);
  });

  test("an archive that takes the place of a script's file, or leads to a tree by a link, runs the scripts again", async ({
    project,
  }) => {
    const release = 'echo own >$release/app.tar; ln -s $lib $release/link';
    for (const archive of [
      undefined,
      { from: '$release/link', to: '$release/other.tar' },
      { from: '$release', to: '$release/app.tar' },
      undefined,
    ]) {
      smallProject(project, { build: { release, archive } });
      expect(await project.run('--incremental')).toSucceed();
      await expectAsFull(project);
    }
  });

  test('a single target stops once the patches under it have changed, but not for a hand edit', async ({ project }) => {
    const app = { name: 'app', sources: 'own', builds: 'lib', release: 'cp $releaseOf(lib)/a.txt $release' };
    project.write({ 'own/x': '' });
    smallProject(project, {
      sources: ['lib', 'own'].map((name) => ({ name, url: name })),
      builds: [{ name: 'lib', sources: 'lib', release: 'cp $lib/a.txt $release' }, app],
    });
    expect(await project.run()).toSucceed();
    project.write({ 'builder/build/lib/a.txt': 'by hand\n' });
    expect(await project.run('release')).toSucceed();
    project.write({ 'fixes/02.diff': patchOf('a.txt', 'two', 'three') });
    expect(await project.run('patch', 'lib')).toSucceed();
    expect(await project.run('release', 'app')).toFailWith('the release of lib has changed since app was built');
  });

  test('a script that copies the records beside its own release runs again when they change', async ({ project }) => {
    const builds = [
      { name: 'a', sources: 'lib', release: 'true' },
      { name: 'b', sources: 'lib', release: 'cp -R $release/../a $release' },
    ];
    for (const license of ['MIT', 'ISC']) {
      smallProject(project, { sources: [{ name: 'lib', url: 'lib', license }], builds });
      expect(await project.run('--incremental')).toSucceed();
      expect(project.json('builder/release/b/a/release.json').sources[0].license).toBe(license);
    }
  });

  test('a bundle keeps the order that a build outside it gave to its scripts', async ({ project }) => {
    project.write({ 'lib/f': 'base\n' });
    project.configure({
      sources: [{ name: 'lib', url: 'lib' }],
      builds: [
        { name: 'a', sources: 'lib', release: 'cp $lib/f $release/f' },
        { name: 'c', builds: 'a', release: 'true' },
        { name: 'b', sources: 'lib', build: 'echo b >>$lib/f' },
      ],
    });
    expect(await project.run()).toSucceed();
    expect(await project.run('bundle', 'a', '-o', '../b.tar')).toSucceed();
    expect(JSON.parse(project.sh('tar xOf ../b.tar source-bundle/bundle.json')).formatVersion).toBe(3);
    expect(await project.sibling('later').run('rebuild', '../b.tar')).toSucceed('identical: builder/release/a');
  });
});

test('a script of a group sees the archives that were packed before it', async ({ project }) => {
  project.write({ 'lib/file': '' });
  const configure = (name) =>
    project.configure({
      sources: [{ name: 'lib', url: 'lib' }],
      builds: [
        {
          name: 'a',
          sources: ['lib'],
          release: 'mkdir $release/d; : >$release/d/f',
          archive: { from: '$release/d', to: `$release/${name}` },
        },
        { name: 'b', sources: ['lib'], release: 'cp $release/../a/*.tar $release' },
      ],
    });
  for (const name of ['before.tar', 'after.tar']) {
    configure(name);
    expect(await project.run('--incremental')).toSucceed();
  }
  expect(project.sh('cd builder/release/b; echo *.tar').trim()).toBe('after.tar');
});
