import { expect } from 'vitest';
import { test } from '../../rig/project.js';
import { ran, smallProject } from '../../rig/small-project.js';
import { patchOf } from '../../rig/xml.js';

const APP = 'builder/release/app/app.txt';
const TREE = 'builder/build/lib/a.txt';

test('each stage does its part and no more', async ({ project }) => {
  smallProject(project);
  expect(await project.run('retrieve')).toSucceed();
  expect([project.list('builder/src/lib'), project.list('builder/patch/fixes')]).toEqual([['a.txt'], ['01.diff']]);
  expect(project.exists('builder/build')).toBe(false);
  expect(await project.run('prepare')).toSucceed();
  expect(project.read(TREE)).toBe('one\n');
  expect(await project.run('patch')).toSucceed();
  expect([project.read(TREE), project.read('builder/src/lib/a.txt')]).toEqual(['two\n', 'one\n']);
  expect(await project.run('build')).toSucceed();
  expect(ran(project)).toEqual(['build']);
  expect(await project.run('release')).toSucceed();
  expect(ran(project)).toEqual(['release']);
  expect(project.read(APP)).toBe('1 two\n');
});

test('release works in a new checkout, and never relabels an older build', async ({ project }) => {
  smallProject(project);
  expect(await project.run('release', 'app')).toSucceed();
  expect(ran(project)).toEqual(['build', 'release']);
  expect(await project.run('release', '-D', 'version=2')).toSucceed();
  expect([ran(project), project.read(APP)]).toEqual([['build', 'release'], '2 two\n']);
  expect(await project.run('prepare')).toSucceed();
  expect(await project.run('release', '-D', 'version=2')).toSucceed();
  expect(ran(project)).toEqual(['build', 'release']);
  smallProject(project, { build: { build: 'echo other >> ran' } });
  expect(await project.run('release', '-D', 'version=2')).toSucceed();
  expect(ran(project)).toEqual(['other', 'release']);
});

test('a variable that a command works out counts by its value', async ({ project }) => {
  smallProject(project, { environment: { version: '$(cat VERSION)' } });
  project.write({ VERSION: '1' });
  expect(await project.run('build')).toSucceed();
  project.write({ VERSION: '2' });
  expect(await project.run('release')).toSucceed();
  expect(project.read(APP)).toBe('2 two\n');
});

test('a build that failed has not succeeded, though it once did', async ({ project }) => {
  smallProject(project, { build: { build: 'echo build >> ran\ntest ! -e broken\ntouch $lib/out' } });
  expect(await project.run('build')).toSucceed();
  project.write({ broken: '' });
  expect(await project.run('build')).toFailWith('build script of app failed');
  expect(await project.run('release')).toFailWith('build script of app failed');
  expect(ran(project)).toEqual(['build', 'build', 'build']);
});

test('build and release take hand edits and keep the release folder, and full drops both', async ({ project }) => {
  smallProject(project);
  expect(await project.run()).toSucceed();
  project.write({ [TREE]: 'edited\n', 'builder/release/app/mine': '' });
  expect(await project.run('patch')).toSucceed('up to date');
  expect(await project.run('build')).toSucceed();
  expect(await project.run('release')).toSucceed();
  expect([project.read(APP), project.exists('builder/release/app/mine')]).toEqual(['1 edited\n', true]);
  expect(await project.run('full')).toSucceed();
  expect([project.read(APP), project.exists('builder/release/app/mine')]).toEqual(['1 two\n', false]);
});

test('after a patch changes, build stops and patch keeps the old tree', async ({ project }) => {
  smallProject(project);
  expect(await project.run()).toSucceed();
  project.write({ 'builder/build/lib/notes': 'by hand', 'fixes/01.diff': patchOf('a.txt', 'one', 'three') });
  for (const target of ['build', 'release'])
    expect(await project.run(target)).toFailWith('patch set fixes has changed', '`buildcreator patch lib`');
  expect(await project.run('patch')).toSucceed('builder/previous/lib');
  expect([project.read(TREE), project.read('builder/previous/lib/notes')]).toEqual(['three\n', 'by hand']);
  expect(await project.run('release')).toSucceed();
  expect(project.read(APP)).toBe('1 three\n');
});

test('a changed source makes its tree stale, and a touched one does not', async ({ project }) => {
  smallProject(project);
  expect(await project.run()).toSucceed();
  project.sh('touch -d 2001-01-01 lib/a.txt fixes/01.diff');
  expect(await project.run('build')).toSucceed();
  project.write({ 'lib/b.txt': '' });
  expect(await project.run('build')).toFailWith('the source lib has changed');
});

test('an edit to a pristine copy is never built', async ({ project }) => {
  smallProject(project);
  expect(await project.run('retrieve')).toSucceed();
  project.write({ 'builder/src/lib/b.txt': 'mine' });
  expect(await project.run()).toFailWith('builder/src/lib has been altered', 'distclean lib');
  expect(await project.run('distclean', 'lib')).toSucceed();
  expect(await project.run()).toSucceed();
});

