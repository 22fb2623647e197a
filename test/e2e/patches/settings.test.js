import { describe, expect } from 'vitest';
import { configurePatches, numberedLines, patchedTree, runPatches, stampedFiles } from '../../rig/patching.js';
import { has, test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

describe('a patch that empties one file and deletes another', () => {
  const make = (project, diff) => {
    project.write({ 'lib/pkg/__init__.py': 'import legacy\n', 'lib/old.py': 'old\n', 'lib/core.py': 'core\n' });
    project.sh(`mkdir fixes; cp -R lib new; : > new/pkg/__init__.py; rm new/old.py
      TZ=UTC diff ${diff} lib new > fixes/fix.diff || [ $? = 1 ]`);
  };

  test.for(['-ruN', '-rcN'])('(diff %s) removes both, and warns of the first', async (diff, { project }) => {
    make(project, diff);
    const run = await runPatches(project);
    expect(run).toSucceed('fix.diff empties pkg/__init__.py, and', '<keepEmpty>');
    expect(patchedTree(project)).toEqual({ 'core.py': 'core\n' });
    expect((await runPatches(project, { keepEmpty: false })).stderr).toBe('');
    expect(patchedTree(project)).toEqual({ 'core.py': 'core\n' });
  });

  test.for(['-ruN', '-rcN'])('(diff %s) gives what patch gives under <keepEmpty>', async (diff, { project }) => {
    make(project, diff);
    expect((await runPatches(project, { keepEmpty: true })).stderr).toBe('');
    project.sh('patch -s -p1 -d lib < fixes/fix.diff; test -f lib/pkg/__init__.py');
    expect(patchedTree(project)).toEqual(project.tree('lib'));
  });
});

test('-v shows the offset of a hunk', async ({ project }) => {
  const diff = '--- a/a.txt\n+++ b/a.txt\n@@ -2,3 +2,3 @@\n line 4\n-line 5\n+five\n line 6\n';
  project.write({ 'lib/a.txt': numberedLines(9), 'fixes/fix.diff': diff });
  expect((await runPatches(project)).all).not.toContain('offset');
  expect(await project.run('-v')).toSucceed('fix.diff: a.txt: hunk 1 fits at line 4 (offset 2 lines)');
});

describe.skipIf(!has('git'))('-R in a series', () => {
  const VERSIONS = `mkdir fixes a; cd a; seq 30 > edited; seq 5 > removed; seq 100 200 > moved; echo x > tool; cd ..
    cp -R a b; cd b; sed -i s/^15$/fifteen/ edited; rm removed; seq 7 9 > added; cd ..`;
  const MORE = `cd b; mv moved renamed; chmod +x tool; printf '\\0\\1' > binary; cd ..`;

  test.for([
    ['-p1 -R', 'diff -ruN a b'],
    ['-Rp1', 'diff -rcN a b'],
    ['-R', `${MORE}; git diff --no-index --no-prefix --binary -M a b`],
  ])('%s takes back what %s made', async ([options, diff], { project }) => {
    project.sh(`${VERSIONS}; { ${diff}; } > fixes/fix.diff || [ $? = 1 ]`);
    project.write({ 'fixes/series': `fix.diff ${options}\n` });
    const run = await runPatches(project, {}, { url: 'b' });
    expect([run.status, run.stderr]).toEqual([0, '']);
    expect(patchedTree(project)).toEqual(project.tree('a'));
    expect(await runPatches(project, {}, { url: 'a' })).toFailWith('has -R in the series, but is not applied');
  });
});

describe('a series and a patch that were saved in another way', () => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const crlf = (text) => text.replaceAll('\n', '\r\n');
  const write = (project, series, patch = series) =>
    project.write({
      'lib/a.txt': 'café\n',
      'lib/b.txt': 'one\n',
      'fixes/series': series('a-first.diff -p1\n# the other\nb.diff\n'),
      'fixes/a-first.diff': patch(patchOf('a.txt', 'café', 'thé')),
      'fixes/b.diff': patch(patchOf('b.txt', 'one', 'two')),
    });

  test.for([
    ['UTF-16 with CRLF', (text) => utf16(`\ufeff${crlf(text)}`)],
    ['big-endian UTF-16', (text) => utf16(`\ufeff${text}`).swap16()],
    ['UTF-16 without a mark', utf16],
    ['UTF-8 with a mark', (text) => `\ufeff${crlf(text)}`],
    ['CR', (text) => text.replaceAll('\n', '\r')],
    ['CR CR LF', (text) => crlf(crlf(text))],
  ])('as %s read like clean ones', async ([, save], { project }) => {
    write(project, save);
    expect(await runPatches(project)).toSucceed();
    expect(['a', 'b'].map((name) => project.read(`builder/build/lib/${name}.txt`))).toEqual(['thé\n', 'two\n']);
  });

  test.for([
    ['UTF-32', (text) => Buffer.from(Uint32Array.from(`\ufeff${text}`, (char) => char.codePointAt(0)).buffer)],
    ['UTF-16 added to UTF-8', (text) => Buffer.concat([Buffer.from(text), utf16(text)])],
    ['UTF-8 added to UTF-16', (text) => Buffer.concat([utf16(`\ufeff${text}`), Buffer.from(text)])],
  ])('as %s are refused for that', async ([, save], { project }) => {
    write(project, save, String);
    expect(await runPatches(project)).toFailWith('the series of fixes is UTF-32, or only partly UTF-16');
    write(project, String, save);
    expect(await runPatches(project)).toFailWith('a-first.diff is UTF-32, or only partly UTF-16');
  });
});

