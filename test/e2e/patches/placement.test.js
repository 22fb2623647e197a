import { describe, expect } from 'vitest';
import { patchedTree, runPatches } from '../../rig/patching.js';
import { test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

const changing = (name) => `--- ${name}\n+++ ${name}\n@@ -1 +1 @@\n-one\n+two\n`;
const creating = (name) => `--- /dev/null\n+++ ${name}\n@@ -0,0 +1 @@\n+new\n`;

describe('with no <prefix>', () => {
  test.for(['src/a.txt', './src/a.txt', 'work/lib-1.0/src/a.txt', '/home/me/lib/src/a.txt', '../lib/src/a.txt'])(
    'the value at which %s exists is taken',
    async (name, { project }) => {
      project.write({ 'lib/src/a.txt': 'one\n', 'fixes/fix.diff': changing(name) });
      expect(await runPatches(project)).toSucceed();
      expect(project.read('builder/build/lib/src/a.txt')).toBe('two\n');
    },
  );

  test('two spellings of one value that put a new file in the same place are one', async ({ project }) => {
    project.write({ 'lib/a.txt': 'one\n', 'fixes/fix.diff': changing('./a.txt') + creating('./new') });
    expect(await runPatches(project)).toSucceed();
    expect(patchedTree(project)).toEqual({ 'a.txt': 'two\n', new: 'new\n' });
  });

  test('none is an error', async ({ project }) => {
    project.write({ 'lib/b.txt': 'one\n', 'fixes/fix.diff': changing('a/a.txt') });
    expect(await runPatches(project)).toFailWith('not in lib at any prefix', 'a/a.txt');
  });

  test('several are an error', async ({ project }) => {
    project.write({ 'lib/Makefile': 'one\n', 'lib/src/Makefile': 'one\n', 'fixes/1': changing('a/src/Makefile') });
    expect(await runPatches(project)).toFailWith(
      '<prefix>1</prefix> changes src/Makefile',
      '<prefix>2</prefix> changes Makefile',
    );
  });

  test('all the files of the set decide, but for those that it makes itself', async ({ project }) => {
    project.write({
      'lib/Makefile': 'one\n',
      'lib/src/Makefile': 'one\n',
      'lib/src/a.c': 'one\n',
      'fixes/1': changing('a/src/Makefile') + creating('b/src/new'),
      'fixes/2': changing('a/src/a.c') + patchOf('src/new', 'new', 'newer'),
    });
    expect(await runPatches(project)).toSucceed();
    expect(patchedTree(project)).toMatchObject({ Makefile: 'one\n', 'src/Makefile': 'two\n', 'src/new': 'newer\n' });
  });

  test('a file and its .orig, as diff -u names them, are one file', async ({ project }) => {
    project.write({ 'lib/a.txt': 'one\n', 'a.txt.orig': 'one\n', 'a.txt': 'two\n' });
    project.sh('diff -u a.txt.orig a.txt >fix.diff || true');
    expect(await runPatches(project, { url: 'fix.diff' })).toSucceed();
    expect(patchedTree(project)).toEqual({ 'a.txt': 'two\n' });
  });

  test('a set that only adds files is an error that shows the choices', async ({ project }) => {
    project.write({ 'lib/a.txt': '', 'fixes/fix.diff': creating('src/new') });
    expect(await runPatches(project)).toFailWith(
      '<prefix>0</prefix> to make src/new',
      '<prefix>1</prefix> to make new',
    );
  });

  test("a set in git's format that only adds files takes 1", async ({ project }) => {
    const patch = `diff --git a/src/new b/src/new\nnew file mode 100644\n${creating('b/src/new')}`;
    project.write({ 'lib/a.txt': '', 'fixes/fix.diff': patch });
    expect(await runPatches(project)).toSucceed();
    expect(project.read('builder/build/lib/src/new')).toBe('new\n');
  });
});

describe('where the source has a <path>', () => {
  const source = { path: 'lib-1.0' };

  test.for([
    ["the patch's <path> starts at the top of the tree", 'x/y/a.txt', { prefix: 2, path: 'lib-1.0/java/' }],
    ['a set whose files exist only under it applies there', 'a/java/a.txt', {}],
    ['so does one with a <path> of its own', 'a/a.txt', { prefix: 1, path: 'java' }],
    ['a set that names the top folder applies at the top', 'lib-1.0/java/a.txt', {}],
  ])('%s', async ([, name, set], { project }) => {
    project.write({ 'lib/lib-1.0/java/a.txt': 'one\n', 'fixes/fix.diff': changing(name) });
    expect(await runPatches(project, set, source)).toSucceed();
    expect(project.read('builder/build/lib/lib-1.0/java/a.txt')).toBe('two\n');
  });

  test('a set whose files exist in both places applies at the top', async ({ project }) => {
    project.write({ 'lib/lib-1.0/a.txt': 'one\n', 'lib/a.txt': 'one\n', 'fixes/fix.diff': changing('a/a.txt') });
    expect(await runPatches(project, { prefix: 1 }, source)).toSucceed();
    expect(patchedTree(project)).toMatchObject({ 'a.txt': 'two\n', 'lib-1.0/a.txt': 'one\n' });
  });

  test('a set that fits the two places at different prefixes is an error', async ({ project }) => {
    project.write({ 'lib/lib-1.0/doc/README': 'one\n', 'lib/README': 'one\n', 'fixes/1': changing('a/doc/README') });
    expect(await runPatches(project, {}, source)).toFailWith(
      '<prefix>1</prefix> changes lib-1.0/doc/README',
      '<prefix>2</prefix> changes README',
    );
  });

  test('a set that only adds files is an error that shows the <path> for each place', async ({ project }) => {
    project.write({ 'lib/lib-1.0/a.txt': '', 'fixes/fix.diff': creating('b/new') });
    expect(await runPatches(project, { prefix: 1 }, source)).toFailWith('<path>lib-1.0</path>', '<path>.</path>');
    expect(await runPatches(project, { prefix: 1, path: '.' }, source)).toSucceed();
    expect(project.exists('builder/build/lib/new')).toBe(true);
    expect(await runPatches(project, { prefix: 1, path: 'lib-1.0' }, source)).toSucceed();
    expect(Object.keys(patchedTree(project))).toEqual(['lib-1.0/', 'lib-1.0/a.txt', 'lib-1.0/new']);
  });
});

test.for([
  [{ prefix: 2 }, 'a/java/src/a.txt', '<prefix>1</prefix>'],
  [{ prefix: 9 }, 'a/java/src/a.txt', '<prefix>1</prefix>'],
  [{ prefix: 1 }, 'a/src/a.txt', '<path>java</path>'],
  [{ prefix: 1, path: 'jaba' }, 'a/src/a.txt', '<path>java</path>'],
  [{ prefix: 1, path: 'java' }, 'a/java/src/a.txt', '<prefix>2</prefix>'],
  [{}, 'a/src/a.txt', '<prefix>1</prefix> and <path>java</path>'],
])('a failure with %j for %s says that %s would work', async ([set, name, cure], { project }) => {
  project.write({ 'lib/java/src/a.txt': 'one\n', 'fixes/fix.diff': changing(name) });
  expect(await runPatches(project, set)).toFailWith(`hint: it applies with ${cure}\n`);
});

test('a failure says which -p would work in a series', async ({ project }) => {
  project.write({ 'lib/src/a.txt': 'one\n', 'fixes/series': 'fix.diff\n', 'fixes/fix.diff': changing('src/a.txt') });
  expect(await runPatches(project)).toFailWith('hint: it applies with -p0 after its name in the series');
});

test('a removal is not taken for applied when only its <prefix> is wrong', async ({ project }) => {
  project.write({ 'lib/src/a.txt': 'one\n', 'fixes/1': '--- a/src/a.txt\n+++ /dev/null\n@@ -1 +0,0 @@\n-one\n' });
  expect(await runPatches(project, { prefix: 2 })).toFailWith('it applies with <prefix>1</prefix>');
});

test('a <path> that does not exist is an error for a set that only adds files', async ({ project }) => {
  project.write({ 'lib/java/a.txt': '', 'fixes/fix.diff': creating('b/new') });
  expect(await runPatches(project, { prefix: 1, path: 'jaba' })).toFailWith('jaba, does not exist in lib');
});

test('a <path> that is a link out of the tree is refused', async ({ project }) => {
  project.write({ 'lib/x': '', 'outside/a.txt': 'one\n', 'fixes/fix.diff': changing('a/a.txt') });
  project.sh('ln -s "$PWD/outside" lib/out');
  expect(await runPatches(project, { path: 'out' })).toFailWith('outside the tree');
  expect(project.read('outside/a.txt')).toBe('one\n');
});
