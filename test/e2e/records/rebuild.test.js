import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { has, test, TOP } from '../../rig/project.js';
import { smallProject } from '../../rig/small-project.js';

/** Releases, bundles, removes the project's inputs, and rebuilds in another folder. */
async function rebuilt(project, { flags = [], env, rebuildFlags = [] } = {}) {
  expect(await project.run(...flags, { env })).toSucceed();
  expect(await project.run('bundle', '-o', `${project.outside}/source.tgz`, ...flags, { env })).toSucceed();
  project.sh('mv "$PWD" "$PWD.gone"; mkdir "$PWD"');
  const other = project.sibling('another machine');
  return { other, run: await other.run('rebuild', '../source.tgz', ...rebuildFlags) };
}

test('the demo rebuilds bit for bit, records included', async ({ project }) => {
  project.sh('cd "$TOP" && cp -R build.config builds patches examples "$OLDPWD"', { TOP });
  const { other, run } = await rebuilt(project);
  expect(run).toSucceed('identical');
  expect(other.tree('builder/release')).toEqual(project.tree('../project.gone/builder/release'));
});

test('a bundle carries -D, declared files and variables, modes and times, and a config that lies elsewhere', async ({
  project,
}) => {
  const release =
    'cp -p $lib/* $release; sh tools/pack.sh > $release/packed; date -r $lib/old +%s > $release/time; echo $CC > $release/cc';
  smallProject(project, {
    environment: { version: '1', root: project.path('../work') },
    sources: [{ name: 'lib', url: '$UP/lib' }],
    build: { files: 'tools', env: 'CC', release, archive: { from: '$lib', to: '$release/lib.zip' } },
  });
  project.write({ 'tools/pack.sh': 'echo packed', 'lib/old': '' });
  project.sh('chmod 700 lib/old; touch -d 2001-01-01 lib/old; mv build.config ../outer.config');
  const { other, run } = await rebuilt(project, {
    flags: ['-c', '../outer.config', '-D', 'version=7'],
    env: { CC: 'tcc', UP: project.dir, SOURCE_DATE_EPOCH: '1234567890' },
  });
  expect(run).toSucceed('identical');
  expect(other.tree('project/builder/release/app')).toMatchObject({ out: '7 two\n', cc: 'tcc\n', packed: 'packed\n' });
});

test('builds that shared a tree, and needed releases, are rebuilt together', async ({ project }) => {
  smallProject(project, {
    builds: [
      { name: 'first', sources: 'lib', build: 'echo first >> $lib/a.txt' },
      { name: 'base', release: 'echo base > $release/b' },
      { name: 'app', sources: 'lib', builds: 'base', release: 'cat $lib/a.txt $releaseOf(base)/b > $release/all' },
      { name: 'unrelated', release: 'true' },
    ],
  });
  expect(await project.run()).toSucceed();
  expect(await project.run('bundle', 'app', '-o', '../source.tar')).toSucceed('first, base, app');
  const other = project.sibling('other');
  expect(await other.run('rebuild', '../source.tar')).toSucceed();
  expect([other.read('builder/release/app/all'), other.list('builder/release')]).toEqual([
    'two\nfirst\nbase\n',
    ['app', 'base', 'first'],
  ]);
});

test.skipIf(!has('zip'))('a rebuild that differs says where, inside archives too, and how', async ({ project }) => {
  const release = `cd $lib; touch -d 2001-01-01 a.txt out; cp -p out here; order='a.txt out' owner=0 level=1
    case $release in *another*) order='out a.txt' owner=5 level=9; echo new > here; touch -d 2001-01-01 here ;; esac
    tar cf $release/content.tar here a.txt; zip -qX $release/content.zip here a.txt; cp here $release
    tar cf $release/order.tar $order
    tar cf $release/owner.tar --owner=$owner out
    tar cf - out | gzip -n$level > $release/packing.tgz
    chmod 64$owner out; tar cf $release/mode.tar out
    touch -d 200$level-02-02 a.txt; tar cf $release/time.tar a.txt`;
  smallProject(project, { build: { release } });
  const { run } = await rebuilt(project);
  expect(run.status).toBe(1);
  expect(run.stdout.slice(run.stdout.indexOf('DIFFERENT')).split('\n').slice(1, -1)).toEqual([
    '  content.tar: differs in content',
    '    here: differs in content',
    '  content.zip: differs in content',
    '    here: differs in content',
    '  here: differs in content',
    '  mode.tar: differs only in mode',
    '    out: differs only in mode',
    '  order.tar: differs only in order',
    '  owner.tar: differs only in owner',
    '    out: differs only in owner',
    '  packing.tgz: differs only in packing',
    '  time.tar: differs only in time',
    '    a.txt: differs only in time',
  ]);
});

