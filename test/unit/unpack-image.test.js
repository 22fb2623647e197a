import fs from 'node:fs';
import fc from 'fast-check';
import { expect } from 'vitest';
import { BuildError } from '../../src/events/error.js';
import { jobFor, stepName } from '../../src/events/job.js';
import { unpackImage } from '../../src/stages/tree/unpack-image.js';
import { paxOf, tarOf } from '../rig/archives.js';
import { has, test } from '../rig/project.js';
import { MARKER, smallRoot } from '../rig/small-root.js';

const job = jobFor(stepName('prepare', 'tools'), () => {}, new AbortController().signal, 'test');
const SOURCE = { kind: 'source', name: 'tools', definition: { type: 'file' }, excludes: [], patchSets: [] };
const unpack = (project, settings) =>
  unpackImage(job, { ...SOURCE, ...settings }, project.path('pristine'), project.path('root'));

function unpackTar(project, members, settings) {
  project.write({ 'pristine/root.tar': Buffer.isBuffer(members) ? members : tarOf(members) });
  return unpack(project, settings);
}

const listing = (project, format, folder = 'root') =>
  project.sh(`find ${folder} -mindepth 1 -printf '%P ${format}\\n' | LC_ALL=C sort`).trimEnd().split('\n');

test.runIf(has('xz', 'zstd', 'bzip2')).for(['cat', 'gzip -1', 'xz -0', 'zstd', 'bzip2 -1'])(
  'a tarball packed by %s gives what GNU tar gives',
  async (packer, { project }) => {
    project.sh(`mkdir -p pristine expected in/usr/bin; cd in; seq 100000 > usr/bin/a; ln usr/bin/a usr/bin/b
      ln -s /usr/bin/a link; touch $'caf\\xe9' ${'long'.repeat(40)}; touch -d @1234.5 usr usr/bin/a
      tar --format=posix -cf ../root.tar .; cd ..; ${packer} < root.tar > pristine/download; tar -xpf root.tar -C expected`);
    await unpack(project);
    project.sh('diff -r --no-dereference root expected');
    const format = '%y %m %n %Ts %l';
    expect(listing(project, format)).toEqual(listing(project, format, 'expected'));
    expect(project.list('.')).toEqual(['expected', 'in', 'pristine', 'root', 'root.tar']);
  },
);

test.runIf(has('bwrap'))('the small root runs its own programs', async ({ project }) => {
  smallRoot(project, { file: 'pristine/root.tar' });
  await unpack(project);
  expect(project.sh(`bwrap --unshare-user --ro-bind root / /bin/sh -c '/bin/cat /etc/marker-link'`)).toBe(
    `${MARKER}\n`,
  );
});

test('devices and setuid are dropped, and the owner can read every file and write every folder', async ({
  project,
}) => {
  await unpackTar(project, [
    { path: 'dev/null', type: '3' },
    { path: 'dev/again', type: '1', target: 'dev/null' },
    { path: 'pipe', type: '6' },
    { path: 'closed', type: '5', mode: 0o555 },
    { path: 'closed/su', mode: 0o6755 },
    { path: 'shadow', mode: 0 },
    { path: 'tmp', type: '5', mode: 0o1777 },
  ]);
  expect(listing(project, '%m %Ts')).toEqual([
    'closed 755 1000000000',
    'closed/su 755 1000000000',
    'dev 755 0',
    'shadow 400 1000000000',
    'tmp 1777 1000000000',
  ]);
});

test('a link is followed inside the root, and a file replaces a link or a hard link', async ({ project }) => {
  await unpackTar(project, [
    { path: 'lib', type: '2', target: '/usr/lib' },
    { path: 'up', type: '2', target: '../../..' },
    { path: 'lib/a', content: 'a' },
    { path: 'up/b', type: '1', target: '/lib/a' },
    { path: '../c', type: '2', target: 'b' },
    { path: 'c', content: 'c' },
    { path: 'usr/lib/a', content: 'new' },
    { path: '.wh.b', content: 'no whiteout outside a layer' },
  ]);
  expect(project.tree('root')).toEqual({
    '.wh.b': 'no whiteout outside a layer',
    b: 'a',
    c: 'c',
    lib: '-> /usr/lib',
    up: '-> ../../..',
    'usr/': '',
    'usr/lib/': '',
    'usr/lib/a': 'new',
  });
});

