import { describe, expect } from 'vitest';
import { numberedLines, patchedTree, runPatches, stampedFiles } from '../../rig/patching.js';
import { has, test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

const step = (number) => patchOf('a.txt', number - 1, number);

/** Writes fixes/fix.diff with diff, from a copy of lib to what `edit` makes of that copy. */
function diffOf(project, edit, options = '-u') {
  project.sh(
    `cp -a lib a; cp -a lib b; mkdir -p fixes; (cd b; ${edit}); diff -rN ${options} a b >fixes/fix.diff || true`,
  );
}

describe('the files of a set', () => {
  test('go in name order, with those of sub-folders and without .svn or .git', async ({ project }) => {
    project.write({
      'lib/a.txt': '0\n',
      'fixes/10.diff': step(1),
      'fixes/9.diff': step(2),
      'fixes/B.diff': step(3),
      'fixes/a/1.diff': step(4),
      'fixes/b': step(5),
      'fixes/.svn/old.diff': step(9),
      'fixes/.git/old.diff': step(9),
    });
    expect(await runPatches(project)).toSucceed();
    expect(patchedTree(project)).toEqual({ 'a.txt': '5\n' });
    expect(stampedFiles(project)).toEqual(['10.diff', '9.diff', 'B.diff', 'a/1.diff', 'b']);
  });

  test('are decided by a series, with their order and -pN', async ({ project }) => {
    project.write({
      'lib/a.txt': '0\n',
      'fixes/series': '\ufeff# first\r\nz.diff\r\n\r\nsub/y.diff -p0 # why\r\n#unused.diff\r\n  x.diff\t-p2\r\n',
      'fixes/z.diff': step(1),
      'fixes/sub/y.diff': step(2).replace(/[ab]\//g, ''),
      'fixes/x.diff': patchOf('deep/a.txt', 2, 3),
      'fixes/unused.diff': step(9),
    });
    expect(await runPatches(project)).toSucceed();
    expect(patchedTree(project)).toEqual({ 'a.txt': '3\n' });
    expect(stampedFiles(project)).toEqual(['z.diff', 'sub/y.diff', 'x.diff']);
  });

  test('take <prefix> where their series gives no -p', async ({ project }) => {
    project.write({
      'lib/a.txt': '0\n',
      'fixes/series': 'x\ny -p1',
      'fixes/x': patchOf('z/a.txt', 0, 1),
      'fixes/y': step(2),
    });
    expect(await runPatches(project, { prefix: 2 })).toSucceed();
    expect(patchedTree(project)).toEqual({ 'a.txt': '2\n' });
  });

  test.for([
    ['gone.diff', 'gone.diff is not a file of fixes'],
    ['../../../secret.diff', 'is not a file of fixes'],
    ['x.diff -F3', 'gives x.diff the option -F3'],
  ])('cannot be the series line %s', async ([series, message], { project }) => {
    project.write({ 'lib/a.txt': '0\n', 'fixes/series': series, 'fixes/x.diff': step(1), 'secret.diff': step(1) });
    expect(await runPatches(project)).toFailWith(message);
  });

  describe.skipIf(!has('bzip2', 'xz', 'zstd', 'zip'))('when packed', () => {
    test('may be compressed', async ({ project }) => {
      project.write({
        'lib/a.txt': '0\n',
        ...Object.fromEntries([1, 2, 3, 4].map((n) => [`fixes/${n}.diff`, step(n)])),
      });
      project.sh('cd fixes; gzip 1.diff; bzip2 2.diff; xz 3.diff; zstd -q --rm 4.diff');
      expect(await runPatches(project)).toSucceed();
      expect(patchedTree(project)).toEqual({ 'a.txt': '4\n' });
    });

    test.for([
      ['set.tar.xz', 'tar cJf'],
      ['set.zip', 'zip -qr'],
    ])('may come as %s', async ([url, pack], { project }) => {
      project.write({ 'lib/a.txt': '0\n', 'p/series': 'z\ny\n', 'p/z': step(1), 'p/y': step(2) });
      project.sh(`${pack} ${url} p`);
      expect(await runPatches(project, { url })).toSucceed();
      expect(patchedTree(project)).toEqual({ 'a.txt': '2\n' });
      expect(stampedFiles(project)).toEqual(['z', 'y']);
    });

    test('must not be cut short', async ({ project }) => {
      project.write({ 'lib/a.txt': '0\n', 'fixes/1.diff': step(1) });
      project.sh('gzip fixes/1.diff; truncate -s -6 fixes/1.diff.gz');
      expect(await runPatches(project)).toFailWith('1.diff.gz');
    });
  });

  test('are skipped with a warning, and not stamped, if they hold no diff', async ({ project }) => {
    project.write({
      'lib/a.txt': '0\n',
      'fixes/README': 'Notes\n--- \n- one\n\nIndex: of things\nFiles here and there differ\n',
      'fixes/empty.diff': '',
      'fixes/fix.diff': step(1),
    });
    expect(await runPatches(project)).toSucceed('README in fixes holds no diff', 'empty.diff in fixes holds no diff');
    expect(stampedFiles(project)).toEqual(['fix.diff']);
  });

  test('must hold at least one patch', async ({ project }) => {
    project.write({ 'lib/a.txt': '0\n', 'fixes/README': 'Notes\n' });
    expect(await runPatches(project)).toFailWith('fixes holds no patch');
  });
});

test('sets apply in config order', async ({ project }) => {
  project.write({ 'lib/a.txt': '0\n', z: step(1), y: step(2) });
  project.configure({
    sources: [{ name: 'lib', url: 'lib' }],
    patches: ['z', 'y'].map((name) => ({ name, url: name, source: 'lib' })),
  });
  expect(await project.run('patch')).toSucceed();
  expect(patchedTree(project)).toEqual({ 'a.txt': '2\n' });
});

test('a set applies whole or not at all, and a failure names the file and hunk', async ({ project }) => {
  project.write({ 'lib/a.txt': '0\n', 'lib/src/b.txt': numberedLines(30), 'lib/gone': 'x\n', 'fixes/0.diff': step(1) });
  diffOf(project, "rm gone; echo new >new; sed -i 's/^line 2$/two/; s/^line 25$/late/' src/b.txt");
  project.sh("sed -i 's/^line 25$/upstream/' lib/src/b.txt");
  expect(await runPatches(project)).toFailWith('fix.diff does not apply to lib', 'src/b.txt: hunk 2 does not fit');
  expect(patchedTree(project)).toEqual(project.tree('lib'));
});

test('fuzz is a warning, an offset is not, and neither leaves a backup', async ({ project }) => {
  project.write({ 'lib/fuzzy': numberedLines(9), 'lib/moved': numberedLines(9) });
  diffOf(project, "sed -i 's/line 5/five/' fuzzy moved");
  project.sh("sed -i 's/line 2/two/' {lib,b}/fuzzy; sed -i '1i new' {lib,b}/moved");
  const run = await runPatches(project);
  expect(run).toSucceed('fix.diff applies to lib only with fuzz', 'fuzzy: hunk 1 fits at line 2 with fuzz 1');
  expect(run.all).not.toContain('moved');
  expect(patchedTree(project)).toEqual(project.tree('b'));
});

test('a file that a plain patch empties is removed', async ({ project }) => {
  project.write({ 'lib/a.txt': 'one\n', 'lib/b.txt': 'kept\n' });
  diffOf(project, ': >a.txt');
  expect(await runPatches(project)).toSucceed();
  expect(patchedTree(project)).toEqual({ 'b.txt': 'kept\n' });
});

describe('a patch that upstream already has is an error, and is never reversed', () => {
  test.for([
    ['a changed line', "sed -i 's/line 5/five/' a.txt"],
    ['a line added at the end', 'echo more >>a.txt'],
    ['a removed line', 'sed -i 5d a.txt'],
    ['an added line with no context', "sed -i '5a more' a.txt", '-U0'],
    ['an added line in a context diff', 'echo more >>a.txt', '-c'],
    ['a new file', 'echo new >new.txt'],
    ['a removed file', 'rm a.txt'],
  ])('%s', async ([, edit, options], { project }) => {
    project.write({ 'lib/a.txt': numberedLines(9), 'lib/other': 'x\n' });
    diffOf(project, edit, options);
    expect(await runPatches(project, { prefix: 1 }, { url: 'b' })).toFailWith('fix.diff is already applied in lib');
    expect(patchedTree(project)).toEqual(project.tree('b'));
  });

  test('an added line, after upstream has moved it', async ({ project }) => {
    project.write({ 'lib/a.txt': numberedLines(9) });
    diffOf(project, 'echo more >>a.txt');
    project.sh("sed -i '1i new' b/a.txt");
    expect(await runPatches(project, {}, { url: 'b' })).toFailWith('fix.diff is already applied in lib');
  });

  test('one hunk of two', async ({ project }) => {
    project.write({ 'lib/a.txt': numberedLines(30) });
    diffOf(project, "sed -i 's/^line 2$/two/' a.txt; echo more >>a.txt");
    project.sh('echo more >>lib/a.txt');
    expect(await runPatches(project)).toFailWith('a.txt: hunk 2');
  });
});

describe('a patch that names a file outside the tree is refused', () => {
  const creating = (name) => `--- /dev/null\n+++ ${name}\n@@ -0,0 +1 @@\n+new\n`;

  test.for([
    ['with ..', () => patchOf('../../../outside/a.txt', 'one', 'two'), undefined],
    ['as a new file', () => creating('b/../../../outside/new'), 1],
    ['by an absolute name', (project) => creating(project.path('outside/new')), 0],
    ['through a link in the tree', () => patchOf('out/a.txt', 'one', 'two'), 1],
    [
      'as the end of a rename',
      () => 'diff --git a/x b/../../../outside/x\nrename from x\nrename to ../../../outside/x\n',
      1,
    ],
    [
      'through a link that it makes',
      () =>
        'diff --git a/new b/new\nnew file mode 120000\n--- /dev/null\n+++ b/new\n@@ -0,0 +1 @@\n+../../../outside\n' +
        `\\ No newline at end of file\n${creating('b/new/file')}`,
      1,
    ],
  ])('%s', async ([, patch, prefix], { project }) => {
    project.write({ 'lib/x': 'x\n', 'outside/a.txt': 'one\n', 'fixes/fix.diff': patch(project) });
    project.sh('ln -s "$PWD/outside" lib/out');
    expect(await runPatches(project, { prefix })).toFailWith(/fix.diff (is refused|does not apply)/);
    expect(project.tree('outside')).toEqual({ 'a.txt': 'one\n' });
    expect(patchedTree(project)).toEqual(project.tree('lib'));
  });
});

test.for([
  ['is cut short', '--- a/a.txt\n+++ b/a.txt\n@@ -1 +1,2 @@\n-0\n+1\n'],
  ['has more lines than it counts', `${step(1)}+2\n`],
  ['has more lines than it counts, after context', '--- a/a.txt\n+++ b/a.txt\n@@ -1 +1 @@\n-0\n+1\n x\n+2\n'],
  ['was quoted in a mail', step(1).replace(/^(?=.)/gm, '> ')],
  ['has an indented part', step(1) + patchOf('b.txt', 0, 1).replace(/^(?=.)/gm, '  ')],
])('a patch that %s is an error', async ([, patch], { project }) => {
  project.write({ 'lib/a.txt': '0\nx\n', 'lib/b.txt': '0\n', 'fixes/fix.diff': patch });
  expect(await runPatches(project)).toFailWith('fix.diff is damaged near its line');
});

test('patching keeps modes, leaves hard links and other files alone, and works in read-only folders', async ({
  project,
}) => {
  project.write({ 'up/src/a.txt': '0\n', 'fixes/fix.diff': patchOf('src/a.txt', 0, 1) });
  project.sh('cd up; ln src/a.txt twin; chmod 555 src/a.txt src; touch -d @1000000 twin; tar cf ../lib.tar *');
  expect(await runPatches(project, {}, { url: 'lib.tar' })).toSucceed();
  expect(project.sh('cd builder/build/lib; stat -c %a src src/a.txt; stat -c %Y twin; cat src/a.txt twin')).toBe(
    '555\n555\n1000000\n1\n0\n',
  );
});