test('a secret that a script needs is left out, and is given again with -D', async ({ project }) => {
  smallProject(project, {
    environment: { version: '1', pass: 'a&b' },
    build: { build: 'test "$pass" = "$(printf "a\\46b")"; touch $lib/out' },
  });
  const { other, run } = await rebuilt(project);
  expect(run).toFailWith('build script');
  expect(run.stdout).toContain('does not hold the value of pass');
  expect(other.read('build.config')).toContain('<pass>***</pass>');
  expect(await project.sibling('third').run('rebuild', '../source.tgz', '-D', 'pass=a&b')).toSucceed('identical');
});

test('bundle refuses a release that its inputs did not make, and a file that holds a credential', async ({
  project,
}) => {
  smallProject(project, { environment: { version: '1', token: 'hunter2' } });
  const bundle = (...flags) => project.run('bundle', '-o', 'source.tgz', ...flags);
  expect(await bundle()).toFailWith('app has no release');
  expect(await project.run()).toSucceed();
  expect(await bundle('-D', 'version=2')).toFailWith('variable version changed');
  project.write({ 'lib/.env': 'TOKEN=hunter2' });
  expect(await bundle()).toFailWith('source lib changed');
  expect(await project.run()).toSucceed();
  expect(await bundle()).toFailWith('src/lib/.env holds a credential');
  project.write({ 'builder/release/app/app.txt': 'edited' });
  expect(await bundle()).toFailWith('has been changed');
  expect(project.exists('source.tgz')).toBe(false);
});

test('rebuild refuses a folder that is in use, a file that is no bundle, and a bundle that was altered', async ({
  project,
}) => {
  smallProject(project);
  expect(await project.run()).toSucceed();
  expect(await project.run('bundle', '-o', 'source.tar')).toSucceed();
  expect(await project.run('rebuild', 'source.tar')).toFailWith('run it in an empty folder');
  project.sh(
    'tar cf other.tar lib; tar xf source.tar; echo extra > source-bundle/src/lib/extra; tar cf altered.tar source-bundle; mkdir empty',
  );
  expect(await project.run('-C', 'empty', 'rebuild', 'other.tar')).toFailWith('not a whole source bundle');
  expect(await project.run('-C', 'empty', 'rebuild', 'altered.tar')).toFailWith('has been altered');
});

test.for([
  [1, 'a <sha512>', { note: { sha512: createHash('sha512').update('note').digest('hex') } }],
  [2, "a source's <exclude>", { lib: { exclude: 'docs' } }],
  [2, "a patch set's <exclude>", { fixes: { exclude: 'docs' } }],
  [2, '<keepEmpty>', { fixes: { keepEmpty: true } }],
])('a bundle is version %i with %s', async ([version, , { note, lib, fixes }], { project }) => {
  smallProject(project, {
    sources: [
      { name: 'lib', url: 'lib', ...lib },
      { name: 'note', url: 'note.txt', ...note },
    ],
    patches: [{ name: 'fixes', url: 'fixes', source: 'lib', prefix: 1, ...fixes }],
    build: { sources: ['lib', 'note'] },
  });
  project.write({ 'note.txt': 'note', 'lib/docs/manual': '' });
  expect((await rebuilt(project)).run).toSucceed('identical');
  expect(JSON.parse(project.sh('tar xOf ../source.tgz source-bundle/bundle.json')).formatVersion).toBe(version);
});

test('leaving credentials out changes no script, and a mention of one stays', async ({ project }) => {
  const release = `echo 'ftp://anonymous@example.org/ https://me:$PASSWORD@example.org $(cat ~/token)' > $release/README
    sh tools/upload.sh > $release/how`;
  smallProject(project, {
    environment: { version: '1', token: '$(cat ~/token)', 'db-password': 'hunter2', db: 'pg://me:hunter3@db/' },
    build: { files: 'tools', release },
  });
  project.write({
    'build.config': `${project.read('build.config')}<!-- <apiKey>hunter4</apiKey> https://me:hunter5@example.org -->`,
    'tools/upload.sh': "echo '$(cat ~/token)'",
  });
  project.sh('echo hunter6 > ~/token; cp -R ~ "../home of another machine"');
  const { other, run } = await rebuilt(project);
  expect(run).toSucceed('identical');
  expect(other.read('build.config')).toContain(release);
  expect(project.sh('tar xzOf ../source.tgz')).not.toContain('hunter');
});

