import fc from 'fast-check';
import { expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { newProject, sha256, test } from '../../rig/project.js';
import { ran, smallProject } from '../../rig/small-project.js';
import { patchOf } from '../../rig/xml.js';

const APP = 'builder/release/app/app.txt';
const BOTH = ['build', 'release'];

/** The scripts that an incremental run ran. */
async function redone(project, ...args) {
  ran(project);
  expect(await project.run('--incremental', ...args)).toSucceed();
  return ran(project);
}

test('a comment or a touched file redoes nothing, even after a plain full', async ({ project }) => {
  smallProject(project);
  expect(await project.run()).toSucceed();
  project.write({ 'build.config': `<!-- a note -->\n\n${project.read('build.config')}` });
  project.sh('touch lib/a.txt fixes/01.diff builder/release/app/app.txt');
  expect(await redone(project)).toEqual([]);
  expect(await project.run('why')).toSucceed('app: up to date');
});

test('an edit that keeps the size and the time is still seen', async ({ project }) => {
  smallProject(project, { patches: [] });
  await redone(project);
  project.sh('cp -p lib/a.txt old; echo eno > lib/a.txt; touch -r old lib/a.txt');
  expect([await redone(project), project.read(APP)]).toEqual([BOTH, '1 eno\n']);
});

test('why names the input that changed, and runs nothing', async ({ project }) => {
  project.write({ 'pack.sh': '1' });
  smallProject(project, { build: { files: '*.sh', env: 'CC' } });
  await redone(project);
  project.write({ 'fixes/01.diff': patchOf('a.txt', 'one', 'three'), 'pack.sh': '2' });
  const before = project.tree('.');
  const stdout = await project.stdoutOf('why', 'app', '--json', '-D', 'version=2', { env: { CC: 'clang' } });
  const reasons = [
    'patch fixes/01.diff changed',
    'variable version changed from "1" to "2"',
    'file pack.sh changed',
    'environment variable CC is new',
  ];
  expect(JSON.parse(stdout)).toEqual({ groups: [{ builds: ['app'], action: 'redo', reasons }] });
  expect(project.tree('.')).toEqual(before);
});

test('a change redoes only the groups that it reaches', async ({ project }) => {
  project.write({ 'x/a': '1', 'y/a': '1' });
  const build = (name, rest) => ({ name, release: `echo ${name} >> ran`, ...rest });
  project.configure({
    sources: ['x', 'y'].map((name) => ({ name, url: name })),
    builds: [
      build('a', { sources: 'x' }),
      build('b', { sources: 'x' }),
      build('c', { sources: 'y' }),
      build('d', { builds: 'c' }),
    ],
  });
  expect(await redone(project)).toEqual(['a', 'b', 'c', 'd']);
  project.write({ 'x/a': '2' });
  expect(await redone(project)).toEqual(['a', 'b']);
  project.write({ 'y/a': '2' });
  expect(await project.run('why', 'd')).toSucceed('source y changed', 'the release of c has to be made first');
  expect(await redone(project)).toEqual(['c', 'd']);
});

test('a result seen before is restored: after a switch back, after clean, and in another checkout', async ({
  project,
}) => {
  smallProject(project);
  await redone(project);
  const first = project.tree('builder/release');
  await redone(project, '-D', 'version=2');
  expect(await project.run('why')).toSucceed('would be restored');
  expect([await redone(project), project.tree('builder/release')]).toEqual([[], first]);
  expect(await project.run('clean')).toSucceed();
  expect([await redone(project), project.tree('builder/release')]).toEqual([[], first]);
  const other = project.sibling('other');
  smallProject(other);
  expect([
    await redone(other, '--cache-dir', `${project.home}/.cache/buildcreator`),
    other.tree('builder/release'),
  ]).toEqual([[], first]);
  // Its trees were never built, and its records are known to be ours.
  expect(await other.run('release')).toSucceed();
  expect(ran(other)).toEqual(BOTH);
  expect(await other.run('verify', 'builder/release/app')).toSucceed();
});

test('a release folder that was changed is put right', async ({ project }) => {
  smallProject(project);
  await redone(project);
  const first = project.tree('builder/release');
  for (const change of [`echo x >> ${APP}`, `rm ${APP}`, `chmod +x ${APP}`, 'touch builder/release/app/extra']) {
    project.sh(change);
    expect([await redone(project), project.tree('builder/release')]).toEqual([[], first]);
  }
});

test.for(['blobs', 'entries'])('damage to the %s of the cache is a miss, and is mended', async (part, { project }) => {
  smallProject(project);
  await redone(project, '--cache-dir', 'cache');
  project.sh(`find cache/v1/${part} -type f | while read file; do tr 'a-y' 'b-z' < "$file" > x; mv x "$file"; done`);
  expect(await project.run('clean')).toSucceed();
  expect([await redone(project, '--cache-dir', 'cache'), project.read(APP)]).toEqual([BOTH, '1 two\n']);
  expect(await project.run('clean')).toSucceed();
  expect([await redone(project, '--cache-dir', 'cache'), project.read(APP)]).toEqual([[], '1 two\n']);
});

test('a cache that cannot be written is a warning', async ({ project }) => {
  smallProject(project);
  expect(await project.run('--incremental', '--cache-dir', 'lib/a.txt/cache')).toSucceed(
    'could not be put in the cache',
  );
});

test('a failed run, an -i run and a hand-edited tree never enter the cache', async ({ project }) => {
  smallProject(project, { build: { release: 'echo release >> ran; cp $lib/out $release/app.txt; test ! -e broken' } });
  project.write({ broken: '' });
  expect(await project.run('--incremental')).toFailWith('release script');
  project.sh('rm broken');
  expect(await redone(project, '-i')).toEqual(BOTH);
  project.write({ 'builder/build/lib/a.txt': 'edited\n' });
  expect(await project.run('build')).toSucceed();
  expect(await project.run('release')).toSucceed();
  expect(project.read(APP)).toBe('1 edited\n');
  expect([await redone(project), project.read(APP)]).toEqual([BOTH, '1 two\n']);
});

test('a result is not kept if a declared file changed while it was made', async ({ project }) => {
  project.write({ notes: '1' });
  smallProject(project, { build: { files: 'notes', build: 'cp notes $lib/out; echo 2 > notes' } });
  expect(await project.run('--incremental')).toSucceed('changed while it ran');
  await redone(project);
  expect(project.read(APP)).toBe('2\n');
});

test('the cache keeps to its limit by dropping what was used longest ago', async ({ project }) => {
  smallProject(project, { build: { release: 'echo release >> ran; head -c 100000 /dev/urandom > $release/big' } });
  const version = (number) =>
    redone(project, '--cache-dir', 'cache', '--cache-size', '250K', '-D', `version=${number}`);
  for (const number of [1, 2]) await version(number);
  expect(await version(1)).toEqual([]);
  await version(3);
  expect(Number(project.sh('find cache -type f -exec cat {} + | wc -c'))).toBeLessThan(250 * 1024);
  expect([await version(1), await version(2)]).toEqual([[], BOTH]);
});

test('checkouts that fill and trim one cache at once all get the right release', async ({ project }) => {
  const checkouts = [1, 2, 3, 4].map((number) => project.sibling(`checkout ${number}`));
  await Promise.all(
    checkouts.map(async (checkout) => {
      smallProject(checkout);
      for (const version of [1, 2, 1]) {
        await redone(checkout, '--cache-dir', project.path('cache'), '--cache-size', '8K', '-D', `version=${version}`);
        expect(checkout.read(APP)).toBe(`${version} two\n`);
      }
    }),
  );
});

test('a download with a sha256 is shared between checkouts', async ({ project }) => {
  const { url, requests } = await serveHttp({ '/a.txt': 'one\n' });
  for (const [checkout, ...flags] of [[project], [project.sibling('other'), '--offline']]) {
    smallProject(checkout, { sources: [{ name: 'lib', type: 'http', url: `${url}/a.txt`, sha256: sha256('one\n') }] });
    await redone(checkout, '--cache-dir', project.path('cache'), ...flags);
    expect(checkout.read('builder/src/lib/a.txt')).toBe('one\n');
  }
  expect(requests).toHaveLength(1);
});

test('after any edit, full --incremental gives what full gives', async () => {
  const start = {
    x: 0,
    y: 0,
    mode: 0,
    patch: 0,
    secondSet: 0,
    variable: 0,
    script: 0,
    file: 0,
    env: 0,
    isolated: 0,
    order: 0,
  };
  const lay = (project, state) => {
    project.write({
      'x/a.txt': 'one\n',
      'x/b.txt': `${state.x}\n`,
      'y/a.txt': `${state.y}\n`,
      'p1.diff': patchOf('a.txt', 'one', `v${state.patch}`),
      'p2.diff': patchOf('a.txt', state.y, 'patched'),
      'notes.txt': `${state.file}`,
    });
    project.sh(`chmod ${state.mode % 2 ? '+x' : '-x'} x/b.txt`);
    const shared = [
      {
        name: 'a',
        sources: 'x',
        build: `echo a${state.script} $v >> $x/b.txt`,
        release: 'cp -p $x/* $release; $writeVersions($release/stamp)',
      },
      {
        name: 'b',
        sources: 'x',
        isolated: state.isolated % 2 === 1,
        files: '*.txt',
        build: 'cat notes.txt >> $x/b.txt',
        release: 'cp -p $x/b.txt $release',
      },
    ];
    project.configure({
      environment: { v: state.variable },
      sources: ['x', 'y'].map((name) => ({ name, url: name })),
      patches: [
        { name: 'p1', url: 'p1.diff', source: 'x' },
        ...(state.secondSet % 2 ? [{ name: 'p2', url: 'p2.diff', source: 'y' }] : []),
      ],
      builds: [
        ...(state.order % 2 ? shared.reverse() : shared),
        {
          name: 'c',
          sources: 'y',
          builds: 'b',
          env: 'FLAVOUR',
          release: 'mkdir $release/c; cat $y/a.txt $releaseOf(b)/b.txt > $release/c/all$FLAVOUR',
          archive: { from: '$release/c', to: '$release/c.zip' },
        },
      ],
    });
    return { env: { FLAVOUR: String(state.env) } };
  };
  const edit = fc.record({
    name: fc.constantFrom(...Object.keys(start)),
    value: fc.nat(2),
    between: fc.constantFrom([], [], [], ['clean', 'a'], ['build', 'b'], ['full', 'a', '--incremental'], ['distclean']),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(edit, { minLength: 8, maxLength: 8 }), async (edits) => {
      const project = newProject();
      const plain = project.sibling('plain');
      const state = { ...start };
      try {
        expect(await project.run('--incremental', lay(project, state))).toSucceed();
        for (const { name, value, between } of edits) {
          if (between.length > 0) expect(await project.run(...between, lay(project, state))).toSucceed();
          state[name] = value === state[name] ? (value + 1) % 3 : value;
          const runs = await Promise.all([
            project.run('--incremental', lay(project, state)),
            plain.run(lay(plain, state)),
          ]);
          for (const run of runs) expect(run).toSucceed();
          expect(project.tree('builder/release')).toEqual(plain.tree('builder/release'));
        }
      } finally {
        project.close();
      }
    }),
    { seed: 2008, numRuns: 3, endOnFailure: true },
  );
});

test('a declared folder counts by its links, folders and modes, and by what its links lead to', async ({ project }) => {
  smallProject(project, {
    build: { files: 'tools', release: 'echo release >> ran; cp -RP tools $release; cat tools/out > $release/read' },
  });
  project.sh('mkdir tools; echo 1 | tee tools/a tools/b > outside; ln -s a tools/link; ln -s ../outside tools/out');
  await redone(project);
  for (const edit of [
    'mkdir tools/empty',
    'ln -sf b tools/link',
    'rm tools/link; cp tools/b tools/link',
    'chmod 600 tools/a',
    'echo 2 > outside',
  ]) {
    project.sh(edit);
    expect(await redone(project), edit).toEqual(BOTH);
  }
  project.sh('ln -s a tools/last');
  await redone(project);
  expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
  const other = project.sibling('other');
  expect(await other.run('rebuild', '../source.tar')).toSucceed('identical');
  expect(other.tree('builder/release/app/tools')).toEqual(project.tree('tools'));
});

test('an archive outside the release folder draws a warning, and is always made again', async ({ project }) => {
  smallProject(project, { build: { archive: { from: '$lib', to: 'app.tgz' } } });
  expect(await project.run('--incremental')).toSucceed('app.tgz is outside the release folder');
  project.sh('rm app.tgz');
  expect([await redone(project), project.exists('app.tgz')]).toEqual([BOTH, true]);
});

test('a folder of the project that an archive packs is an input', async ({ project }) => {
  project.configure({ builds: [{ name: 'app', archive: { from: 'docs', to: '$release/docs.tar' } }] });
  for (const text of ['old', 'new']) {
    project.write({ 'docs/manual': text });
    expect(await project.run('--incremental')).toSucceed('to be redone');
    expect(await project.run('--incremental')).toSucceed('up to date');
    expect(project.sh('tar xOf builder/release/app/docs.tar docs/manual')).toBe(text);
  }
});

test('one that the script makes is kept, and restored in a new checkout', async ({ project }) => {
  const other = project.sibling('other');
  const build = {
    name: 'app',
    release: 'mkdir -p out; echo 1 >out/f',
    archive: { from: 'out', to: '$release/out.tar' },
  };
  for (const [each, note] of [
    [project, 'to be redone'],
    [project, 'up to date'],
    [other, 'restored'],
  ]) {
    each.configure({ builds: [build] });
    expect(await each.run('--incremental', '--cache-dir', '../cache')).toSucceed(note);
  }
});

test('in a new checkout, why follows a restore into the builds that need it, and does not guess', async ({
  project,
}) => {
  const other = project.sibling('other');
  const configure = (each, text) =>
    each.configure({
      builds: [
        { name: 'base', release: `echo ${text} >$release/f` },
        { name: 'top', builds: 'base', release: 'true' },
      ],
    });
  const why = async () => JSON.parse(await other.stdoutOf('why', '--json', '--cache-dir', '../cache')).groups;
  for (const each of [project, other]) configure(each, 'one');
  expect(await project.run('--incremental', '--cache-dir', '../cache')).toSucceed();
  expect((await why()).map(({ action }) => action)).toEqual(['restore', 'restore']);
  configure(other, 'two');
  expect((await why()).map(({ action, isUncertain }) => [action, isUncertain])).toEqual([
    ['redo', undefined],
    ['redo', true],
  ]);
});
