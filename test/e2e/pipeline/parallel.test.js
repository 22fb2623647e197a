import { expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { test, until } from '../../rig/project.js';
import { ran, smallProject, waitFor } from '../../rig/small-project.js';

test('a source is patched while another is still downloading', async ({ project }) => {
  const { url } = await serveHttp({
    '/slow.txt': async (_, response) => {
      await until(
        () => project.exists('builder/build/lib/a.txt') && project.read('builder/build/lib/a.txt') === 'two\n',
      );
      response.end('slow');
    },
  });
  smallProject(project, {
    sources: [
      { name: 'slow', type: 'http', url: `${url}/slow.txt` },
      { name: 'lib', url: 'lib' },
    ],
  });
  expect(await project.run()).toSucceed();
});

test('downloads run side by side, within a bound', async ({ project }) => {
  let [open, most] = [0, 0];
  const { url } = await serveHttp({
    '*': async (_, response) => {
      most = Math.max(most, ++open);
      await until(() => most >= 6);
      setTimeout(() => response.end(String(open--)), 50);
    },
  });
  project.configure({
    sources: Array.from({ length: 20 }, (_, index) => ({
      name: `s${index}`,
      type: 'http',
      url: `${url}/${index}.txt`,
    })),
  });
  expect(await project.run('retrieve')).toSucceed();
  expect(most).toBe(6);
});

test('under -j, builds that share a tree take turns and see each other, and others run beside them', async ({
  project,
}) => {
  const build = (name, script, rest) => ({
    name,
    sources: 'lib',
    build: `echo ${name} >> $lib/seen\n${script}`,
    release: 'cp $lib/seen $lib/a.txt $release',
    ...rest,
  });
  smallProject(project, {
    builds: [
      build('a', `touch a-runs; ${waitFor('c-runs')}; ${waitFor('d-runs')}; test "$(cat $lib/seen)" = a`),
      build('b', 'true'),
      build('c', `touch c-runs; ${waitFor('a-runs')}`, { isolated: true }),
      build('d', `touch d-runs; ${waitFor('c-runs')}; echo said`, { isolated: true }),
    ],
  });
  expect(await project.run('-j', '4', '-v')).toSucceed('d| said');
  expect(['a', 'b', 'c', 'd'].map((name) => project.read(`builder/release/${name}/seen`))).toEqual([
    'a\nb\n',
    'a\nb\n',
    'c\n',
    'd\n',
  ]);
  expect(project.read('builder/release/d/a.txt')).toBe('two\n');
  expect(await project.run('clean', 'c')).toSucceed();
  expect(project.list('builder/isolated')).toEqual(['d']);
});

function chain(project, baseNeeds) {
  const noted = (name, script = '') => ({
    name,
    build: `echo build ${name} >> ran`,
    release: `echo release ${name} >> ran\n${script}`,
  });
  project.configure({
    environment: { version: '1' },
    builds: [
      { ...noted('top', 'cp $releaseOf(base)/v $release'), builds: 'base' },
      noted('other'),
      { ...noted('base', 'echo $version > $release/v'), builds: baseNeeds },
    ],
  });
}

test('a needed build is released first, and only once', async ({ project }) => {
  chain(project);
  expect(await project.run()).toSucceed();
  expect(ran(project)).toEqual([
    'build base',
    'release base',
    'build top',
    'build other',
    'release top',
    'release other',
  ]);
  expect(await project.run('full', 'top', '-j', '2')).toSucceed();
  expect(ran(project)).toEqual(['build base', 'release base', 'build top', 'release top']);
  expect(await project.run('release', 'top')).toSucceed();
  expect(ran(project)).toEqual(['release top']);
  expect(await project.run('release', 'top', '-D', 'version=2')).toSucceed();
  expect([ran(project).length, project.read('builder/release/top/v')]).toEqual([4, '2\n']);
});

test('a cycle is spelt out', async ({ project }) => {
  chain(project, 'top');
  expect(await project.run()).toFailWith('top → base → top');
});

test.for([['full'], ['--incremental'], ['-j3', '--incremental']])(
  'a release may be needed between two builds of one tree: %s',
  async (flags, { project }) => {
    smallProject(project, {
      builds: [
        { name: 'first', sources: 'lib', release: 'cp $lib/a.txt $release' },
        { name: 'last', sources: 'lib', builds: 'middle', release: 'cp $releaseOf(middle)/a.txt $release' },
        { name: 'middle', builds: 'first', release: 'cp $releaseOf(first)/a.txt $release' },
      ],
    });
    expect(await project.run(...flags)).toSucceed();
    expect(project.read('builder/release/last/a.txt')).toBe('two\n');
  },
);