describe.skipIf(!has('git'))("a patch set's <exclude>", () => {
  /** Upstream's commit changes tests and a picture, which its tarball does not have. */
  const COMMIT = `mkdir -p a/{src,tests} fixes; echo 1 | tee a/src/x.c a/Makefile a/tests/Makefile; printf '\\0' > a/logo.png
    cp -R a b; echo 2 | tee b/src/x.c b/tests/{Makefile,new.c} b/NEWS; printf '\\0\\1' > b/logo.png
    cp -R a lib; rm -r lib/tests lib/logo.png`;
  const exclude = ['tests/**', '**/*.png'];

  test.for(['git diff --no-index --no-prefix', 'diff -ruN'])('skips those changes of %s', async (diff, { project }) => {
    project.sh(`${COMMIT}; ${diff} a b > fixes/fix.diff || [ $? = 1 ]`);
    expect(await runPatches(project, { exclude: exclude[0] })).toFailWith('does not carry', 'logo.png');
    configurePatches(project, { exclude });
    const run = await project.run('-v');
    expect(run).toSucceed('<exclude> tests/** skips tests/Makefile, tests/new.c');
    expect(run.stderr).toBe('');
    project.sh(`cd lib; git apply --exclude='tests/*' --exclude='*.png' ../fixes/fix.diff`);
    expect(patchedTree(project)).toEqual(project.tree('lib'));
    expect(stampedFiles(project)).toHaveLength(1);
  });

  test('warns of a glob that matches nothing, and refuses half a rename', async ({ project }) => {
    project.write({ 'lib/a.txt': '1\n', 'fixes/fix.diff': patchOf('a.txt', 1, 2) });
    expect(await runPatches(project, { exclude: 'a/a.txt' })).toSucceed('a/a.txt matches nothing that fixes changes');
    expect(patchedTree(project)).toEqual({ 'a.txt': '2\n' });
    project.write({ 'fixes/fix.diff': 'diff --git a/a.txt b/b.txt\nrename from a.txt\nrename to b.txt\n' });
    expect(await runPatches(project, { exclude: 'a.txt' })).toFailWith('matches only one of the two');
  });

  test('is suggested where the source excludes a file that the set changes', async ({ project }) => {
    project.write({ 'lib/a.txt': '1\n', 'lib/docs/b.txt': '1\n' });
    project.write({ 'fixes/fix.diff': patchOf('a.txt', 1, 2) + patchOf('docs/b.txt', 1, 2) });
    expect(await runPatches(project, {}, { exclude: 'docs' })).toFailWith('give fixes the same <exclude>');
    expect(await runPatches(project, { exclude: 'docs' }, { exclude: 'docs' })).toSucceed();
    expect(patchedTree(project)).toEqual({ 'a.txt': '2\n' });
  });
});

test.skipIf(!has('make'))(
  'in an archive from the future, make redoes what a patch touches and no more',
  async ({ project }) => {
    project.write({
      'top/Makefile': 'all: a.out b.out\n%.out: %.in\n\tcp $< $@\n',
      ...Object.fromEntries(['a.in', 'b.in', 'a.out', 'b.out'].map((name) => [`top/${name}`, `shipped ${name}\n`])),
      'fix.diff': patchOf('a.in', 'shipped a.in', 'patched'),
    });
    project.sh("touch -d '5 hours' top/*; touch -d '6 hours' top/*.out; tar czf top.tgz top");
    project.configure({
      sources: [{ name: 'lib', url: 'top.tgz', strip: 1 }],
      patches: [{ name: 'fix', url: 'fix.diff', source: 'lib' }],
      builds: [{ name: 'app', sources: 'lib', release: 'make -s -C $lib 2> $release/log; cp $lib/*.out $release' }],
    });
    expect(await project.run()).toSucceed('dated in the future');
    expect(project.tree('builder/release/app')).toMatchObject({
      'a.out': 'patched\n',
      'b.out': 'shipped b.out\n',
      log: '',
    });
  },
);
