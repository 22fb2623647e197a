import { expect } from 'vitest';
import { rulesOf } from '../../../src/compat/rules.ts';
import { versionMismatch } from '../../../src/config/stated-version.ts';
import { test } from '../../rig/project.js';

function release(project, version, top = `lib-${version}`) {
  project.write({ [`${top}/code`]: `code ${version}\n` });
  project.sh(`tar czf lib-${version}.tar.gz ${top}; rm -r ${top}`);
}

test.for([
  ['http', 'https://10.0.0.1/1.3/lib-1.2.3.tar.gz?v=1.3', undefined, '1.3', true],
  ['http', 'https://a.example/lib-1.2.tar.gz/download', undefined, '1.2.1', true],
  ['http', 'https://a.example/openssl-1.1.1v.tar.gz', undefined, '1.1.1w', true],
  ['http', 'https://a.example/tzdata2024a.tar.gz', undefined, '2025b', true],
  ['http', 'https://a.example/less-590.tar.gz', undefined, '608', true],
  ['git', 'up', 'v1.2', '1.2.1', true],
  ['git', 'up', 'V_9_3_P1', '9.3p2', true],
  ['svn', 'svn://a.example/tags/1.2/src', undefined, '1.3', true],
  ['git', 'up', 'V_9_3_P2', '9.3p2', false],
  ['git', 'up', 'stable-1.2', '1.2.5', false],
  ['git', 'up', '1234567', '1.2', false],
  ['git', 'up', 'release-74-1', '74.1', false],
  ['file', 'lib-1.2.0.tar.gz', undefined, '1:1.2-corp1', false],
  ['file', 'boost_1_84_0.zip', undefined, '1.84.0', false],
  ['file', 'unzip60.tar.gz', undefined, '6.0', false],
  ['file', 'bzip2.tar.lz4', undefined, '1', false],
  ['file', 'lib-x86_64.tar.gz', undefined, '1.1', false],
  ['file', 'lib-2.0-linux-5.10.1.tar.gz', undefined, '2.0', false],
  ['file', 'sqlite-autoconf-3450100.tar.gz', undefined, '3.45.1', false],
])('%s %s %s as version %s is a mismatch: %s', ([type, url, revision, version, isWrong]) => {
  const source = { name: 'lib', definition: { type, url, revision }, version, patchSets: [], rules: rulesOf() };
  expect(versionMismatch(source) !== undefined).toBe(isWrong);
});

test('a file name or top folder of another version draws one warning, and stops update --to', async ({ project }) => {
  release(project, '1.2');
  release(project, '1.4', 'lib-1.1');
  const configure = (url, version) =>
    project.configure({
      sources: [{ name: 'lib', url, version, strip: 1 }],
      builds: [{ name: 'app', sources: 'lib' }],
    });
  const warningsOf = async (...args) => {
    const run = await project.run(...args);
    expect(run).toSucceed();
    return run.all.match(/(?<=lib is said to be version ).*/g);
  };
  configure('lib-1.2.tar.gz', '1.3');
  for (const command of ['full', 'check'])
    expect(await warningsOf(command)).toEqual(['1.3, but it is fetched as lib-1.2.tar.gz']);
  configure('lib-1.4.tar.gz', '1.4');
  expect(await warningsOf()).toEqual(['1.4, but it holds the folder lib-1.1']);
  for (const version of ['1.2', undefined]) {
    configure('lib-1.2.tar.gz', version);
    expect(await project.run('update', 'lib', '--to', '1.4')).toFailWith('it holds the folder lib-1.1');
    expect(project.read('build.config')).not.toContain('1.4');
  }
});

test("a build's own variable cannot pretend to move its source", async ({ project }) => {
  release(project, '1.0');
  const check = (version, sources, ...args) => {
    project.configure({
      environment: { version: '1.0', file: 'lib-$version.tar.gz' },
      sources: [{ name: 'lib', url: '$file' }],
      builds: [{ name: 'next', environment: { version }, sources, release: 'touch $release/$version' }],
    });
    return project.run('check', ...args);
  };
  expect(await check('2.0', 'lib')).toFailWith(
    'next sets version for itself, but lib reads',
    `build.config:${project.lineOf('2.0')}`,
  );
  expect(await check('2.0', 'lib', '-D', 'version=1.0')).toSucceed();
  expect(await check('2.0', [])).toSucceed();
  expect(await check('1.0', 'lib')).toSucceed();
  expect(await check('${version}-corp1', 'lib')).toSucceed();
});
