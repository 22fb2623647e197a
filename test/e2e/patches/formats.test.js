import { describe, expect } from 'vitest';
import { numberedLines, patchedTree, runPatches } from '../../rig/patching.js';
import { has, test } from '../../rig/project.js';

const crlf = (text) => text.replaceAll('\n', '\r\n');

describe('line ends', () => {
  const [before, after] = ['one\ntwo\nthree\n', 'one\n2\n2.5\nthree\n'];
  const diff = (project, options, from, to) => {
    project.write({ 'a/f': from, 'b/f': to });
    return project.sh(`diff ${options} a/f b/f || true`);
  };

  describe.for(['-u', '-c'])('with diff %s', (options) => {
    test('a patch saved with CRLF applies to an LF file, which stays LF', async ({ project }) => {
      project.write({ 'lib/f': before, 'fixes/1': crlf(diff(project, options, before, after)) });
      expect(await runPatches(project)).toSucceed();
      expect(patchedTree(project)).toEqual({ f: after });
    });

    test('a patch of CRLF files applies to an LF file, which stays LF', async ({ project }) => {
      project.write({ 'lib/f': before, 'fixes/1': diff(project, options, crlf(before), crlf(after)) });
      expect(await runPatches(project)).toSucceed();
      expect(patchedTree(project)).toEqual({ f: after });
    });

    test('an LF patch applies to a CRLF file, which stays CRLF', async ({ project }) => {
      project.write({ 'lib/f': crlf(before), 'fixes/1': diff(project, options, before, after) });
      expect(await runPatches(project)).toSucceed();
      expect(patchedTree(project)).toEqual({ f: crlf(after) });
    });
  });

  test.for([
    ['a patch may change the line ends on purpose', crlf(before), before, crlf(before), before],
    ['a file of mixed ends keeps each', before, after, 'one\ntwo\r\nthree\n', 'one\n2\r\n2.5\r\nthree\n'],
    ['a last line without an end gets none', 'one\ntwo', 'one\ntwo\nthree', 'one\r\ntwo', 'one\r\ntwo\r\nthree'],
    ['a CRLF patch that only has an unended line', 'one', 'one\r\ntwo\r\n', 'one', 'one\r\ntwo\r\n'],
  ])('%s', async ([, from, to, file, result], { project }) => {
    project.write({ 'lib/f': file, 'fixes/1': diff(project, '-u', from, to) });
    expect(await runPatches(project)).toSucceed();
    expect(patchedTree(project)).toEqual({ f: result });
  });

  test('a patch saved as UTF-16 applies', async ({ project }) => {
    const patch = Buffer.from(`\ufeff${crlf(diff(project, '-u', before, after))}`, 'utf16le');
    project.write({ 'lib/f': before, 'fixes/1': patch });
    expect(await runPatches(project)).toSucceed();
    expect(patchedTree(project)).toEqual({ f: after });
  });
});

const UPSTREAM = {
  'lib/main.c': numberedLines(20),
  'lib/old name.txt': numberedLines(30),
  'lib/doc/only.txt': 'gone\n',
  'lib/run.sh': 'echo run\n',
  'lib/café.txt': Buffer.from('caf\xe9\n', 'latin1'),
  'lib/logo.png': Buffer.from([0, 1, 2, 255, 0]),
};
const TEXT_EDITS = `sed -i 's/^line 2$/-- two/; s/^line 18$/++ late/' main.c; printf 'no end' >>main.c
  echo more >>'old name.txt'; echo more >>café.txt; mkdir -p new/deep; echo new >new/deep/file`;

