import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test } from '../../rig/project.js';
import { tarball } from '../../rig/signing.js';
import { smallRoot } from '../../rig/small-root.js';
import { redoneBy } from '../../rig/stack.js';
import { runUnprivileged } from '../../rig/unprivileged.js';
import { configText, patchOf } from '../../rig/xml.js';

const SANDBOXED = { sandbox: {}, installPrefix: '/opt/app' };
const PACKS = {
  script: '$writeVersions($prefix/REVISIONS.txt)',
  archive: { from: '$prefix', to: '$release/app-$version.tar' },
};

const recipes = (project, configs) =>
  project.write(
    Object.fromEntries(
      Object.entries(configs).map(([name, config]) => [`../recipes/${name}.config`, configText(config)]),
    ),
  );

/** `mid` imports `low`, and each has a version of its own. Nothing could be made of `unused`. */
function writeRecipes(project) {
  project.write({
    '../recipes/low-1.1/word': 'upstream\n',
    '../recipes/low-fixes/word.diff': patchOf('word', 'upstream', 'fixed'),
    '../recipes/mid/greeting': 'hello\n',
    '../recipes/mid/settings': 'loud\n',
  });
  recipes(project, {
    low: {
      installPrefix: '/opt/alone',
      environment: { version: '1.1' },
      sources: [{ name: 'low', url: 'low-$version', version: '$version' }],
      patches: [{ name: 'low-fixes', url: 'low-fixes', source: 'low', prefix: 1 }],
      builds: [{ name: 'low', sources: 'low', script: 'echo $(cat $low/word) $version >$prefix/low' }],
    },
    mid: {
      import: 'low.config',
      environment: { version: '2.2', CFLAGS: '$CFLAGS -mid' },
      builds: [
        {
          ...{ name: 'mid', builds: 'low', files: 'mid/greeting' },
          script: 'echo $(cat mid/greeting) $version $CFLAGS >$prefix/mid',
          package: {
            ...{ to: '$release/mid.deb', summary: 'Greets', maintainer: 'Test <test@example.invalid>', license: 'MIT' },
            file: { from: 'mid/settings', to: '/etc/mid' },
          },
        },
      ],
    },
    unused: {
      sources: [{ name: 'unused', url: 'http://127.0.0.1:1/$unset.tar' }],
      patches: [{ name: 'unused', url: 'none', source: 'unused' }],
      builds: [{ name: 'unused', sources: 'unused', script: 'false' }],
    },
  });
}

