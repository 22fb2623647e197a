import { describe, expect } from 'vitest';
import { COMMAND, has, test } from '../../rig/project.js';

describe.runIf(has('bwrap'))('a script that wants something from outside its sandbox', () => {
  test('gets a hint with the element to add', async ({ project }) => {
    project.write({ 'scripts/make.sh': '', '../sdk/bin/sdktool': '#!/bin/sh\n', '../sdk/data': '' });
    project.sh('chmod +x ../sdk/bin/sdktool');
    const sdk = project.path('../sdk');
    const cases = [
      ['sh scripts/make.sh', 'add <file>scripts/make.sh</file>'],
      ['cp scripts/*.sh /tmp', 'add <file>scripts/*.sh</file>'],
      ['cat $PWD/scripts/make.sh', 'add <file>scripts/make.sh</file>'],
      [`cat ${project.path('scripts/make.sh')}`, 'and use that relative path'],
      [`cp ${sdk}/data .`, `add <mount>${sdk}/data</mount>`],
      ['sdktool', `add <mount>${sdk}</mount>`],
      ['echo ${OUTSIDE:?}', 'add <env>OUTSIDE</env>'],
      ['touch /usr/lib/mine', 'a script can write only to'],
    ];
    const env = { OUTSIDE: '1', PATH: `${sdk}/bin:${project.env.PATH}` };
    project.configure({
      sandbox: {},
      builds: [...cases, ['cat nowhere'], ["printf 'a\\0b: No such file\\n'; false"]].map(([build], index) => ({
        name: `b${index}`,
        build,
      })),
    });
    const run = await project.run('-k', '--json', { env });
    expect(run.status).toBe(1);
    const hints = Object.fromEntries(
      JSON.parse(run.stdout.trim().split('\n').at(-1)).failures.map(({ step, problems }) => [
        step.name,
        problems[0].hint,
      ]),
    );
    for (const [index, [, hint]] of cases.entries()) expect(hints[`b${index}`]).toContain(hint);
    for (const index of [cases.length, cases.length + 1]) expect(hints[`b${index}`]).toMatch(/^the whole log/);
    project.configure({ sandbox: { mount: sdk }, builds: [{ name: 'app', build: 'sdktool' }] });
    expect(await project.run()).toFailWith(`put ${sdk}/bin on the PATH`);
  });
});

describe.runIf(has('bwrap'))('where bubblewrap cannot work', () => {
  const config = {
    sandbox: {},
    sources: [{ name: 'lib', url: 'lib' }],
    builds: [{ name: 'app', sources: ['lib'], build: 'echo "$PWD ${OUTSIDE-none} $(umask)" >$release/out' }],
  };
  const without = {
    'it is not installed': (project) => {
      project.sh('mkdir ../bin; for name in bash cat chmod cp rm mkfifo; do ln -s $(command -v $name) ../bin; done');
      return [
        (...args) => project.run(...args, { env: { PATH: project.path('../bin') } }),
        'apt-get install bubblewrap',
      ];
    },
    'namespaces are forbidden': (project) => {
      const around = ['--dev-bind', '/', '/', '--unshare-user', '--disable-userns', process.execPath, COMMAND];
      return [(...args) => project.spawn('bwrap', [...around, ...args]).done, 'seccomp=unconfined'];
    },
  };

  test.for(Object.keys(without))(
    'because %s, a run stops before any work, and only --no-sandbox goes on',
    async (reason, { project }) => {
      project.write({ 'lib/f': '' });
      project.configure(config);
      const [run, cure] = without[reason](project);
      expect(await run('-i')).toFailWith('the sandbox cannot start', cure, '--no-sandbox');
      expect(project.exists('builder')).toBe(false);
      expect(await run('patch')).toSucceed();
      expect(await run('--no-sandbox', '--incremental')).toSucceed();
      expect(project.read('builder/release/app/out')).toBe(`${project.dir}/builder/isolated/app/_project none 0022\n`);
      expect(project.json('builder/release/app/release.json').sandbox).toEqual({ used: false, network: true });
      expect(await project.run('--incremental')).toSucceed('to be redone: the sandbox of app changed from "off"');

      project.sh('rm -r build.config');
      expect(await run('init')).toSucceed();
      expect(project.read('build.config')).not.toContain('sandbox');
    },
  );
});

describe('a mistake in <sandbox>', () => {
  test.for([
    [{ sandbox: 'yes' }, '<sandbox> is empty, false, or holds its settings, not yes'],
    [{ sandbox: { image: 'tols' }, sources: [{ name: 'tools', url: 'build.config' }] }, 'did you mean tools?'],
    [{ sandbox: { mount: 'sdk' } }, '<mount> must be an absolute path'],
    [{ sandbox: { mount: '/' } }, 'which the sandbox needs for itself'],
    [{ sandbox: { mount: '/no/such/folder' } }, '/no/such/folder, which the sandbox mounts, does not exist'],
    [{ sandbox: { mount: '$PROJECT' } }, 'holds the workspace'],
    [{ sandbox: { cache: '/opt/app/c' }, installPrefix: '/opt/app' }, 'overlaps /opt/app, which is the prefix'],
    [{ sandbox: {}, installPrefix: '/' }, '<installPrefix> cannot be /,'],
    [{ sandbox: {}, installPrefix: '/usr/' }, '<installPrefix> cannot be /usr,'],
    [{ sandbox: {}, installPrefix: '$PROJECT' }, 'holds the workspace'],
    [{ installPrefix: '/opt/app' }, '<installPrefix> is for sandboxed builds'],
    [{ sandbox: {}, builds: [{ name: 'app', files: ['/etc/passwd'] }] }, 'must be a relative path'],
    [
      {
        sandbox: {},
        installPrefix: '/opt/app',
        builds: [{ name: 'a' }, { name: 'b', sandbox: false, build: 'ls $prefix/' }],
      },
      'b is not sandboxed, so it has no $prefix',
    ],
  ])('is found by `check`: %j', async ([config, message], { project }) => {
    project.configure({ builds: [{ name: 'app' }], ...config });
    expect(await project.run('check', { env: { PROJECT: project.dir } })).toFailWith(message, 'build.config:');
  });
});