describe('diff', () => {
  test.for(['-u', '-U0', '-c', '-C1', '-up', '-cp', '-u --suppress-blank-empty'])(
    '%s gives the edited tree',
    async (options, { project }) => {
      project.write({ ...UPSTREAM, 'lib/blank': 'a\n\nb\n\n' });
      project.sh(`cp -a lib b; (cd b; ${TEXT_EDITS}; rm -r doc; printf 'a\\n\\n\\nc\\n\\n' >blank)
        TZ=EST5 diff -rN ${options} lib b >fix.diff || true`);
      expect(await runPatches(project, { url: 'fix.diff' })).toSucceed();
      expect(patchedTree(project)).toEqual(project.tree('b'));
    },
  );

  test.for([
    ['a binary file', 'echo x >>logo.png', 'logo.png'],
    ['a folder that became a file', 'rm -r doc; echo x >doc', 'doc'],
  ])('that names %s without carrying it is an error', async ([, edit, name], { project }) => {
    project.write(UPSTREAM);
    project.sh(`cp -a lib b; (cd b; echo x >>main.c; ${edit}); diff -ru lib b >fix.diff || true`);
    expect(await runPatches(project, { url: 'fix.diff' })).toFailWith('a change that it does not carry', name);
  });

  test('without -N warns of the files that it leaves out', async ({ project }) => {
    project.write(UPSTREAM);
    project.sh('cp -a lib b; echo x >>b/main.c; echo x >b/new.c; diff -ru lib b >fix.diff || true');
    expect(await runPatches(project, { url: 'fix.diff' })).toSucceed('Only in b: new.c');
  });
});

describe.skipIf(!has('git'))('git', () => {
  /** Makes each edit a commit in the repository work, which starts as a copy of lib. */
  const commits = (project, ...edits) => {
    project.write(UPSTREAM);
    project.sh(`cp -a lib work; cd work; git init -q; git add .; git commit -qm start; git tag start
      ${edits.map((edit) => `${edit}\ngit add -A; git commit -qm edit -m "\${BODY-}"`).join('\n')}`);
  };
  const HISTORY = [
    `${TEXT_EDITS}; chmod +x run.sh; : >empty; ln -s main.c link`,
    `git mv 'old name.txt' 'doc/new näme.txt'; echo x >>'doc/new näme.txt'; printf '\\0new' >>logo.png; printf '\\0' >b.bin`,
    'cp main.c copy.c; echo x >>main.c; git mv logo.png doc/logo.png; ln -sf run.sh link; chmod -x run.sh; : >café.txt',
    'rm empty b.bin link; echo file >link; rm -r new; echo file >new; rm run.sh; mkdir run.sh; echo x >run.sh/x',
    'mv main.c swap; mv copy.c main.c; mv swap copy.c; printf "\\0" >>doc/logo.png; chmod +x doc/logo.png',
  ];

  test.for([
    ['format-patch', 'git format-patch -q -C -C -o ../fixes start'],
    ['format-patch into one mailbox', 'git format-patch -B -M --stdout start >../fixes/all.mbox'],
    ['diff', 'git diff --binary start >../fixes/all.diff'],
    ['diff --no-prefix', 'git diff --binary --no-prefix start >../fixes/all.diff'],
    ['log -p', 'git log -p --binary --reverse start.. >../fixes/all.diff'],
  ])('%s with renames, modes, links, empty and binary files gives the edited tree', async ([, make], { project }) => {
    commits(project, ...HISTORY);
    project.sh(`git init -q; mkdir fixes; cd work; ${make}`);
    expect(await runPatches(project)).toSucceed();
    expect(patchedTree(project)).toEqual(project.tree('work'));
  });

  test('a copy is of the file as it was before the commit, whatever lies between the two', async ({ project }) => {
    commits(project, 'cp main.c z.c; echo x >>main.c; printf "\\0" >new.bin; ln -sf main.c run.sh');
    project.sh('git -C work diff --binary -C start >fix.diff; grep -q "^copy from" fix.diff');
    expect(await runPatches(project, { url: 'fix.diff' })).toSucceed();
    expect(patchedTree(project)).toEqual(project.tree('work'));
  });

  test('a commit message may quote a diff, or the words of one', async ({ project }) => {
    project.env.BODY = 'It said:\n\nBinary files a and b differ\n\n  @@ -1 +1 @@\n  -a\n  +b';
    commits(project, 'echo x >>main.c', 'echo y >>main.c');
    project.sh('cd work; git format-patch -q --cover-letter -o ../fixes start');
    expect(await runPatches(project)).toSucceed('0000-cover-letter.patch in fixes holds no diff');
    expect(patchedTree(project)).toEqual(project.tree('work'));
  });

  test('a patch saved with CRLF applies, binary files and links too', async ({ project }) => {
    commits(project, ...HISTORY.slice(0, 2));
    project.sh(`cd work; git format-patch -q -o ../fixes start; sed -i 's/$/\\r/' ../fixes/*`);
    expect(await runPatches(project)).toSucceed();
    expect(patchedTree(project)).toEqual(project.tree('work'));
  });

  test('"Binary files differ" is an error', async ({ project }) => {
    commits(project, 'echo x >>main.c; echo x >>logo.png');
    project.sh('git -C work diff start >fix.diff');
    expect(await runPatches(project, { url: 'fix.diff' })).toFailWith(
      'does not carry',
      'logo.png',
      'git diff --binary',
    );
  });

  test('a binary change to a file that upstream has changed is an error', async ({ project }) => {
    commits(project, 'echo x >>logo.png');
    project.sh('git -C work diff --binary start >fix.diff; echo y >>lib/logo.png');
    expect(await runPatches(project, { url: 'fix.diff' })).toFailWith('does not apply', 'logo.png');
  });

  test.for([
    ['a rename', 'git mv main.c new.c'],
    ['a binary change', 'echo x >>logo.png'],
    ['a new link', 'ln -s main.c link'],
    ['a new empty file', ': >empty'],
  ])('%s that upstream has is an error', async ([, edit], { project }) => {
    commits(project, edit);
    project.sh('git -C work diff --binary start >fix.diff');
    expect(await runPatches(project, { url: 'fix.diff', prefix: 1 }, { url: 'work' })).toFailWith('already applied');
  });
});

