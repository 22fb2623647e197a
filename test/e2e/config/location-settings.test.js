import { expect } from 'vitest';
import { pathMatcher } from '../../../src/system/glob.ts';
import { prepareLib } from '../../rig/downloads.js';
import { test } from '../../rig/project.js';

test('each setting is refused where it makes no sense, all in one run, and no header value is shown', async ({
  project,
}) => {
  const [git, http] = ['git', 'http'].map((type) => ({ type, url: 'http://127.0.0.1:9/lib' }));
  const cases = [
    [{ ...git, sha512: 'a'.repeat(128) }, '<sha512> cannot check a git checkout'],
    [{ ...http, md5: 'a'.repeat(40) }, '<md5> is 32 hexadecimal digits'],
    [{ ...git, header: 'X-Key: sesame' }, '<header> is only for a download'],
    [{ ...http, header: 'Bearer sesame' }, '<header> is a name, a colon and a value'],
    [{ ...http, header: 'Range: bytes=0-1' }, 'Range is set by buildcreator'],
    [{ ...http, header: 'X-Key: $EMPTY' }, 'X-Key has no value'],
    [{ ...http, header: 'X-Key: $LINES' }, 'holds a line break'],
    [{ ...http, depth: 1 }, '<depth> is for the type git'],
    [{ ...git, depth: 0 }, '1 or more, not 0'],
    [{ ...git, exclude: '../docs' }, 'is not a path inside the tree'],
    [{ ...git, exclude: '**' }, 'would leave out everything'],
    [{ ...git, exclude: '!docs' }, 'cannot bring paths back'],
    [{ ...git, exclude: '[z-a]' }, 'runs backwards'],
  ];
  project.configure({ sources: cases.map(([source], index) => ({ name: `s${index}`, ...source })) });
  const run = await project.run('check', { env: { EMPTY: '', LINES: 'sesame\nHost: other' } });
  expect(run).toFailWith(...cases.map(([, message]) => message));
  expect(run.all).not.toContain('sesame');
});

test('a setting whose variable is empty counts as left out', async ({ project }) => {
  project.write({ 'lib/a.txt': '' });
  const source = { url: 'lib', depth: '$NONE', header: '$NONE', exclude: '$NONE', sha1: '$NONE' };
  expect(await prepareLib(project, source, { env: { NONE: '' } })).toSucceed();
});

test.for([
  ['docs', ['docs', 'docs/a/b'], ['docs2', 'src/docs']],
  ['*.pdf', ['a.pdf', '.pdf', 'a.pdf/b'], ['x/a.pdf', 'apdf']],
  ['**/*.pdf', ['a.pdf', 'x/.y/a.pdf'], ['a.pdf.txt']],
  ['a/**', ['a/b', 'a/b/c'], ['a', 'ab/c']],
  ['a/**/z', ['a/z', 'a/b/c/z'], ['a/bz']],
  ['{a,b*}/[x-z]?', ['a/x1', 'bc/z.'], ['c/x1', 'a/w1', 'a/x']],
  ['a[!b]c', ['axc'], ['abc', 'a/c']],
  ['c++ (old)\\*', ['c++ (old)*'], ['c++ (old)x', 'cc old']],
])('the glob %s', ([glob, matching, others]) => {
  expect([...matching, ...others].filter(pathMatcher([glob]))).toEqual(matching);
});
