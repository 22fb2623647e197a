import { describe, expect } from 'vitest';
import { COMMAND, has, test } from '../../rig/project.js';

describe.runIf(has('bwrap'))('the variables of a sandboxed build', () => {
  test('are those that it can use, and only those are its inputs', async ({ project }) => {
    const environment = {
      version: '1',
      name: 'app-$version',
      jobs: '3',
      CFLAGS: '-O$level',
      level: '2',
      ac_cv_x: 'no',
      asked: 'a',
      other: '$asked$jobs',
    };
    const build = 'env >$release/env';
    project.configure({
      sandbox: {},
      environment,
      builds: [
        { name: 'lib', build },
        { name: 'sums', env: ['asked'], build: `${build}; echo $((jobs + 1)) >$release/sum` },
        {
          name: 'app',
          builds: ['lib'],
          build: `${build}; : $other`,
          archive: { from: '$release', to: '$release/$name.tar' },
        },
      ],
    });
    expect(await project.run('--incremental')).toSucceed();
    const given = (name) =>
      Object.keys(environment).filter((each) =>
        new RegExp(`^${each}=`, 'm').test(project.read(`builder/release/${name}/env`)),
      );
    expect(given('lib')).toEqual(['CFLAGS', 'level', 'ac_cv_x']);
    expect(given('sums')).toEqual(['jobs', 'CFLAGS', 'level', 'ac_cv_x', 'asked']);
    expect(given('app')).toEqual(Object.keys(environment));
    expect(project.read('builder/release/sums/sum')).toBe('4\n');
    expect(Object.keys(project.json('builder/release/lib/release.json').variables)).toEqual([
      'CFLAGS',
      'ac_cv_x',
      'level',
    ]);
    const { groups } = JSON.parse(await project.stdoutOf('why', '--json', '-D', 'version=2'));
    expect(groups.map(({ action }) => action)).toEqual(['record', 'record', 'redo']);
  });

  test('draw a warning where a script or a declared file reads one that it will not get', async ({ project }) => {
    project.write({ 'make.sh': '#!/bin/sh\necho "$version"\n' });
    const builds = (env) => [
      { name: 'lib', env, files: ['make.sh'], build: 'sh make.sh $FROM_CALLER' },
      { name: 'app', build: 'echo $version' },
    ];
    const options = { env: { FROM_CALLER: '1' } };
    project.configure({ sandbox: {}, environment: { version: '1' }, builds: builds([]) });
    expect(await project.run('check', '--strict', options)).toFailWith(
      'make.sh reads $version',
      'make.sh:2',
      'add <env>version</env>',
      '$FROM_CALLER is set here, but not in the sandbox of lib',
    );
    project.configure({ sandbox: {}, environment: { version: '1' }, builds: builds(['version', 'FROM_CALLER']) });
    expect(await project.run('check', '--strict', options)).toSucceed();
  });

  test('have their commands run once, inside, and not pasted', async ({ project }) => {
    project.write({ VERSION: '1.2\n', 'lib/VERSION': '7\n' });
    const environment = {
      version: '$(cat VERSION)',
      where: '$(hostname):$PATH',
      PATH: '/opt/x:$PATH',
      nonce: '$(date +%N)$RANDOM',
      inner: '$(cat $lib/VERSION)',
    };
    const build = 'cd /; echo $version $where $inner >$release/out; echo $nonce $nonce >$release/nonce';
    project.configure({
      sandbox: {},
      environment,
      sources: [{ name: 'lib', url: 'lib' }],
      builds: [{ name: 'app', sources: ['lib'], files: ['VERSION'], build, release: 'echo $nonce >>$release/nonce' }],
    });
    expect(await project.run('--incremental')).toSucceed();
    expect(project.read('builder/release/app/out')).toBe(
      '1.2 buildcreator:/opt/x:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin 7\n',
    );
    const { nonce } = project.json('builder/release/app/release.json').variables;
    expect(project.read('builder/release/app/nonce')).toBe(`${nonce} ${nonce}\n${nonce}\n`);
    expect(await project.run('why')).toSucceed('variable nonce changed');
  });

  test.for([
    ['$(cat VERSION)', 'add <file>VERSION</file>'],
    ['$(git describe)', '-D version=$(git describe)'],
  ])('fail with the cure for %s', async ([version, cure], { project }) => {
    project.write({ VERSION: '1\n' });
    project.configure({
      sandbox: {},
      environment: { version },
      builds: [{ name: 'app', build: 'echo $version >$release/v' }],
    });
    expect(await project.run()).toFailWith('a command in <version> failed in the sandbox of app', cure);
    expect(await project.run('-D', 'version=3')).toSucceed();
  });

  test("may be the build's own, over the config's, with or without a sandbox", async ({ project }) => {
    const build = 'echo "$CFLAGS|$mode|$(printenv | grep ^quiet)" >$release/out';
    const environment = { CFLAGS: '$CFLAGS -g', mode: 'own', quiet: '1' };
    project.configure({
      environment: { CFLAGS: '-O2', mode: 'shared' },
      builds: [
        { name: 'in', sandbox: {}, environment, build },
        { name: 'out', environment, build },
        { name: 'plain', build },
      ],
    });
    const outputs = () => ['in', 'out', 'plain'].map((name) => project.read(`builder/release/${name}/out`).trim());
    expect(await project.run()).toSucceed();
    expect(outputs()).toEqual(['-O2 -g|own|quiet=1', '-O2 -g|own|quiet=1', '-O2|shared|']);
    expect(await project.run('-D', 'CFLAGS=-O3', '-D', 'mode=asked')).toSucceed();
    expect(outputs()).toEqual(['-O3 -g|asked|quiet=1', '-O3 -g|asked|quiet=1', '-O3|asked|']);
  });
});

test.runIf(has('bwrap'))(
  "a release depends on neither the caller's umask nor a credential that it is not given",
  async ({ project }) => {
    project.configure({
      sandbox: {},
      environment: { 'login export="false"': '${DEPLOY_TOKEN:-none}' },
      builds: [{ name: 'app', build: 'cp -p /etc/passwd $release' }],
    });
    expect(await project.run()).toSucceed();
    const first = project.tree('builder/release');
    project.sh(`umask 077; '${process.execPath}' '${COMMAND}'`, { DEPLOY_TOKEN: 'not-for-the-build' });
    expect(project.tree('builder/release')).toEqual(first);
  },
);
