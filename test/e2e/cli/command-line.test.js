import { expect } from 'vitest';
import { test, TOP } from '../../rig/project.js';
import { smallProject } from '../../rig/small-project.js';

test('help lists the targets on one screen, the original ones first, and explains each', async ({ project }) => {
  const stdout = await project.stdoutOf('--help');
  expect([await project.stdoutOf('-h'), await project.stdoutOf('help')]).toEqual([stdout, stdout]);
  expect(stdout.split('\n').length).toBeLessThan(36);
  expect(Math.max(...stdout.split('\n').map((line) => line.length))).toBeLessThanOrEqual(80);
  expect(stdout.indexOf('showbuilds')).toBeLessThan(stdout.indexOf('forecast'));
  expect(await project.run('help', 'forecast')).toSucceed('Example:\n  buildcreator forecast', '--revision');
  expect(await project.run('--version')).toSucceed(project.json(`${TOP}/package.json`).version);
});

test('the command reference names every target and flag', async ({ project }) => {
  const reference = project.read(`${TOP}/docs/reference/commands.md`);
  const { targets } = JSON.parse(await project.stdoutOf('help', '--json'));
  expect(targets.length).toBeGreaterThan(20);
  for (const { name } of targets) expect(reference).toContain(`\`${name}`);
  const helps = await Promise.all(
    ['full', 'verify', 'bundle', 'forecast', 'check'].map((name) => project.stdoutOf('help', name)),
  );
  for (const flag of helps.flatMap((help) => help.match(/--[\w-]+/g))) expect(reference).toContain(flag);
});

test('a wrong target, name or flag gets the nearest right one, and touches nothing', async ({ project }) => {
  smallProject(project);
  expect(await project.run('relase')).toFailWith('no target relase', 'did you mean release?');
  expect(await project.run('build', 'ap')).toFailWith('no build named ap', 'did you mean app?');
  expect(await project.run('build', 'lib')).toFailWith('lib is a source');
  expect(await project.run('--incremntal')).toFailWith('did you mean --incremental?');
  expect(await project.run('build', '--incremental')).toFailWith('it goes with full');
  expect(await project.run('-j', '0')).toFailWith('above 0');
  expect(await project.run('-D', 'version')).toFailWith('-D takes name=value');
  expect(await project.run('-C', 'nowhere')).toFailWith('not a folder');
  expect(await project.run('verify')).toFailWith('verify takes DIR');
  expect(project.exists('builder')).toBe(false);
});

test("the original's spellings work: flags after the target, joined, and cut short", async ({ project }) => {
  smallProject(project);
  project.sh('mv build.config other.xml');
  expect(await project.stdoutOf('showbuilds', '--config=other.xml')).toBe('Available Builds:\n app\n');
  expect(await project.run('-qicother.xml', 'retrieve')).toMatchObject({ status: 0, all: '' });
  expect(await project.run('--conf', 'other.xml', '--ignore', '--verb', 'patch')).toSucceed();
});

test('-C runs in another folder', async ({ project }) => {
  smallProject(project);
  expect(await project.run('-C', 'project', { cwd: '..' })).toSucceed('builder/release/app/app.txt');
  expect(project.read('ran')).toBe('build\nrelease\n');
});

test('output goes to a log, and -v, -d and -q show more or less', async ({ project }) => {
  project.configure({
    environment: { who: 'world' },
    builds: [{ name: 'app', build: 'echo hel"lo" $who', release: 'echo $who_else' }],
  });
  const plain = await project.run();
  expect(plain).toSucceed(/^build +app +\d+ ms$/m);
  expect(plain.all).not.toMatch(/hello|\x1b/);
  expect(project.read('builder/logs/app.build.log')).toBe('hello world\n');
  expect(await project.run('-v')).toSucceed('hello world');
  expect(await project.run('-d')).toSucceed('hello world', '+ echo hel"lo" ${who}', '+ bash');
  expect(await project.run('-q')).toMatchObject({ status: 0, stdout: '', stderr: expect.stringContaining('warning') });
});

