import { expect } from 'vitest';
import { has, test, TOP } from '../../rig/project.js';
import { cloneOfUs } from '../../rig/registry.js';
import { smallProject } from '../../rig/small-project.js';

const PROGRAM = `
import { BuildError, loadConfig, run, type RunEvent, type RunResult } from 'buildcreator';
const steps: string[] = [];
const onEvent = (event: RunEvent): void => void (event.type === 'step-finished' && steps.push(event.step.stage));
const config = await loadConfig('build.config', { define: { version: '9' } });
const result: RunResult = await run(config, { target: 'release', names: config.builds.map(({ name }) => name), onEvent });
// @ts-expect-error There is no such target.
const refusal = await run(config, { target: 'nothing' }).catch((error: unknown) => error instanceof BuildError && error.code);
console.log(JSON.stringify({ ok: result.ok, last: steps.at(-1), refusal, exports: Object.keys(await import('buildcreator')) }));
`;

// Each takes a minute. newest-node.test.js installs from a git URL, and `npm run test:install` tries every way.
test.skipIf(!has('git')).for(['npm pack', ...(process.env.NPM ? ['a git URL'] : [])])(
  'installed from %s, the command and the library run a project',
  { timeout: 600_000 },
  async (way, { project }) => {
    const { clone, env } = await cloneOfUs(project);
    const npm = async (where, ...args) => expect(await where.spawn('npm', args, { env }).done).toSucceed();
    if (way === 'npm pack') await npm(clone, 'pack');
    const spec =
      way === 'npm pack'
        ? clone.path(clone.list('.').find((name) => name.endsWith('.tgz')))
        : `git+file://${clone.dir}`;

    project.write({ 'package.json': '{ "type": "module" }', 'program.ts': PROGRAM });
    await npm(project, 'install', spec);
    smallProject(project);
    expect(await project.spawn(project.path('node_modules/.bin/buildcreator'), []).done).toSucceed();
    expect(project.read('builder/release/app/app.txt')).toBe('1 two\n');

    const tsc = [
      `${TOP}/node_modules/typescript/bin/tsc`,
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2022',
      'program.ts',
    ];
    expect(await project.spawn(process.execPath, tsc).done).toSucceed();
    const { stdout } = await project.spawn(process.execPath, ['program.js']).done;
    expect(JSON.parse(stdout)).toEqual({
      ok: true,
      last: 'release',
      refusal: 'usage',
      exports: ['BuildError', 'loadConfig', 'run'],
    });
    expect(project.read('builder/release/app/app.txt')).toBe('9 two\n');
  },
);