describe.runIf(has('bwrap'))('recipes', () => {
  test('give two products one build, and travel in a bundle', async ({ project }) => {
    writeRecipes(project);
    const product = (version, more) => ({
      ...SANDBOXED,
      import: '../recipes/*.config',
      environment: { version, CFLAGS: '-O2' },
      builds: [{ name: 'app', builds: 'mid', ...PACKS }],
      ...more,
    });
    const cache = ['--incremental', '--cache-dir', project.path('../cache')];
    project.configure(product('1.0'));
    const run = await project.run(...cache, '-D', 'version=1.5');
    expect([run.status, run.stderr]).toEqual([0, '']);
    project.sh('tar xf builder/release/app/app-1.5.tar');
    expect(project.tree('app')).toMatchObject({ low: 'fixed 1.1\n', mid: 'hello 2.2 -O2 -mid\n' });
    expect(project.read('app/REVISIONS.txt')).toContain('URL:low-1.1\n');
    expect(project.list('builder/release')).toEqual(['app', 'low', 'mid']);

    // Deeper down, by another route, with other names of its own.
    const other = project.sibling('team/second');
    const second = product('7', {
      import: ['../../recipes/mid.config', '../../recipes/low.config'],
      environment: { version: '7', CFLAGS: '-O2', colour: 'red' },
    });
    other.configure(second);
    expect((await other.stdoutOf(...cache)).match(/^build +\S+/gm)).toEqual([expect.stringContaining('app')]);

    other.write({ 'ours.diff': patchOf('word', 'fixed', 'ours') });
    other.configure({ ...second, patches: [{ name: 'ours', url: 'ours.diff', source: 'low', prefix: 1 }] });
    expect(await other.run('why', 'low', ...cache.slice(1))).toSucceed('ours');
    expect(await redoneBy(other, ...cache)).toEqual(['app', 'low', 'mid']);
    expect(other.read('builder/release/low/prefix/low')).toBe('ours 1.1\n');

    expect(await project.run('bundle', '-o', '../b.tar', '-D', 'version=1.5')).toSucceed();
    expect(project.sh('tar tf ../b.tar | grep /project/').trim().split('\n')).toEqual(
      [
        'project/build.config',
        'recipes/low.config',
        'recipes/mid.config',
        'recipes/mid/greeting',
        'recipes/mid/settings',
      ].map((path) => `source-bundle/project/${path}`),
    );
    expect(JSON.parse(project.sh('tar -xOf ../b.tar source-bundle/bundle.json')).formatVersion).toBe(4);
    project.sh('rm -r ../recipes');
    expect(await runUnprivileged(project.sibling('elsewhere'), 'rebuild', '../b.tar')).toSucceed('identical');
  });

  test("keep their variables to themselves, and take the importer's variants, tools and images", async ({
    project,
  }) => {
    const write = (name, words) => ({ name, script: `echo ${words} >$release/out` });
    project.write({ '../recipes/a/VERSION': 'from-a\n', '../recipes/b/VERSION': 'from-b\n' });
    for (const name of ['a', 'b'])
      project.write({
        [`../recipes/${name}/r.config`]: configText({
          environment: { read: '$(cat VERSION)' },
          builds: [{ ...write(name, '$read'), files: 'VERSION', variants: false }],
        }),
      });
    recipes(project, {
      outer: {
        import: ['inner.config', 'shared.config'],
        environment: { version: '2', tone: 'fixed' },
        builds: [{ ...write('outer', '$version $label $tone'), builds: ['inner', 'shared'] }],
      },
      inner: { builds: [write('inner', '$version')] },
      // The config has a source of this name, which is nothing to a recipe.
      shared: { builds: [{ name: 'shared', script: 'for own in $version; do echo $own >$release/out; done' }] },
      varied: {
        environment: { tone: 'very $tone' },
        sources: [{ name: 'root-fs', url: smallRoot(project) }],
        builds: [
          { name: 'words', script: 'echo word >$prefix/word' },
          { name: 'gen', tool: true, builds: 'words', script: 'mkdir $prefix/bin; cp /bin/cat $prefix/bin/gen' },
          { name: 'varied', builds: 'gen', script: 'echo $tone | gen >$release/out' },
        ],
      },
    });
    project.write({ 'own/file': '' });
    project.configure({
      sandbox: { image: 'root-fs' },
      import: ['../recipes/*.config', '../recipes/*/r.config'],
      environment: { version: '1', label: 'app-$version-${version%.*}' },
      variants: { variant: ['calm', 'loud'].map((name) => ({ name, environment: { tone: name } })) },
      sources: [{ name: 'own', url: 'own' }],
      builds: [{ name: 'app', builds: ['outer', 'varied', 'a', 'b'], script: ':' }],
    });
    await project.stdoutOf();
    const made = project.list('builder/release').map((name) => {
      const out = `builder/release/${name}/out`;
      return `${name}: ${project.exists(out) ? project.read(out).trim() : ''}`;
    });
    expect(made).toEqual([
      ...['a: from-a', 'app+calm: ', 'app+loud: ', 'b: from-b', 'gen: '],
      // The glob imports these two as well, so they see the config's variables.
      ...['inner: 1', 'outer: 2 app-1-1 fixed', 'shared: 1'],
      ...['varied+calm: very calm', 'varied+loud: very loud', 'words@gen: '],
    ]);
    project.configure({
      import: ['../recipes/outer.config', '../recipes/shared.config'],
      environment: { version: '1', label: 'x' },
      builds: [{ name: 'app', builds: 'outer', script: ':' }],
    });
    expect(await project.run('-D', 'tone=mine')).toSucceed('-D tone does not reach this recipe');
    expect(['inner', 'shared'].map((name) => project.read(`builder/release/${name}/out`))).toEqual(['2\n', '1\n']);
  });
});

