import { describe, expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { redoneBy, runInstalled, writeStack } from '../../rig/stack.js';

const variant = [
  { name: 'debug', environment: { opt: '$opt -g' } },
  { name: 'small', environment: { opt: '-Os' } },
];
const builds = [
  { name: 'docs', script: 'echo docs >$release/out' },
  { name: 'tool', variants: false, script: 'echo $opt >$release/out' },
  { name: 'lib', sources: ['src'], builds: ['tool'], script: 'echo $opt >>$src/f; cp $src/f $release/out' },
  { name: 'app', builds: ['lib', 'docs'], script: 'cat $releaseOf(lib)/out $releaseOf(docs)/out >$release/out' },
  { name: 'named', script: 'echo $variant $build >$release/out' },
  {
    name: 'both',
    builds: ['app+debug', 'app+small'],
    script: 'cat $releaseOf(app+debug)/out $releaseOf(app+small)/out >$release/out',
  },
];

function configure(project, more) {
  project.write({ 'src/f': '' });
  project.configure({
    sandbox: {},
    variants: { variant },
    environment: { opt: '-O2' },
    sources: [{ name: 'src', url: 'src' }],
    builds,
    ...more,
  });
}

describe.runIf(has('bwrap'))('variants', () => {
  test('multiply the builds that can see them, or need one that can', async ({ project }) => {
    configure(project);
    expect((await project.stdoutOf()).match(/^retrieve/gm)).toHaveLength(1);
    expect(
      Object.fromEntries(
        project.list('builder/release').map((name) => [name, project.read(`builder/release/${name}/out`)]),
      ),
    ).toEqual({
      docs: 'docs\n',
      tool: '-O2\n',
      'lib+debug': '-O2 -g\n',
      'lib+small': '-Os\n',
      'app+debug': '-O2 -g\ndocs\n',
      'app+small': '-Os\ndocs\n',
      'named+debug': 'debug named+debug\n',
      'named+small': 'small named+small\n',
      both: '-O2 -g\ndocs\n-Os\ndocs\n',
    });
    expect(await redoneBy(project, '--incremental', '-D', 'opt=-O1')).toContain('lib+debug');
    expect(project.read('builder/release/lib+debug/out')).toBe('-O1 -g\n');
  });

  test('are picked by --variant, and named to every command', async ({ project }) => {
    configure(project);
    expect(await redoneBy(project, '--variant', 'small')).toEqual([
      'app+small',
      'docs',
      'lib+small',
      'named+small',
      'tool',
    ]);
    expect(await redoneBy(project, 'full', 'named')).toEqual(['named+debug', 'named+small']);
    expect(await redoneBy(project, 'release', 'lib', '--variant', 'debug')).toEqual(['lib+debug']);
    expect(await project.run('why', 'app+debug')).toSucceed('app+debug');
    expect(await project.run('shell', 'app')).toFailWith('name one of app+debug');
    expect(await project.run('--variant', 'smal')).toFailWith('did you mean small?');
    expect(await project.run('bundle', 'app', '--variant', 'small', '-o', '../b.tar')).toSucceed('app+small');
    expect(await project.sibling('other').run('rebuild', '../b.tar')).toSucceed('identical: builder/release/app+small');
    expect(await project.run('clean', 'named')).toSucceed();
    expect(project.list('builder/release')).toEqual(['app+small', 'docs', 'lib+debug', 'lib+small', 'tool']);
  });

  test('give private trees outside the sandbox too, where every build sees every variable', async ({ project }) => {
    configure(project, { sandbox: undefined, builds: builds.slice(0, 3) });
    expect(await redoneBy(project)).toEqual(['docs+debug', 'docs+small', 'lib+debug', 'lib+small', 'tool']);
    expect(project.read('builder/release/lib+small/out')).toBe('-Os\n');
  });

  test.for([
    [
      { builds: [...builds, { name: 'lib+debug', variants: false }] },
      'lib+debug is the name of both a build and a variant',
    ],
    [
      { builds: [...builds, { name: 'once', variants: false, builds: ['lib'] }] },
      'once is built once, but needs lib, which has variants',
    ],
    [{ builds: [{ name: 'once', variants: false, script: 'echo $variant' }] }, 'so it has no $variant'],
    [{ sources: [{ name: 'src', url: 'src', version: '$opt' }] }, 'a variant cannot set opt'],
    [{ variants: { variant: [...variant, { name: 'debug' }] } }, 'there is already a variant named debug'],
  ])('are refused where they would be ambiguous: %#', async ([more, message], { project }) => {
    configure(project, more);
    expect(await project.run()).toFailWith(message, 'build.config:');
  });

  test.runIf(has('cc', 'make', 'cross-cc', 'qemu'))('can be for another processor', async ({ project }) => {
    writeStack(project, {
      variants: { variant: [{ name: 'host' }, { name: 'arm64', environment: { CC: 'aarch64-linux-gnu-gcc' } }] },
    });
    expect(await project.run()).toSucceed();
    const archive = (name) => `builder/release/app+${name}/app-1.0.tar.gz`;
    expect(runInstalled(project, archive('host'), '/opt/app/bin/hello')).toBe('patched\n');
    expect(runInstalled(project, archive('arm64'), 'qemu-aarch64 -L /usr/aarch64-linux-gnu /opt/app/bin/hello')).toBe(
      'patched\n',
    );
  });
});

test("a credential in a variant's or a build's own <environment> is in no record or bundle", async ({ project }) => {
  project.configure({
    variants: { variant: { name: 'a', environment: { api_token: 'from-the-variant', PART: '${api_token:0:3}' } } },
    builds: [{ name: 'app', environment: { pin_secret: '937', PIN: '$pin_secret' }, build: 'true' }],
  });
  expect(await project.run()).toSucceed();
  expect(project.json('builder/release/app+a/release.json').variables).toEqual({
    PART: '***',
    PIN: '***',
    api_token: '***',
    pin_secret: '***',
  });
  expect(await project.run('bundle', '-o', '../b.tar')).toSucceed();
  expect(project.read('../b.tar')).not.toMatch(/from-the-variant|[">]937["<]/);
  expect(await project.sibling('other').run('rebuild', '../b.tar')).toSucceed(
    'does not hold the value of api_token, pin_secret',
  );
});

test("a build that replaces a variant's only variable is made once", async ({ project }) => {
  project.configure({
    variants: { variant: { name: 'a', environment: { CFLAGS: '-g' } } },
    builds: [{ name: 'app', environment: { CFLAGS: '${HOST_CFLAGS-}' }, build: 'true' }],
  });
  expect(await project.run()).toSucceed();
  expect(project.list('builder/release')).toEqual(['app']);
});
