import { describe, expect } from 'vitest';
import { COMMAND, has, test, until } from '../../rig/project.js';

const sandboxed = (project, build, more = {}) =>
  project.configure({ sandbox: {}, builds: [{ name: 'app', ...build }], ...more });
const made = (project, name) => project.read(`builder/release/app/${name}`);

describe.runIf(has('bwrap'))('a script in the sandbox', () => {
  test('has fixed paths, user, host name, umask, locale and time zone, and nothing else of the caller', async ({
    project,
  }) => {
    project.write({ 'lib/file': 'x', 'tools/x.sh': 'y' });
    sandboxed(
      project,
      {
        sources: ['lib'],
        files: ['tools'],
        env: ['WANTED'],
        build: `{ echo $lib $release $PWD; id; hostname; umask; date +%Z; find . $HOME /tmp /usr/local; } >$release/facts
          env | sort >$release/env; tr '\\0' '\\n' </proc/1/environ >$release/first; cut -d: -f1 -s /proc/net/dev >$release/net`,
      },
      { sources: [{ name: 'lib', url: 'lib' }] },
    );
    expect(
      await project.run({ env: { WANTED: 'a b', UNWANTED: 'secret', TZ: 'Asia/Tokyo', LC_ALL: 'POSIX' } }),
    ).toSucceed();
    expect(made(project, 'facts').split('\n')).toEqual([
      '/build/lib /build/_release/app /build/_project',
      expect.stringMatching(/^uid=1000\(builder\) gid=1000\(builder\)/),
      'buildcreator',
      '0022',
      'UTC',
      ...['.', './tools', './tools/x.sh', '/home/builder', '/tmp', '/usr/local', ''],
    ]);
    const env = Object.fromEntries(
      made(project, 'env')
        .trim()
        .split('\n')
        .map((line) => line.split(/=(.*)/, 2)),
    );
    expect(env).toMatchObject({ WANTED: 'a b', LANG: 'C.UTF-8', SOURCE_DATE_EPOCH: '946684800' });
    const allowed = 'HOME LANG LOGNAME MAKEFLAGS PATH PWD SHLVL SOURCE_DATE_EPOCH TZ USER WANTED _'.split(' ');
    expect(Object.keys(env).filter((name) => !allowed.includes(name))).toEqual([]);
    expect(made(project, 'first')).not.toMatch(/secret|HOME/);
    expect(
      made(project, 'net')
        .split(/\s+/)
        .filter((name) => /^(lo|e)/.test(name)),
    ).toEqual(['lo']);
  });

  test('keeps its ordinary habits', async ({ project }) => {
    project.write({ 'lib/file': 'x', '../shared/note': 'beside' });
    sandboxed(
      project,
      {
        sources: ['lib'],
        files: ['../shared/note'],
        build:
          'mkdir ../out; (cd $lib; mkdir ../objects; echo o >../objects/o); echo warned >/dev/stderr; cp $(mktemp) ../out/t',
        release:
          'rm -rf $release; mkdir $release; ln $lib/file $lib/../objects/o $release; cp ../out/t ../shared/note $release',
      },
      { sources: [{ name: 'lib', url: 'lib' }] },
    );
    expect(await project.run('-v')).toSucceed('warned');
    expect(project.tree('builder/release/app')).toMatchObject({ file: 'x', o: 'o\n', t: '', note: 'beside' });
    expect(await project.run('verify', 'builder/release/app')).toSucceed();
  });

  test('leaves nothing outside its own folders, and cannot change a needed release', async ({ project }) => {
    project.write({ notes: 'mine' });
    project.configure({
      sandbox: {},
      builds: [
        { name: 'lib', build: 'mkdir $release/d; echo 1 >$release/d/f; echo 2 >$release/g; ln -s d/f $release/l' },
        {
          name: 'app',
          builds: ['lib'],
          files: ['notes'],
          build: `echo changed >notes; ls -A $releaseOf(lib) >$release/seen; cat $releaseOf(lib)/l >>$release/seen
            for path in $releaseOf(lib)/{new,g,d/f} /usr/new /new /etc/new /usr/local/new; do ! touch $path || echo $path; done >$release/written`,
        },
      ],
    });
    expect(await project.run()).toSucceed();
    expect([made(project, 'seen'), made(project, 'written'), project.read('notes')]).toEqual([
      'd\ng\nl\n1\n',
      '',
      'mine',
    ]);
  });

  test('sees a needed release of many files, and packs one, without its records', async ({ project }) => {
    project.configure({
      sandbox: {},
      builds: [
        { name: 'lib', build: 'touch $release/{1..150}' },
        {
          name: 'app',
          builds: ['lib'],
          build: 'ls -A $releaseOf(lib) | wc -l >$release/count',
          archive: { from: '$releaseOf(lib)', to: '$release/lib.tar' },
        },
      ],
    });
    expect(await project.run()).toSucceed();
    expect([made(project, 'count'), project.sh('tar -tf builder/release/app/lib.tar | wc -l')]).toEqual([
      '150\n',
      '151\n',
    ]);
  });

  test('gives the same release and records in another folder, under another umask', async ({ project }) => {
    const trees = [];
    for (const [each, umask] of [
      [project, '022'],
      [project.sibling('other place'), '077'],
    ]) {
      each.sh(`umask ${umask}; mkdir -p lib/sub; echo 1 >lib/sub/f; echo 2 >notes`);
      sandboxed(
        each,
        {
          sources: ['lib'],
          files: ['notes'],
          build: 'cp -a $lib notes $release; pwd -P >$release/where; stat -c %a $lib $release . /build >$release/modes',
          archive: { from: '$lib', to: '$release/sub/a.tar' },
        },
        { sources: [{ name: 'lib', url: 'lib' }] },
      );
      each.sh(`umask ${umask}; node "$COMMAND" -q`, { COMMAND });
      trees.push(each.tree('builder/release/app'));
    }
    expect(trees[1]).toEqual(trees[0]);
    expect(project.json('builder/release/app/release.json').modes).toBeUndefined();
  });

  test('has its archive follow links as they were inside', async ({ project }) => {
    project.write({ 'lib/docs/a': 'inside' });
    const build = { sources: ['lib'], build: 'ln -s $lib/docs out; ln -s /etc elsewhere' };
    const more = { sources: [{ name: 'lib', url: 'lib' }] };
    sandboxed(project, { ...build, archive: { from: 'out', to: '$release/a.tar' } }, more);
    expect(await project.run()).toSucceed();
    expect(project.sh('tar -xOf builder/release/app/a.tar out/a')).toBe('inside');
    sandboxed(project, { ...build, archive: { from: 'elsewhere', to: '$release/a.tar' } }, more);
    expect(await project.run()).toFailWith('/build/_project/elsewhere is not there');
    sandboxed(project, { ...build, archive: { from: 'out', to: 'a.tar' } }, more);
    expect(await project.run()).toFailWith('app is sandboxed, so it cannot write', 'start <to> with $release/');
  });

  test('cannot leave a link in the place of a tree, for the host to follow', async ({ project }) => {
    project.write({ 'lib/a': '', 'mine/precious': '1' });
    project.configure({
      sandbox: {},
      sources: [{ name: 'lib', url: 'lib' }],
      builds: [{ name: 'app', sources: ['lib'], build: `rm -r $lib; ln -s '${project.path('mine')}' $lib` }],
    });
    expect(await project.run()).toFailWith('a script of app has removed or replaced /build/lib');
    expect([project.exists('builder/isolated/app/lib'), project.list('mine')]).toEqual([false, ['precious']]);
  });

  test('cannot have files of the host moved by putting a link in the place of its folders', async ({ project }) => {
    project.write({ 'mine/app/precious': '1' });
    for (const build of [
      `rm -rf $release; ln -s '${project.path('mine/app')}' $release`,
      `cd /build; mv _release old; ln -s '${project.path('mine')}' _release`,
    ]) {
      sandboxed(project, { build });
      expect(await project.run()).toFailWith('a script of app has removed or replaced /build/_release/app');
      expect(project.tree('mine')).toEqual({ 'app/': '', 'app/precious': '1' });
    }
  });

  test('has its failing line named, and its credentials hidden', async ({ project }) => {
    sandboxed(project, { env: ['API_TOKEN'], build: 'echo "token $API_TOKEN"\ncmp /dev/null /etc/passwd\necho never' });
    const run = await project.run('-v', { env: { API_TOKEN: 'hunter2hunter2' } });
    expect(run).toFailWith(`build.config:${project.lineOf('cmp /dev/null')}`, 'failed with exit status 1');
    expect(run.all + project.read('builder/logs/app.build.log')).not.toContain('hunter2');
    expect(project.sh('grep -rl hunter2 builder || true')).toBe('');
  });

  test('gets to run its TERM trap', async ({ project }) => {
    sandboxed(project, {
      build: 'trap "sleep 0.2; echo tidied >$release/trap; exit 1" TERM; echo started; sleep 100 & wait',
    });
    const { child, output, done } = project.start('-v');
    await until(() => output.stdout.includes('started'));
    child.kill('SIGTERM');
    expect((await done).status).toBe(143);
    expect(made(project, 'trap')).toBe('tidied\n');
  });

  test('does not outlive a killed run, and the next run is undisturbed', async ({ project }) => {
    const sleep = `sleep 100.${process.pid}`;
    sandboxed(project, { env: ['HANG'], build: `echo $HANG >>$release/out; echo started; [ $HANG = no ] || ${sleep}` });
    const { child, output, done } = project.start('-v', { env: { HANG: 'yes' } });
    const isRunning = () => project.sh('cat /proc/[0-9]*/cmdline 2>/dev/null | tr "\\0" " " || true').includes(sleep);
    await until(() => output.stdout.includes('started') && isRunning());
    child.kill('SIGKILL');
    await done;
    await until(() => !isRunning());
    expect(await project.run('release', { env: { HANG: 'no' } })).toSucceed();
    expect(made(project, 'out')).toBe('no\n');
  });

  test('is what `shell` opens, with what the last script left', async ({ project }) => {
    project.write({ notes: 'n' });
    sandboxed(project, { files: ['notes'], build: 'echo half >done; false' }, { installPrefix: '/opt/app' });
    const typed = (commands) => project.sh(`echo '${commands}' | node "$COMMAND" -q shell app`, { COMMAND });
    expect(typed('echo $PWD $prefix $(hostname) *; echo hand >$release/h')).toBe(
      '/build/_project /opt/app buildcreator notes\n',
    );
    expect(made(project, 'h')).toBe('hand\n');
    expect(await project.run('build')).toFailWith('failed with exit status 1');
    expect(typed('cat done')).toBe('half\n');
  });

  test('is opt-in: a build can opt out, and --sandbox tries it on a config that has none', async ({ project }) => {
    const builds = [
      { name: 'app', build: 'pwd >$release/where' },
      { name: 'out', sandbox: false, build: 'pwd >$release/where' },
    ];
    const places = () => ['app', 'out'].map((name) => project.read(`builder/release/${name}/where`).trim());
    project.configure({ builds });
    expect(await project.run('--incremental')).toSucceed();
    expect(places()).toEqual([project.dir, project.dir]);
    expect(await project.run('--incremental', '--sandbox')).toSucceed('the sandbox of app is new');
    expect(places()).toEqual(['/build/_project', project.dir]);

    expect(await project.run('bundle', 'app', '-o', '../b.tar')).toFailWith('the same -D, --sandbox and --no-sandbox');
    expect(await project.run('bundle', 'app', '--sandbox', '-o', '../b.tar')).toSucceed();
    expect(JSON.parse(project.sh('tar -xOf ../b.tar source-bundle/bundle.json')).formatVersion).toBe(3);
    expect(await project.sibling('again').run('rebuild', '../b.tar')).toSucceed('identical');
  });

  test('is what `init` writes', async ({ project }) => {
    expect(await project.run('init')).toSucceed();
    expect(await project.run()).toSucceed();
    expect(project.json('builder/release/hello/release.json').sandbox).toMatchObject({ used: true, network: false });
  });
});
