import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { NPM_MAJORS, REAL_SOURCES } from '../../../scripts/system-packages.js';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import { changeByte, expectRebuildWithout, librariesIn, npmRegistry, writePatch } from '../../rig/libraries.js';
import { has, sha256, test, TOP } from '../../rig/project.js';

const small = (name, version, rest, files) => ({
  'package.json': { name, version, license: 'ISC', ...rest },
  'index.js': `module.exports = '${name} ${version}';`,
  LICENSE: `The terms of ${name}.\n`,
  ...files,
});

describe.skipIf(!has('bwrap', ...NPM_MAJORS.map((major) => `npm-${major}`), 'node-24'))('<prefetch> for npm', () => {
  test('a patched js-yaml builds with no network, is on record, and rebuilds with its registry gone', async ({
    project,
  }) => {
    const registry = await npmRegistry(project);
    const tarball = registry.add('argparse');
    registry.add('ms');
    project.sh('mkdir up; cp -RL "$TOP/node_modules/js-yaml/." up; rm -rf up/node_modules', { TOP });
    const manifest = { ...project.json('up/package.json'), devDependencies: undefined };
    project.write({ 'up/package.json': JSON.stringify(manifest, null, 2) });
    await registry.lock('up');
    // The patch adds a library, so only the lock file of the patched tree is right.
    project.sh(`cp -R up new; sed -i "2i console.error(require('ms')(60000));" new/bin/js-yaml.js`);
    await registry.lock('new', 'ms');
    writePatch(project, 'up', 'new', 'patches/timing.diff');
    const configure = (prefetch) =>
      project.configure({
        sandbox: {},
        sources: [{ name: 'yaml', url: 'up', license: 'MIT', prefetch: { type: 'npm', ...prefetch } }],
        patches: [{ name: 'timing', url: 'patches/timing.diff', source: 'yaml', prefix: 1 }],
        builds: [
          { name: 'yaml', sources: 'yaml', script: 'cd $yaml; npm ci; cp -a . $release/yaml' },
          {
            name: 'kit',
            builds: 'yaml',
            script: 'cp -a $releaseOf(yaml)/yaml $release; $writeLicenses($release/NOTICES)',
          },
        ],
      });
    configure();

    const putBack = changeByte(tarball);
    expect(await project.run()).toFailWith(
      /the npm library argparse [\d.]+ does not have the digest that package-lock/,
    );
    putBack();
    expect(await project.run('--offline')).toFailWith('argparse', 'has to be fetched');
    const run = await project.run('--incremental');
    expect(run).toSucceed();
    expect(run.all.match(/^.*prefetch.*$/gm)).toEqual([expect.stringContaining('2 libraries; downloaded 1 file')]);
    expect(project.sh('echo "a: 1" | node builder/release/kit/yaml/bin/js-yaml.js 2>&1')).toMatch(/^1m\n\{\s*"a": 1/);

    const { version } = project.json(join(TOP, 'node_modules/argparse/package.json'));
    const argparse = librariesIn(project, 'kit')[`pkg:npm/argparse@${version}`];
    expect(argparse).toMatchObject({ name: 'argparse', version, licenses: [{ expression: 'Python-2.0' }] });
    expect(argparse.hashes).toContainEqual({ alg: 'SHA-256', content: sha256(project.read(tarball, null)) });
    expect(argparse.scope).toBeUndefined();
    const sbom = project.json('builder/release/kit/sbom.cdx.json');
    expectCycloneDx(sbom);
    expect(sbom.dependencies.find(({ ref }) => ref === 'source:yaml').dependsOn).toContain(argparse['bom-ref']);
    expect(project.read('builder/release/kit/NOTICES')).toContain(
      project.read(join(TOP, 'node_modules/ms/license.md')),
    );
    expect(project.read('builder/release/kit/provenance.intoto.json')).toContain(`"uri": "${argparse.purl}"`);
    expect(await project.run('verify', 'builder/release/kit')).toSucceed();

    // A registry is no input, and the cache serves a workspace that has none of the files.
    const asked = registry.requests.length;
    configure({ registry: `${registry.url}/` });
    expect((await project.run('--incremental')).all).not.toMatch(/prefetch|redone/);
    expect(await project.run('distclean')).toSucceed();
    expect(await project.run('--incremental', '--offline')).toSucceed('restored from the cache');
    const auditor = await expectRebuildWithout(registry, project);
    expect(registry.requests).toHaveLength(asked);
    expect(auditor.sh('tar xOf ../bundle.tar source-bundle/bundle.json')).toContain('"formatVersion": 4');

    const doubter = project.sibling('doubter');
    doubter.sh('mkdir ../opened; tar xpf ../bundle.tar -C ../opened');
    changeByte(join(project.outside, `opened/source-bundle/libraries/yaml/npm/argparse@${version}.tgz`));
    doubter.sh('tar cf ../changed.tar --format=posix -C ../opened source-bundle');
    expect(await doubter.run('rebuild', '../changed.tar', { env: { HOME: project.home } })).toFailWith(
      `argparse ${version} does not have the digest`,
    );
  });

  test('each form of lock file installs what it names', async ({ project }) => {
    const registry = await npmRegistry(project);
    registry.add(small('leaf', '1.0.0'), 'sha1');
    registry.add(small('leaf', '2.0.0', { license: undefined, licenses: [{ type: 'MIT' }, { type: 'GPL-2.0' }] }));
    const program = { 'cli.js': '#!/usr/bin/env node\nconsole.log(require("leaf"))' };
    registry.add(small('@acme/tool', '1.0.0', { bin: { tool: 'cli.js' }, dependencies: { leaf: '1' } }, program));
    const inner = Object.entries(small('inner', '3.0.0')).map(([path, text]) => [`node_modules/inner/${path}`, text]);
    const bundles = { dependencies: { inner: '3' }, bundleDependencies: ['inner'] };
    registry.add(small('outer', '1.0.0', bundles, Object.fromEntries(inner)));
    const forms = { v1: '--lockfile-version 1', v3: '', bare: '--omit-lockfile-registry-resolved' };
    const dependencies = { '@acme/tool': '1', leaf: '2', alias: 'npm:leaf@1', outer: '1', own: 'file:own' };
    for (const form of Object.keys(forms))
      project.write({
        [`up/${form}/package.json`]: JSON.stringify({ name: form, dependencies }),
        [`up/${form}/own/package.json`]: '{"name":"own","version":"0.0.1"}',
      });
    await Promise.all(Object.entries(forms).map(([form, options]) => registry.lock(`up/${form}`, options)));
    expect(project.read('up/bare/package-lock.json')).not.toContain(registry.url);
    const npms = NPM_MAJORS.map(
      (major) => `${REAL_SOURCES}/node-24/bin/node ${REAL_SOURCES}/npm-${major}/node_modules/.bin/npm`,
    );
    const cases = Object.keys(forms).flatMap((form) => (form === 'v1' ? ['npm'] : npms).map((npm) => [form, npm]));
    const script = cases.map(
      ([form, npm]) => `cd $app/${form}; ${npm} ci
        node_modules/.bin/tool >>$release/out; node -p 'require("leaf") + ", " + require("alias")' >>$release/out`,
    );
    const prefetch = Object.keys(forms).map((form) => ({ type: 'npm', lockFile: `${form}/package-lock.json` }));
    project.configure({
      sandbox: {
        mount: ['node-24', ...NPM_MAJORS.map((major) => `npm-${major}`)].map((name) => join(REAL_SOURCES, name)),
      },
      sources: [{ name: 'app', url: 'up', prefetch }],
      builds: [{ name: 'app', sources: 'app', script: script.join('\n') }],
    });
    // The lock file that has no addresses follows the user's own settings.
    project.write({ [join(project.home, '.npmrc')]: `registry=${registry.url}/\n` });
    expect(await project.run('lock')).toSucceed();
    expect(project.json('build.lock')).toMatchObject({ formatVersion: 2 });
    expect(Object.keys(project.json('build.lock').libraries.app.npm)).toEqual(['leaf@1.0.0.tgz']);
    expect(await project.run('--locked')).toSucceed();
    expect(project.read('builder/release/app/out')).toBe('leaf 1.0.0\nleaf 2.0.0, leaf 1.0.0\n'.repeat(cases.length));
    const libraries = librariesIn(project, 'app');
    expect(Object.keys(libraries).sort()).toEqual(
      ['%40acme/tool@1.0.0', 'inner@3.0.0', 'leaf@1.0.0', 'leaf@2.0.0', 'outer@1.0.0'].map((each) => `pkg:npm/${each}`),
    );
    expect(libraries['pkg:npm/inner@3.0.0'].properties).toContainEqual({
      name: 'buildcreator:bundledIn',
      value: 'pkg:npm/outer@1.0.0',
    });
    expectCycloneDx(project.json('builder/release/app/sbom.cdx.json'));

    project.write({ 'build.lock': project.read('build.lock').replace(/"[\da-f]{64}"/, `"${'0'.repeat(64)}"`) });
    expect(await project.run('retrieve')).toFailWith('leaf 1.0.0 does not have the digest');
  });
});