test('--json gives one event a line, failures included', async ({ project }) => {
  const eventsOf = async (...args) => {
    const { status, stdout, stderr } = await project.run('--json', ...args);
    expect(stderr).toBe('');
    const events = stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(status).toBe(events.at(-1).ok ? 0 : 1);
    return events;
  };
  smallProject(project);
  const events = await eventsOf();
  expect(events).toContainEqual({ type: 'step-started', step: { id: 'patch lib', stage: 'patch', name: 'lib' } });
  expect(events.at(-1)).toMatchObject({
    type: 'run-finished',
    ok: true,
    artefacts: [{ build: 'app' }, { path: 'builder/release/app/app.txt', size: 6 }],
  });
  smallProject(project, { build: { build: 'echo why; exit 3' } });
  const problem = {
    code: 'script-failed',
    detail: 'why',
    at: { file: 'build.config', line: project.lineOf('exit 3') },
  };
  expect((await eventsOf()).at(-1)).toMatchObject({ ok: false, failures: [{ problems: [problem] }] });
  expect(await eventsOf('build', 'nothing')).toMatchObject([{ type: 'error', problems: [{ code: 'unknown-name' }] }]);
  expect(await eventsOf('verify', 'nowhere')).toMatchObject([{ type: 'error', problems: [{ code: 'not-a-release' }] }]);
});

test('under GitHub Actions logs fold, and an error lands on its file and line', async ({ project }) => {
  smallProject(project, { build: { build: 'echo "::error::from upstream"\nfalse' } });
  const { status, stdout } = await project.run({ env: { GITHUB_ACTIONS: 'true', GITHUB_WORKSPACE: project.outside } });
  expect(status).toBe(1);
  expect(stdout).toMatch(/::group::build app\n::stop-commands::(\w+)\n::error::from upstream\n::\1::\n::endgroup::\n/);
  expect(stdout).toContain(
    `\n::error file=project/build.config,line=${project.lineOf('false')}::the build script of app failed`,
  );
});

test('a reader that leaves does not spoil the release', async ({ project }) => {
  smallProject(project);
  const { child, done } = project.start('-v');
  child.stdout.destroy();
  expect(await done).toSucceed();
  expect(project.read('builder/release/app/app.txt')).toBe('1 two\n');
});

test('a dry run lists the steps that a run then takes, and touches nothing', async ({ project }) => {
  smallProject(project);
  const stepsOf = async (type, ...args) =>
    (await project.stdoutOf('--json', ...args))
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line))
      .filter((event) => event.type === type)
      .map(({ step }) => step.id)
      .sort();
  for (const args of [
    ['patch'],
    ['release'],
    ['release'],
    ['full'],
    ['--incremental'],
    ['--incremental', '-D', 'version=2'],
    ['clean'],
  ]) {
    const before = project.tree('..');
    const planned = await stepsOf('step-planned', '-n', ...args);
    expect(project.tree('..')).toEqual(before);
    expect(planned).toEqual(await stepsOf('step-started', ...args));
  }
  expect(await project.run('-n')).toSucceed('would prepare lib\n');
});

test('a -D that is one typo from a variable draws a warning, unless the config uses it', async ({ project }) => {
  smallProject(project, { build: { build: 'echo $version2 > $lib/out' } });
  expect(await project.run('showbuilds', '-D', 'verison=2')).toSucceed('-D sets verison', 'did you mean version?');
  expect(await project.run('showbuilds', '-D', 'version2=2', '-D', 'other=1')).toMatchObject({ status: 0, stderr: '' });
});

test('saved bytecode is read only by the Node that saved it, since another may crash on it', async ({ project }) => {
  project.write({
    'watch.cjs': `const fs = require('node:fs'), { readFileSync } = fs;
      if (process.env.OTHER) Object.defineProperty(process, 'version', { value: 'v20.0.0' });
      fs.readFileSync = (file, ...rest) => (/bytecode$/.test(file) && fs.writeSync(2, 'read'), readFileSync(file, ...rest));`,
  });
  const env = { NODE_OPTIONS: '--require ./watch.cjs' };
  expect(await project.run('--version', { env })).toMatchObject({ status: 0, stderr: 'read' });
  expect(await project.run('--version', { env: { ...env, OTHER: '1' } })).toMatchObject({ status: 0, stderr: '' });
});
