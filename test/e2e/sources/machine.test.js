import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { prepareLib, releaseIn } from '../../rig/downloads.js';
import { has, test, TOP } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

test.for([
  ['18.20.4', false],
  ['20.17.0', false],
  ['20.18.0', true],
  ['21.7.3', false],
  ['22.2.0', false],
  ['22.3.0', true],
  ['23.0.0', true],
])('on Node %s the command runs: %s', async ([version, runs], { project }) => {
  expect(JSON.parse(fs.readFileSync(join(TOP, 'package.json'))).engines.node).toBe('^20.18.0 || >=22.3.0');
  project.write({ 'old.cjs': `Object.defineProperty(process.versions, 'node', { value: '${version}' });` });
  const run = await project.run('--version', { env: { NODE_OPTIONS: '--require ./old.cjs' } });
  if (runs) expect(run).toSucceed();
  else expect(run).toFailWith(`does not run on Node ${version}`, '22.3 or later');
});

describe.skipIf(!has('busybox', 'bsdtar'))('a look-alike of a GNU program', () => {
  function runWith(project, setUp) {
    project.write({ 'lib.tgz': releaseIn(project), 'fix.diff': patchOf('a.txt', 'one', 'two') });
    project.configure({
      sources: [{ name: 'lib', url: 'lib.tgz', strip: 1 }],
      patches: [{ name: 'fix', url: 'fix.diff', source: 'lib' }],
    });
    project.sh(`mkdir bin; cd bin; ${setUp}`);
    return project.run('patch', { env: { PATH: `${project.path('bin')}:${project.env.PATH}` } });
  }
  const wrapper = (name, command) => `printf '#!/bin/sh\\nexec %s "$@"\\n' "${command}" > ${name}; chmod +x ${name}`;

  test.for([
    ['tar', 'ln -s "$(command -v busybox)" tar'],
    ['tar', 'ln -s "$(command -v bsdtar)" tar'],
    ['tar', wrapper('tar', 'busybox tar')],
    ['patch', 'cp "$(command -v busybox)" patch'],
  ])('is named before any work: %s by %s', async ([name, setUp], { project }) => {
    expect(await runWith(project, setUp)).toFailWith(`needs GNU ${name}, but`, `apk add ${name}`);
    expect(project.exists('builder')).toBe(false);
  });

  test("BusyBox's cp is named, with its package", async ({ project }) => {
    expect(await runWith(project, 'ln -s "$(command -v busybox)" cp')).toFailWith('needs GNU cp', 'apk add coreutils');
    expect(project.exists('builder/src/lib')).toBe(false);
  });

  test('a script that wraps the real one is accepted', async ({ project }) => {
    const wrappers = ['tar', 'cp', 'patch'].map((name) => wrapper(name, `$(command -v ${name})`));
    expect(await runWith(project, wrappers.join('\n'))).toSucceed();
  });
});

test.skipIf(!has('lzip', '7z')).for([
  ['a.tar.lz', 'tar caf a.tar.lz a', 'lzip'],
  ['a.gz.zst', 'touch a.gz.zst', 'zstd'],
  ['a.rpm', 'touch a.rpm', 'rpm2cpio'],
  ['a.7z', '7z a a.7z a', 'p7zip-full'],
])('the missing program for %s is named with its package', async ([url, make, debian], { project }) => {
  project.sh(`touch a; ${make}; mkdir bin; ln -s $(command -v tar cp rm) bin`);
  const run = await prepareLib(project, { url, extract: true }, { env: { PATH: project.path('bin') } });
  expect(run).toFailWith('is not installed', `apt-get install ${debian}`);
  expect(project.exists('builder')).toBe(false);
});

test.for([
  [
    'patch set',
    { sources: [{ name: 'lib', url: 'lib' }], patches: [{ name: 'fix', url: 'a.tar.zst', source: 'lib' }] },
  ],
  [
    'image',
    {
      sources: [{ name: 'tools', url: 'a.tar.zst' }],
      sandbox: { image: 'tools' },
      builds: [{ name: 'app', build: 'true' }],
    },
  ],
])('the missing decompressor of a packed %s is named before any work', async ([kind, config], { project, skip }) => {
  skip(kind === 'image' && !has('bwrap'));
  project.sh('mkdir lib bin; touch a.tar.zst; ln -s $(command -v tar cp rm patch bash bwrap) bin');
  project.configure(config);
  const target = kind === 'image' ? 'full' : 'patch';
  expect(await project.run(target, { env: { PATH: project.path('bin') } })).toFailWith('zstd is not installed');
  expect(project.exists('builder')).toBe(false);
});