test('a header that is written out is left out of the bundle', async ({ project }) => {
  const { url } = await serveHttp({ '/note.txt': 'note' });
  const header = ['Authorization: Bearer hunter2', 'Accept: text/plain'];
  project.configure({
    sources: [{ name: 'note', type: 'http', url: `${url}/note.txt`, header }],
    builds: [{ name: 'app', sources: 'note' }],
  });
  const { other, run } = await rebuilt(project);
  expect(run).toSucceed('identical');
  expect(other.read('build.config')).toContain('<header>Authorization: ***</header>\n<header>Accept: text/plain<');
});

test.for([
  ['a word that is also a password', 'echo needs postgres'],
  ['a login of its own', 'echo https://me:hunter2@example.org/'],
])('bundle refuses a script with %s, and names the line', async ([, line], { project }) => {
  smallProject(project, { environment: { password: 'postgres' }, build: { release: `true\n${line}` } });
  expect(await project.run()).toSucceed();
  const run = await project.run('bundle', '-o', 'source.tar');
  expect(run).toFailWith(`build.config:${project.lineOf(line)}: error: <script> spells out a credential`);
  expect([run.all.match(/postgres|hunter2/), project.exists('source.tar')]).toEqual([null, false]);
});

test('a -D value that holds a credential is named as withheld', async ({ project }) => {
  smallProject(project, { build: { release: 'echo "$note" > $release/note' } });
  const flags = ['-D', 'note=needs postgres', '-D', 'password=postgres'];
  const { run } = await rebuilt(project, { flags });
  expect([run.status, run.stdout]).toEqual([1, expect.stringContaining('does not hold the value of note')]);
  expect(await project.sibling('third').run('rebuild', '../source.tgz', ...flags)).toSucceed('identical');
});

test('a release that packs a folder which its script makes in the project is bundled and rebuilt', async ({
  project,
}) => {
  const archive = { from: 'dist', to: '$release/app.tar' };
  project.configure({ builds: [{ name: 'app', release: 'mkdir -p dist; echo one > dist/a', archive }] });
  expect((await rebuilt(project)).run).toSucceed('identical');
});

test('bundle warns of a packed folder that it lacks, until that is declared', async ({ project }) => {
  project.write({ 'docs/a.txt': 'one\n' });
  const build = { name: 'app', archive: { from: 'docs', to: '$release/docs.tar' } };
  project.configure({ builds: [build] });
  expect(await project.run()).toSucceed();
  expect(await project.run('bundle', '-o', '../source.tar')).toSucceed('add <file>docs</file>');
  project.configure({ builds: [{ ...build, files: 'docs' }] });
  expect((await rebuilt(project)).run).toSucceed('identical');
});

test('bundle names the files of a local source that <exclude> does not keep out of it', async ({ project }) => {
  project.write({ 'lib/a.txt': '', 'lib/.env': '', 'lib/notes/b.txt': '' });
  project.configure({
    sources: [{ name: 'lib', url: 'lib', exclude: ['.env', 'notes'] }],
    builds: [{ name: 'app', sources: 'lib' }],
  });
  expect(await project.run()).toSucceed();
  expect(await project.run('bundle', '-o', '../source.tar')).toSucceed(/holds \.env(,| and) notes of lib/);
});

test.for([
  ['-O1', undefined],
  [undefined, '-O3'],
])(
  'a variable that adds to a declared one is rebuilt with the recorded value: %s',
  async ([first, later], { project }) => {
    project.configure({
      environment: { CFLAGS: '$CFLAGS -g' },
      builds: [{ name: 'app', env: 'CFLAGS', release: 'echo $CFLAGS >$release/flags' }],
    });
    for (const args of [[], ['bundle', '-o', '../source.tar']])
      expect(await project.run(...args, { env: { CFLAGS: first } })).toSucceed();
    expect(await project.sibling('other').run('rebuild', '../source.tar', { env: { CFLAGS: later } })).toSucceed(
      'identical',
    );
  },
);
