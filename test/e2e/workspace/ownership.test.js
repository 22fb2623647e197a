import { describe, expect } from 'vitest';
import { test, TOP, until } from '../../rig/project.js';
import { smallProject } from '../../rig/small-project.js';

const APP = 'builder/release/app/app.txt';

/** The run fails, names the path, and leaves the workspace as it was. */
async function expectRefusal(project, path, ...args) {
  const before = project.tree('builder', ['.buildcreator']);
  expect(await project.run(...args)).toFailWith(path, 'would be replaced');
  expect(project.tree('builder', ['.buildcreator'])).toEqual(before);
}

test.for(['.', '..', '~', '/', 'link'])('a <root> of %s is refused', async (root, { project }) => {
  project.sh('ln -s . link');
  smallProject(project, { environment: { root } });
  expect(await project.run('-n', 'distclean')).toFailWith('would hold');
});

test("a folder of someone's own work is refused", async ({ project }) => {
  project.write({ 'work/README': '', 'work/src/lib/mine.c': 'mine' });
  smallProject(project, { environment: { root: 'work' } });
  expect(await project.run('distclean')).toFailWith('work/src/lib would be replaced');
  expect(project.tree('work')).toEqual({ README: '', 'src/': '', 'src/lib/': '', 'src/lib/mine.c': 'mine' });
});

test('a source inside the workspace is refused', async ({ project }) => {
  project.write({ 'builder/src/lib/mine.c': 'mine' });
  project.configure({ sources: [{ name: 'lib', url: 'builder/src/lib' }] });
  expect(await project.run()).toFailWith('lies in the workspace');
  expect(project.read('builder/src/lib/mine.c')).toBe('mine');
});

test('other files in the workspace, and what its links lead to, outlive distclean', async ({ project }) => {
  smallProject(project, { build: { build: 'ln -s "$PWD/fixes" $lib/link; touch $lib/out' } });
  expect(await project.run()).toSucceed();
  project.write({ 'builder/notes': '', 'builder/release/old-by-hand/a': '' });
  expect(await project.run('distclean')).toSucceed();
  expect(Object.keys(project.tree('builder'))).toEqual([
    'notes',
    'release/',
    'release/old-by-hand/',
    'release/old-by-hand/a',
  ]);
  expect(project.list('fixes')).toEqual(['01.diff']);
});

test("the original's workspace is taken over, and none of it is trusted", async ({ project }) => {
  smallProject(project);
  project.write({
    'builder/src/lib/a.txt': 'old\n',
    'builder/build/lib/a.txt': 'edited\n',
    'builder/patch/fixes/old.diff': '',
    'builder/release/app/old': '',
  });
  expect(await project.run('release')).toSucceed();
  expect([project.read(APP), project.read('builder/previous/lib/a.txt')]).toEqual(['1 two\n', 'edited\n']);
  expect(project.read('builder/set-aside/src/lib/a.txt')).toBe('old\n');
});

test.for([
  ['beside other files', { 'builder/Cargo.toml': '' }],
  ['alone', {}],
])("someone's builder/src/lib is refused, %s", async ([, others], { project }) => {
  smallProject(project);
  project.write({ 'builder/src/lib/mine.rs': 'mine', ...others });
  await expectRefusal(project, 'builder/src/lib');
  expect(project.exists('builder/.buildcreator')).toBe(false);
});

test.for([
  ['git', (project) => project.path('builder/src/other')],
  ['git', (project) => `file://${project.path('builder/release/app/repo')}`],
  ['svn', (project) => `file://${project.path('builder/build/repo/trunk')}`],
])('a %s repository inside the workspace is refused', async ([type, urlIn], { project }) => {
  project.write({ 'builder/src/other/f': '', 'builder/release/app/repo/f': '', 'builder/build/repo/f': '' });
  project.configure({ sources: [{ name: 'lib', type, url: urlIn(project) }] });
  expect(await project.run('distclean')).toFailWith('lies in the workspace');
});