function twoBuilds(project, { a = 'true', patch = patchOf('a.txt', 'one', 'two') } = {}) {
  project.write({
    'x/a.txt': 'one\n',
    'y/a.txt': 'one\n',
    'bad.diff': patch,
    'good.diff': patchOf('a.txt', 'one', 'good'),
  });
  const build = (name, source, first) => ({
    name,
    sources: source,
    build: `echo build ${name} >> ran\n${first}`,
    release: `echo release ${name} >> ran\n$writeVersions($release/stamp)`,
  });
  project.configure({
    sources: ['x', 'y'].map((name) => ({ name, url: name })),
    patches: [{ name: 'first', url: 'bad.diff', source: 'x' }],
    builds: [build('a', 'x', a), build('b', 'y', 'true')],
  });
}

test('full runs every build script and then every release script, and with a name only what that needs', async ({
  project,
}) => {
  twoBuilds(project);
  expect(await project.run('full', 'b')).toSucceed();
  expect([ran(project), project.list('builder/src')]).toEqual([['build b', 'release b'], ['y']]);
  expect(await project.run()).toSucceed();
  expect(ran(project)).toEqual(['build a', 'build b', 'release a', 'release b']);
  expect(await project.run('full', 'a')).toSucceed();
  expect(project.exists('builder/release/b/stamp')).toBe(true);
});

test('a failure stops the run, -k goes on with the rest, and -i with everything', async ({ project }) => {
  twoBuilds(project, { a: 'false' });
  expect(await project.run()).toFailWith('build script of a failed');
  expect(ran(project)).toEqual(['build a']);
  expect(await project.run('-k')).toFailWith('build script of a failed');
  expect(ran(project)).toEqual(['build a', 'build b', 'release b']);
  expect(await project.run('-i')).toSucceed(/ignored 1 failure:\n {2}build a/);
  expect(ran(project)).toEqual(['build a', 'build b', 'release a', 'release b']);
  expect([project.list('builder/release/a'), project.exists('builder/release/b/release.json')]).toEqual([
    ['stamp'],
    true,
  ]);
  expect(await project.run('release', 'a')).toFailWith('build script of a failed');
});

test('-i never stamps a patch that did not apply, and a later run does not accept its tree', async ({ project }) => {
  twoBuilds(project, { patch: patchOf('a.txt', 'other', 'two') });
  project.write({
    'build.config': project
      .read('build.config')
      .replace(
        '</patches>',
        '<patch><name>second</name><type>file</type><url>good.diff</url><source>x</source></patch></patches>',
      ),
  });
  expect(await project.run('-i')).toSucceed('bad.diff does not apply to x');
  expect(project.read('builder/release/a/stamp')).toContain('FILE: good.diff');
  expect(project.read('builder/release/a/stamp')).not.toContain('bad.diff');
  expect(await project.run('release', 'a')).toFailWith('first was left out');
});

test('-i never uses a file with a wrong digest', async ({ project }) => {
  project.write({ 'lib.txt': 'tampered' });
  project.configure({
    sources: [{ name: 'lib', url: 'lib.txt', sha256: '0'.repeat(64) }],
    builds: [{ name: 'app', sources: 'lib', release: '$writeVersions($release/stamp)\ncp $lib/lib.txt $release' }],
  });
  expect(await project.run('-i')).toSucceed('does not have the sha256');
  expect(project.tree('builder/release/app')).toEqual({ stamp: 'Source Version Information:\nlib:file:MISSING\n' });
});

test('clean and distclean remove what they are asked to', async ({ project }) => {
  twoBuilds(project);
  expect(await project.run()).toSucceed();
  expect(await project.run('clean', 'x', 'b')).toSucceed();
  expect([project.list('builder/build'), project.list('builder/release')]).toEqual([['y'], ['a']]);
  expect(await project.run('distclean', 'first', 'y')).toSucceed();
  expect([project.list('builder/src'), project.exists('builder/patch/first')]).toEqual([['x'], false]);
  expect(await project.run()).toSucceed();
  project.configure({ sources: [{ name: 'x', url: 'x' }] });
  expect(await project.run('clean')).toSucceed();
  expect(project.list('builder')).toEqual(['.buildcreator', 'logs', 'patch', 'src']);
  expect(await project.run('distclean')).toSucceed();
  expect(project.exists('builder')).toBe(false);
});

test('a missing program is named before any work, and only if this config needs it', async ({ project }) => {
  smallProject(project);
  project.sh('mkdir bin; for name in bash cat cp rm; do ln -s "$(command -v $name)" bin; done');
  const env = { PATH: project.path('bin') };
  expect(await project.run({ env })).toFailWith('patch is not installed');
  expect(project.exists('builder')).toBe(false);
  smallProject(project, { patches: [] });
  expect(await project.run({ env })).toSucceed();
  project.configure({ sources: [{ name: 'lib', type: 'svn', url: 'file:///nowhere' }] });
  expect(await project.run({ env })).toFailWith('svn is not installed', 'subversion');
});