test('no tarball changes or links to anything outside the root', async ({ project }) => {
  project.write({ 'beside/a': 'mine' });
  const state = () => project.sh(`ls; find beside -printf '%p %m %n %s %T@\\n'`);
  project.write({ 'pristine/root.tar': '' });
  const before = state();
  const path = fc.array(fc.constantFrom('a', 'a', 'b', '..', 'beside'), { minLength: 1, maxLength: 3 });
  const target = fc.constantFrom('..', '../beside', '../beside/a', 'a', 'a/a', project.path('beside'), project.dir);
  const member = fc.oneof(
    fc.record({
      path: path.map((names) => names.join('/')),
      type: fc.constantFrom('0', '5'),
      mode: fc.constant(0o700),
    }),
    fc.record({ path: fc.constantFrom('a', 'b', 'a/b'), type: fc.constantFrom('1', '2', '2'), target }),
  );
  let unpacked = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(member, { minLength: 2, maxLength: 6 }), async (members) => {
      await unpackTar(project, members).then(
        () => unpacked++,
        (error) => expect(error).toBeInstanceOf(BuildError),
      );
      expect(fs.statSync(project.path('beside/a')).nlink).toBe(1);
      fs.rmSync(project.path('root'), { recursive: true, force: true });
      expect(state()).toBe(before);
    }),
    { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 150) },
  );
  expect(unpacked).toBeGreaterThan(30);
});

test('<strip> and <exclude> apply, and links are read from the stripped root', async ({ project }) => {
  const members = [
    { path: './', type: '5' },
    { path: './fs/bin', type: '2', target: '/usr/bin' },
    { path: './fs/doc/a', content: 'a' },
    { path: './fs/bin/a', type: '1', target: './fs/doc/a' },
  ];
  await unpackTar(project, members, { strip: { count: 1 }, excludes: ['doc'] });
  expect(project.tree('root')).toEqual({ bin: '-> /usr/bin', 'usr/': '', 'usr/bin/': '', 'usr/bin/a': 'a' });
});

test('a folder is copied without .git, with modes that no umask changes', async ({ project }) => {
  project.sh(`umask 077; mkdir -p pristine/{bin,.git}; cd pristine; echo a > bin/a; chmod u+x bin/a; echo b > b.tar
    ln -s /bin/a link; touch -h -d @5 bin bin/a b.tar link`);
  await unpack(project);
  expect(listing(project, '%m %Ts')).toEqual(['b.tar 644 5', 'bin 755 5', 'bin/a 755 5', 'link 777 5']);
  expect(project.tree('root')).toEqual(project.tree('pristine'));
});

const TWO = tarOf([{ path: 'a', content: 'x'.repeat(600) }, { path: 'b' }]);
test.for([
  ['cut in a file', TWO.subarray(0, 700), {}, /ends too early/],
  ['cut between files', TWO.subarray(0, 1536), {}, /ends too early/],
  ['cut in a header', TWO.subarray(0, 1600), {}, /ends too early/],
  ['that is none', Buffer.from('text'), {}, /root.tar is not a tarball/],
  ['over <maxSize>', TWO, { maxSize: 1000 }, /unpacks to more than/],
  ['with too large a <strip>', TWO, { strip: { count: 1 } }, /would drop a from tools/],
  ['with two top folders', [{ path: 'a/x' }, { path: 'b/x' }], { strip: { count: 1 } }, /would drop b\/x/],
  ['with patches', TWO, { patchSets: [{}] }, /it has patches/],
  ['with a <path>', TWO, { path: { text: 'a' } }, /it has a <path>/],
  ['that is to stay packed', TWO, { extract: false }, /<extract> is false/],
  ['from docker save', [{ path: 'manifest.json' }], {}, /holds layers/],
  ['with a hard link to nothing', [{ path: 'a', type: '1', target: 'b' }], {}, /hard link to \/b/],
  ['with a circle of links', [{ path: 'a', type: '2', target: 'a' }, { path: 'a/b' }], {}, /circle of links/],
  [
    'with a sparse file',
    [{ path: 'x', type: 'x', content: paxOf({ 'GNU.sparse.realsize': 9 }) }, { path: 'a' }],
    {},
    /sparse format/,
  ],
])('a tarball %s is refused, and leaves nothing', async ([, members, settings, message], { project }) => {
  await expect(unpackTar(project, members, settings)).rejects.toThrow(message);
  expect(project.list('.')).toEqual(['pristine']);
});