describe.skipIf(!has('svn'))('svn diff', () => {
  const svnDiff = (project, edits, options = '') => {
    project.write({ ...UPSTREAM, 'lib/tool': 'x\n' });
    project.sh(`chmod +x lib/tool; svnadmin create repo; svn import -q -m start lib "file://$PWD/repo"
      svn checkout -q "file://$PWD/repo" work; cd work
      ${edits}
      svn add -q --force .; svn diff ${options} >../fix.diff`);
    return runPatches(project, { url: 'fix.diff' });
  };
  const EDITS = `${TEXT_EDITS}; svn rm -q doc; svn propset -q svn:executable on run.sh main.c; svn propdel -q svn:executable tool
    svn add -q new; svn propset -q svn:ignore x new; echo x >added.sh; chmod +x added.sh; svn propset -q svn:ignore '*.o' .; svn propset -q note '+x' café.txt`;

  test.for(['', '--git'])('%s gives the edited tree, with its svn:executable changes', async (options, { project }) => {
    expect(await svnDiff(project, EDITS, options)).toSucceed();
    expect(patchedTree(project)).toEqual(project.tree('work'));
  });

  test.skipIf(!has('git'))('--git carries binary files, empty files, moves and links', async ({ project }) => {
    const edits =
      'echo x >>logo.png; printf "\\0\\1" >new.bin; : >empty; svn mv -q main.c moved.c; ln -s run.sh link; echo x >>run.sh';
    expect(await svnDiff(project, edits, '--git --show-copies-as-adds')).toSucceed();
    expect(patchedTree(project)).toEqual(project.tree('work'));
  });

  test.for([
    ['a binary file', 'echo x >>logo.png', 'Cannot display'],
    ['an empty file', ': >empty', 'empty'],
    ['an empty file with a property', ': >empty; svn add -q empty; svn propset -q note x empty', 'empty'],
    ['a moved file', 'svn mv -q main.c moved.c', 'moved.c'],
    ['a link', 'ln -s main.c link', 'svn:special'],
  ])('that names %s without carrying it is an error', async ([, edit, text], { project }) => {
    expect(await svnDiff(project, `echo x >>run.sh; ${edit}`)).toFailWith('does not carry', text);
  });
});
