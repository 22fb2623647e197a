import { describe, expect } from 'vitest';
import { has, test, TOP, until } from '../../rig/project.js';
import { smallProject } from '../../rig/small-project.js';
import { patchOf } from '../../rig/xml.js';

const TREE = 'builder/build/lib';

/** Its build script rewrites, removes and adds a file, and then does what the file `then` says. */
function configuring(project, build = {}) {
  const script = 'echo configured > $lib/Makefile; rm -f $lib/stamp; touch $lib/out; . ./then';
  smallProject(project, { build: { build: script, ...build } });
  project.write({ 'lib/Makefile': 'stub\n', 'lib/stamp': '', 'lib/main.c': 'one\n', then: '' });
}

async function killDuringScript(project, ...args) {
  project.write({ then: 'touch started; sleep 60' });
  const { child, done } = project.start(...args);
  await until(() => project.exists('started'));
  child.kill('SIGKILL');
  await done;
  project.write({ then: '' });
}

const redo = (project, version) => project.run('--incremental', '-D', `version=${version}`);
const unpackVersion1 = (project) =>
  project.sh('tar xpf "$SAMPLE" --no-same-owner', { SAMPLE: `${TOP}/test/samples/v1/project.tar.gz` });

describe('--incremental', () => {
  test('keeps hand edits, and later runs without any leave them there', async ({ project }) => {
    configuring(project);
    expect(await redo(project, 1)).toSucceed();
    project.write({ [`${TREE}/main.c`]: 'two\n' });
    expect(await redo(project, 2)).toSucceed('has hand edits (main.c)', 'kept in builder/previous/lib');
    expect(project.read(`${TREE}/main.c`)).toBe('one\n');
    expect(await redo(project, 3)).toSucceed();
    project.write({ 'fixes/01.diff': patchOf('a.txt', 'one', 'three') });
    expect(await project.run('patch')).toSucceed();
    expect([project.list('builder/previous'), project.read('builder/previous/lib/main.c')]).toEqual([['lib'], 'two\n']);
  });

  test('never replaces a kept edit with a later one', async ({ project }) => {
    configuring(project);
    expect(await redo(project, 1)).toSucceed();
    for (const version of [2, 3]) {
      project.write({ [`${TREE}/main.c`]: `before ${version}\n` });
      expect(await redo(project, version)).toSucceed('has hand edits');
    }
    expect(project.sh('cat builder/previous/lib{,~2}/main.c')).toBe('before 2\nbefore 3\n');
  });

  test('sees an edit that was made before `build` ran', async ({ project }) => {
    configuring(project);
    expect(await project.run('patch')).toSucceed();
    project.sh(`rm ${TREE}/main.c; touch ${TREE}/notes`);
    expect(await project.run('build')).toSucceed();
    expect(await redo(project, 2)).toSucceed(/has hand edits \(notes\W+(and )?main\.c\)/);
  });

  test('keeps nothing that only patches and scripts changed, even a script that failed', async ({ project }) => {
    configuring(project);
    for (const target of ['prepare', 'patch']) expect(await project.run(target)).toSucceed();
    project.write({ then: 'false' });
    expect(await project.run('build')).toFailWith('failed');
    project.write({ then: '' });
    expect(await redo(project, 2)).toSucceed();
    expect(project.exists('builder/previous')).toBe(false);
  });

  test('keeps the tree of a killed run beside earlier edits, until distclean', async ({ project }) => {
    configuring(project);
    expect(await project.run('patch')).toSucceed();
    project.write({ [`${TREE}/main.c`]: 'first\n' });
    await killDuringScript(project, '--incremental');
    project.write({ [`${TREE}/main.c`]: 'second\n' });
    expect(await redo(project, 2)).toSucceed('may have hand edits', 'builder/previous/lib~2');
    expect(project.sh('cat builder/previous/lib{,~2}/main.c')).toBe('first\nsecond\n');
    expect(await project.run('distclean')).toSucceed();
    expect(project.exists('builder')).toBe(false);
  });

  test('keeps the edited tree of an isolated build that the config has lost', async ({ project }) => {
    configuring(project, { isolated: true });
    expect(await redo(project, 1)).toSucceed();
    project.write({ 'builder/isolated/app/lib/main.c': 'mine\n' });
    configuring(project, { isolated: true, name: 'other' });
    expect(await redo(project, 1)).toSucceed('has hand edits');
    expect([project.list('builder/isolated'), project.read('builder/previous/lib,app/main.c')]).toEqual([
      ['other'],
      'mine\n',
    ]);
  });

  test('keeps a tree of version 1, of which nothing is known', async ({ project }) => {
    unpackVersion1(project);
    project.write({ [`${TREE}/notes`]: 'mine' });
    project.write({ 'build.config': project.read('build.config').replace('echo build', 'echo  build') });
    expect(await project.run('--incremental', '--offline')).toSucceed('may have hand edits');
    expect(project.read('builder/previous/lib/notes')).toBe('mine');
  });
});

describe.skipIf(!has('git'))('mkpatch', () => {
  const made = async (project, ...paths) => JSON.parse(await project.stdoutOf('mkpatch', 'lib', ...paths, '--json'));

  test('takes edits from before and after a script, leaves out what it changed, and paths narrow it', async ({
    project,
  }) => {
    configuring(project);
    expect(await project.run('patch')).toSucceed();
    project.write({ [`${TREE}/main.c`]: 'two\n', then: 'false' });
    expect(await project.run('build')).toFailWith('failed');
    project.write({ [`${TREE}/a.txt`]: 'mine\n', [`${TREE}/new`]: '' });
    const byScripts = ['Makefile', 'out', 'stamp'];
    expect(await made(project)).toMatchObject({ files: ['a.txt', 'main.c'], byScripts, mixed: [] });
    expect(await made(project, '.')).toMatchObject({ files: ['a.txt', 'main.c', 'new'], leftOut: byScripts });
    const run = await project.run('mkpatch', 'lib', 'main.c');
    expect(run).toSucceed('a script changed them: Makefile', 'outside the paths that were named: a.txt');
    expect(run.stdout.match(/^[-+].*/gm)).toEqual(['--- a/main.c', '+++ b/main.c', '-one', '+two']);
  });

  test('takes a file that both have changed only by name, and warns', async ({ project }) => {
    configuring(project);
    expect(await project.run('build')).toSucceed();
    project.sh(`echo mine >> ${TREE}/Makefile`);
    const run = await project.run('mkpatch', 'lib');
    expect(run).toSucceed('cannot be told from what a script did to them: Makefile', 'the patch is empty');
    expect(await project.run('mkpatch', 'lib', 'Makefile')).toSucceed('+configured\n+mine\n', 'may also hold');
  });

  test('after a kill, is sure only of the edits from before the script', async ({ project }) => {
    configuring(project);
    expect(await project.run('patch')).toSucceed();
    project.write({ [`${TREE}/main.c`]: 'two\n' });
    await killDuringScript(project, 'build');
    expect(await made(project)).toMatchObject({ files: ['main.c'], mixed: ['Makefile', 'stamp'] });
  });

  test('warns that it knows nothing of a tree of version 1', async ({ project }) => {
    unpackVersion1(project);
    const file = project.sh(`find ${TREE} -type f ! -name out`).split('\n')[0];
    project.sh(`echo mine >> ${file}`);
    expect(await project.run('mkpatch', 'lib')).toSucceed('+mine\n', 'nothing says who changed');
  });
});
