import { describe, expect } from 'vitest';
import { Cache } from '../../../src/workspace/cache.ts';
import { COMMAND, has, test, TOP } from '../../rig/project.js';
import { ran } from '../../rig/small-project.js';

// The samples are what version 1 of each format looks like. They are never made anew: a later version adds its own.
const SAMPLES = `${TOP}/test/samples/v1`;
const RELEASE = 'builder/release/app';

/** A project with its lock file, workspace, release and cache. Its server is long gone. */
const unpackSample = (project) => project.sh('tar xpf "$SAMPLES/project.tar.gz" --no-same-owner', { SAMPLES });

describe('version 1', () => {
  test('of the workspace goes on where it was, hand edits included', async ({ project }) => {
    unpackSample(project);
    project.write({ 'builder/build/lib/out': 'edited\n' });
    expect(await project.run('status')).toSucceed(/lib +lib-1.0.tar.gz +patched +no\n.*app +released +no\n/);
    expect(await project.run('report')).toSucceed();
    expect(await project.run('release', '--offline', '--locked')).toSucceed();
    expect([ran(project), project.read(`${RELEASE}/out`)]).toEqual([[], 'edited\n']);
  });

  test('of the manifest is verified and compared', async ({ project }) => {
    unpackSample(project);
    expect(await project.run('verify', RELEASE)).toSucceed('3 files of app');
    project.sh(`cp -R ${RELEASE} old`);
    expect(await project.run('--offline')).toSucceed();
    expect(ran(project)).toEqual(['build']);
    expect(await project.run('diff', 'old', RELEASE)).toSucceed('Nothing has changed');
  });

  test('of the cache gives its download and its result', async ({ project }) => {
    unpackSample(project);
    const release = project.tree(RELEASE);
    const key = project
      .list('cache/v1/entries')
      .find((name) => project.read(`cache/v1/entries/${name}`).includes('app/out'));
    project.sh('mkdir restored; rm -rf builder');
    await new Cache(project.path('cache'), Infinity).restore(key.replace('.json', ''), project.path('restored'));
    expect(project.tree('restored/app')).toEqual(release);
    expect(
      await project.spawn('sh', [
        '-c',
        'umask 022; exec "$@"',
        'sh',
        process.execPath,
        COMMAND,
        'retrieve',
        '--offline',
        '--cache-dir',
        'cache',
      ]).done,
    ).toSucceed();
    expect(project.list('builder/src/lib')).toEqual(['lib-1.0.tar.gz']);
  });

  test('of the source bundle rebuilds', async ({ project }) => {
    expect(await project.run('rebuild', `${SAMPLES}/bundle.tar.gz`)).toSucceed('identical');
  });

  // Version 0.1.0 made it. Each build packs the release below it, with its records, and writes a stamp.
  test('of the source bundle rebuilds a stack, with the stamps and records of its day', async ({ project }) => {
    expect(await project.run('rebuild', `${SAMPLES}/stack-bundle.tar.gz`)).toSucceed('identical: builder/release/app');
    expect(project.read(`${RELEASE}/REVISIONS.txt`)).toBe('Source Version Information:\n');
    expect(project.json(`${RELEASE}/mid/low/release.json`).tool).toBe('buildcreator 0.1.0');
    expect(project.read(`${RELEASE}/mid/low/sbom.cdx.json`)).toContain('"expression": "Proprietary"');
    expect(await project.run('verify', 'builder/release/low')).toSucceed();

    project.sh('cp -a builder/src/lowsrc low; cp -a builder/src/midsrc mid; cp -a builder/patch/fixes .');
    expect(await project.run('bundle', '-o', '../again.tar')).toSucceed();
    expect(await project.sibling('other').run('rebuild', '../again.tar')).toSucceed();
    expect(await project.run('why', 'low')).toSucceed('low was last released by a single target');
  });

  test('of the lock file holds every kind of pin', async ({ project }) => {
    project.write({ 'build.lock': project.read(`${SAMPLES}/every-pin.lock`) });
    const sources = Object.entries(project.json('build.lock').sources);
    project.configure({ sources: sources.map(([name, { type, url, revision }]) => ({ name, type, url, revision })) });
    expect(await project.run('retrieve', '--dry-run', '--locked')).toSucceed();
    expect(await project.run('outdated', '--offline')).toSucceed('main (111111111111)', '1 file', 'r7, vendor r3');
  });
});

test('version 2 of the source bundle rebuilds, with the records that it carries', async ({ project }) => {
  const sample = `${TOP}/test/samples/v2/bundle.tar.gz`;
  expect(await project.run('rebuild', sample)).toSucceed('identical: builder/release/app');
  expect(project.read(`${RELEASE}/REVISIONS.txt`)).toContain('FILE: 01.diff');
  project.sh('tar xf "$sample"', { sample });
  expect(project.json('source-bundle/bundle.json').formatVersion).toBe(2);
  expect(project.tree('builder/release/low')).toMatchObject(project.tree('source-bundle/records/low'));
});