test('a mistake is told with the file and line of its recipe, and a clash or a circle with both', async ({
  project,
}) => {
  writeRecipes(project);
  const at = (name, text) => `recipes/${name}.config:${project.lineOf(text, `../recipes/${name}.config`)}`;
  const app = (builds) => ({ import: '../recipes/*.config', builds: [{ name: 'app', builds, script: ':' }] });
  project.configure({ ...SANDBOXED, ...app('unused') });
  expect(await project.run('check')).toFailWith(`${at('unused', '$unset')}: error: $unset has no value here`);
  project.configure({ ...SANDBOXED, ...app('mdi') });
  expect(await project.run('check')).toFailWith('did you mean mid?');
  project.configure(app('mid'));
  expect(await project.run('check')).toFailWith(
    `${at('low', '$prefix')}: error: low uses $prefix, and the config that imports it has no <installPrefix>`,
    `${at('mid', '<file>mid')}: error: mid is not sandboxed`,
  );
  project.configure({ ...SANDBOXED, ...app([]), patches: [{ name: 'ours', url: 'x', source: 'low' }] });
  expect(await project.run('check')).toSucceed('the patch set ours is not applied', 'needs anything that it imports');
  project.configure({ ...SANDBOXED, ...app('mid'), sources: [{ name: 'unused', url: 'x' }] });
  expect(await project.run('check')).toFailWith(
    `build.config:${project.lineOf('<name>unused')}: error: there is already a source named unused`,
    at('unused', '<name>'),
  );
  project.configure({ ...SANDBOXED, ...app('mid') });
  recipes(project, { low: { import: 'mid.config' } });
  expect(await project.run('check')).toFailWith('in a circle', at('low', '<import>'), at('mid', '<import>'));
});

test('`update --to` edits the recipe, and the lock file holds only what is needed', async ({ project }) => {
  const files = Object.fromEntries(['1.2', '1.3'].map((each) => [each, project.read(tarball(project, each), null)]));
  const { url } = await serveHttp({ '/lib-1.2.tar.gz': files['1.2'], '/lib-1.3.tar.gz': files['1.3'] });
  const lib = (version) => ({
    environment: { version },
    sources: [{ name: 'lib', url: `${url}/lib-$version.tar.gz`, sha256: sha256(files[version]), strip: 1 }],
    builds: [{ name: 'lib', sources: 'lib', script: 'cp $lib/a.txt $release' }],
  });
  const other = { environment: { version: '1.2' }, sources: [{ name: 'other', url: `${url}/other-$version.tar` }] };
  recipes(project, { lib: lib('1.2'), other });
  project.configure({
    import: '../recipes/*.config',
    environment: { version: '1.2' },
    builds: [{ name: 'app', builds: 'lib', script: ':' }],
  });
  const before = project.read('build.config');
  await project.stdoutOf('lock');
  expect(Object.keys(project.json('build.lock').sources)).toEqual(['lib']);
  expect(await project.run('forecast', 'lib', '-D', 'version=1.3')).toFailWith('does not reach the recipe of lib');
  expect(await project.run('update', 'lib', '--to', '1.3')).toSucceed(
    'recipes/lib.config and build.lock',
    'every config that imports',
  );
  expect(project.read('build.config')).toBe(before);
  expect(project.tree('../recipes')).toEqual({
    'lib.config': configText(lib('1.3')),
    'other.config': configText(other),
  });
  expect(await project.run('--locked')).toSucceed();
  expect(project.read('builder/release/lib/a.txt')).toBe('1.3\n');
  fs.renameSync(project.path('../recipes'), project.path('recipes'));
  project.write({ 'build.config': before.replace('../', '') });
  expect(await project.run('--locked', '--offline')).toSucceed();
});