describe('in a workspace that is already ours', () => {
  test('what takes the place of any folder or log is refused', async ({ project }) => {
    smallProject(project);
    expect(await project.run()).toSucceed();
    for (const path of ['src/lib', 'patch/fixes', 'build/lib', 'release/app', 'logs/app.build.log']) {
      project.sh(`mv builder/${path} ours; mkdir builder/${path}; echo mine > builder/${path}/mine`);
      await expectRefusal(project, `builder/${path}`, 'distclean');
      project.sh(`rm -r builder/${path}; mv ours builder/${path}`);
    }
    expect(await project.run('distclean')).toSucceed();
    expect(project.exists('builder')).toBe(false);
  });

  test('so is a folder that gets the inode of the one that was removed', async ({ project }) => {
    smallProject(project);
    expect(await project.run()).toSucceed();
    project.sh('rm -r builder/build/lib; mkdir builder/build/lib; echo mine > builder/build/lib/mine');
    await expectRefusal(project, 'builder/build/lib');
  });

  test('so is a folder that appears where there was none', async ({ project }) => {
    smallProject(project);
    expect(await project.run()).toSucceed();
    expect(await project.run('clean')).toSucceed();
    for (const path of ['build/lib', 'release/app', 'previous/lib', 'isolated/app']) {
      project.write({ [`builder/${path}/mine`]: '' });
      await expectRefusal(project, `builder/${path}`);
      project.sh(`rm -r builder/${path}`);
    }
  });

  test('so is a folder whose name the config gains', async ({ project }) => {
    smallProject(project);
    project.write({ 'builder/release/docs/mine': '' });
    expect(await project.run()).toSucceed();
    smallProject(project, { build: { name: 'docs' } });
    await expectRefusal(project, 'builder/release/docs');
  });

  test('so is a link, and nothing is written through it', async ({ project }) => {
    smallProject(project);
    expect(await project.run()).toSucceed();
    project.sh('mkdir mine; rm -r builder/release/app; ln -s ../../mine builder/release/app');
    await expectRefusal(project, 'builder/release/app', 'release');
    project.sh('touch mine/file; rm builder/release/app; ln -s ../../mine builder/.buildcreator/tmp');
    expect(await project.run()).toFailWith('tmp is a link');
    expect(project.list('mine')).toEqual(['file']);
  });

  test('a folder under a name that the config has lost is passed over', async ({ project }) => {
    smallProject(project);
    expect(await project.run()).toSucceed();
    project.sh('rm -r builder/release/app; mkdir builder/release/app; touch builder/release/app/mine');
    smallProject(project, { build: { name: 'other' } });
    expect(await project.run()).toSucceed();
    expect(await project.run('distclean')).toSucceed();
    expect(project.list('builder/release/app')).toEqual(['mine']);
  });

  test('after a kill, what the run made is ours, and what it had not reached is not', async ({ project }) => {
    const builds = [
      { name: 'app', sources: 'lib', build: 'touch $release/half; [ -e started ] || { touch started; sleep 60; }' },
      { name: 'late', release: 'touch $release/file' },
    ];
    smallProject(project, { builds });
    project.write({ started: '' });
    expect(await project.run()).toSucceed();
    project.sh('rm started');
    const { child, done } = project.start();
    await until(() => project.exists('started'));
    child.kill('SIGKILL');
    await done;
    project.write({ 'builder/release/late/mine': '' });
    await expectRefusal(project, 'builder/release/late');
    project.sh('rm -r builder/release/late');
    expect(await project.run()).toSucceed();
  });

  test('a folder that a script replaces, or that `shell` makes, stays ours', async ({ project }) => {
    const build = 'cp -R $lib copy; rm -r $lib $release; mv copy $lib; mkdir $release; touch $lib/out $release/x';
    smallProject(project, { build: { build } });
    project.sh(`printf '#!/bin/sh\\ntouch "$release/by-hand"' > fake-shell; chmod +x fake-shell`);
    expect(await project.run('shell', 'app', { env: { SHELL: project.path('fake-shell') } })).toSucceed();
    expect(project.list('builder/release/app')).toEqual(['by-hand']);
    expect(await project.run('build')).toSucceed();
    expect(await project.run('distclean')).toSucceed();
    expect(project.exists('builder')).toBe(false);
  });

  test('a copy of it works, and still refuses what was never ours', async ({ project }) => {
    smallProject(project);
    expect(await project.run()).toSucceed();
    project.sh('mv builder old; mkdir builder; tar cf - -C old . | tar xf - -C builder');
    project.write({ 'builder/previous/lib/mine': '' });
    await expectRefusal(project, 'builder/previous/lib');
    project.sh('rm -r builder/previous');
    expect(await project.run('--incremental', '-D', 'version=2')).toSucceed();
    expect([project.read(APP), project.exists('builder/previous')]).toEqual(['2 two\n', false]);
  });

  test("cleaning a build removes all of its folder in isolated/, and no other build's", async ({ project }) => {
    const build = { sources: 'lib', isolated: true, build: 'mkdir $lib/../out' };
    smallProject(project, { builds: ['app', 'other'].map((name) => ({ name, ...build })) });
    for (const args of [[], ['full', 'app'], ['clean', 'app']]) expect(await project.run(...args)).toSucceed();
    expect([project.list('builder/isolated'), project.list('builder/isolated/other')]).toEqual([
      ['other'],
      ['lib', 'out'],
    ]);
  });
});

test('in a workspace of version 1, a folder of unknown owner is set aside for good', async ({ project }) => {
  project.sh(
    'tar xpf "$SAMPLE" --no-same-owner; cd builder/.buildcreator; rm builds/app.json; echo {} > releases/app.json',
    {
      SAMPLE: `${TOP}/test/samples/v1/project.tar.gz`,
    },
  );
  const release = project.tree('builder/release/app');
  const run = await project.run('--offline');
  expect(run).toSucceed('builder/release/app, so it has been moved to builder/set-aside/release/app');
  expect(run.all).not.toMatch(/set-aside\/(src|build|logs)/);
  project.write({ 'builder/previous/lib/mine': '' });
  await expectRefusal(project, 'builder/previous/lib');
  project.sh('rm -r builder/previous');
  expect(await project.run('distclean')).toSucceed();
  expect(project.tree('builder/set-aside/release/app')).toEqual(release);
});