test.skipIf(!has('bwrap'))(
  'version 3 of the source bundle rebuilds, with its modes and hard links',
  async ({ project }) => {
    const sample = `${TOP}/test/samples/v3/bundle.tar.gz`;
    expect(JSON.parse(project.sh('tar xOf "$sample" source-bundle/bundle.json', { sample })).formatVersion).toBe(3);
    expect(await project.run('rebuild', sample)).toSucceed('identical: builder/release/app+loud');
    expect(project.sh('tar tvf builder/release/app+loud/*.tar')).toMatch(/^-rw------- .* app\/etc\/key$[^]* link to /m);
  },
);

test.skipIf(!has('bwrap'))(
  'version 4 of the source bundle rebuilds, with its recipe, tool, library and packages',
  async ({ project }) => {
    const sample = `${TOP}/test/samples/v4/bundle.tar.gz`;
    expect(JSON.parse(project.sh('tar xOf "$sample" source-bundle/bundle.json', { sample })).formatVersion).toBe(4);
    const { releases } = JSON.parse((await project.run('rebuild', sample, '--json')).stdout);
    expect(releases.map(({ build }) => build)).toEqual(['shout', 'word', 'app']);
    // The sample was packed by Node 20, and another may compress otherwise.
    const isExpected = ({ aspects }) => !process.version.startsWith('v20.') && aspects?.join() === 'packing';
    expect(releases.flatMap(({ files }) => files).filter((file) => !isExpected(file))).toEqual([]);
    const app = releases[2].folder;
    expect(
      project.sh(`dpkg-deb --fsys-tarfile ${app}/app.deb | tar xO ./opt/app/NOTICES.txt ./opt/app/share/same`),
    ).toMatch(/The terms of pad[^]*HELLO\n$/);
  },
);

// A stack with two variants, whose prefix holds a private file and a hard link. Its server is long gone.
describe.skipIf(!has('bwrap'))('what version 0.2.0 stored for a sandboxed stack', () => {
  const STACK = `${TOP}/test/samples/0.2.0`;
  const APP = 'builder/release/app+loud';
  const unpackStack = (project) => project.sh('tar xpf "$STACK/project.tar.gz" --no-same-owner', { STACK });
  /** The sample was made in an image of its own, which no other machine has. */
  const isOnlyTools = (stale) => stale.every((reason) => reason.includes("the host's set of tools"));

  test('goes on where it was', async ({ project }) => {
    unpackStack(project);
    const { sources, builds } = JSON.parse(await project.stdoutOf('status', '--json'));
    expect(sources.flatMap(({ stale }) => stale)).toEqual([]);
    expect(builds.map(({ stage, stale }) => [stage, isOnlyTools(stale) || stale])).toEqual(
      Array(5).fill(['released', true]),
    );
    const archive = project.read(`${APP}/app-1.0-loud.tar`, 'latin1');
    project.write({ 'builder/isolated/mid+loud/mid/greeting': 'howdy\n' });
    expect(await project.run('release', '--offline', '--locked')).toSucceed();
    expect(project.read(`${APP}/app-1.0-loud.tar`, 'latin1')).toContain('echo loud howdy patched');
    expect(archive).toContain('echo loud hello patched');
  });

  test('is verified, compared, and made again from its cache and lock file', async ({ project }) => {
    unpackStack(project);
    for (const build of project.list('builder/release'))
      expect(await project.run('verify', `builder/release/${build}`)).toSucceed();
    project.sh('mv builder/release old; rm -rf builder');
    const run = ['umask 022; exec "$@"', 'sh', process.execPath, COMMAND, '--incremental', '--offline', '--locked'];
    expect(await project.spawn('sh', ['-c', ...run, '--cache-dir', 'cache']).done).toSucceed();
    const { files, sources, patches } = JSON.parse(
      await project.stdoutOf('diff', 'old/low', 'builder/release/low', '--json'),
    );
    expect([files, sources, patches]).toEqual([[], [], []]);
  });

  test('rebuilds from its bundle', async ({ project }) => {
    expect(await project.run('rebuild', `${STACK}/bundle.tar.gz`)).toSucceed(`identical: ${APP}`);
    expect(project.sh(`tar tvf ${APP}/app-1.0-loud.tar`)).toMatch(/^-rw-r--r-- .* app\/etc\/key$/m);
  });
});

test.for([
  ['build.lock', ['full']],
  ['builder/.buildcreator/workspace.json', ['distclean']],
  [`${RELEASE}/release.json`, ['verify', RELEASE]],
  ['source-bundle/bundle.json', ['-C', 'empty', 'rebuild', '../newer.tar']],
])('a newer %s is refused, and nothing changes', async ([file, args], { project }) => {
  unpackSample(project);
  project.sh('tar xf "$SAMPLES/bundle.tar.gz"; mkdir empty', { SAMPLES });
  project.write({ [file]: JSON.stringify({ ...project.json(file), formatVersion: 9 }) });
  project.sh('tar cf newer.tar source-bundle');
  const before = project.tree('.');
  expect(await project.run(...args)).toFailWith('is version 9 of the', 'upgrade buildcreator');
  expect(project.tree('.')).toEqual(before);
});
