import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { has, test, until } from '../../rig/project.js';
import { runUnprivileged } from '../../rig/unprivileged.js';
import { patchOf } from '../../rig/xml.js';

const onPrefix = (project, builds, more) =>
  project.configure({ sandbox: {}, installPrefix: '/opt/app', builds, ...more });
const copiesOf = (project, name) => project.sh(`find builder -name ${name} | wc -l`).trim();
const RAN = /^build /m;

describe.runIf(has('bwrap', 'make'))('`build NAME`', () => {
  test('goes on in the start folder, unless make would miss what has changed', async ({ project }) => {
    project.write({
      'lib/a.in': 'a\n',
      'b.in': 'b\n',
      'more/c.in': 'c\n',
      Makefile: 'all: a.out b.out\n%.out: %.in\n\techo $$FLAG | cat $< - >$@; echo $@ >>$(release)/made\n',
    });
    const configure = (last, files = ['Makefile', 'b.in', 'more']) => {
      const build = `: >$release/made; make -j1 VPATH=$lib release=$release; ${last}`;
      const more = { environment: { FLAG: 'one' }, sources: [{ name: 'lib', url: 'lib' }] };
      onPrefix(project, [{ name: 'app', sources: ['lib'], files, build }], more);
    };
    const madeBy = async (...args) => {
      expect(await project.run('build', 'app', ...args)).toSucceed();
      return project.read('builder/release/app/made');
    };
    configure('pc *.out $prefix');
    expect(await project.run('--incremental')).toFailWith('`buildcreator build app` goes on from what is built');
    configure('cp *.out $prefix');
    expect(await madeBy()).toBe('');
    project.write({ 'b.in': 'B\n' });
    fs.utimesSync(project.path('b.in'), 1, 1);
    expect(await madeBy()).toBe('b.out\n');
    expect(await project.run('release', 'app')).toSucceed();
    expect(project.tree('builder/release/app/prefix')).toEqual({ 'a.out': 'a\none\n', 'b.out': 'B\none\n' });

    expect(await project.run('build', 'app', '-D', 'FLAG=two')).toSucceed('a new start folder: variable FLAG changed');
    expect(project.read('builder/release/app/made')).toBe('a.out\nb.out\n');
    configure('cp *.out $prefix', ['Makefile', 'b.in']);
    expect(await madeBy('-D', 'FLAG=two')).toBe('a.out\nb.out\n');
    project.write({ 'lib/a.in': 'A\n' });
    fs.utimesSync(project.path('lib/a.in'), 1, 1);
    expect(await project.run('patch')).toSucceed();
    expect(await madeBy('-D', 'FLAG=two')).toBe('a.out\nb.out\n');
  });
});

describe.runIf(has('bwrap'))('a second try', () => {
  test('runs no script after a failure in packing or a test, also for an archive of a tree', async ({ project }) => {
    project.write({ 'lib/in': 'in\n' });
    const configure = (from, check) =>
      onPrefix(
        project,
        [
          {
            ...{ name: 'app', sources: ['lib'], build: 'mkdir out; cp $lib/in out; echo 1 >$prefix/f' },
            archive: { from, to: '$release/app.tar' },
            test: { name: 'check', script: check },
          },
        ],
        { sources: [{ name: 'lib', url: 'lib' }] },
      );
    configure('uot', 'false');
    expect(await project.run('--incremental')).toFailWith('cannot be packed');
    configure('$lib', 'false');
    const repacked = await project.run('--incremental');
    expect(repacked).toFailWith('the test check of app failed');
    configure('out', 'grep 1 $prefix/f');
    const passed = await project.run('--incremental');
    expect(passed).toSucceed();
    expect(repacked.stdout + passed.stdout).not.toMatch(RAN);
    const release = project.tree('builder/release/app');
    expect(await project.run()).toSucceed();
    expect(project.tree('builder/release/app')).toEqual(release);

    configure('tuo', 'true');
    expect(await project.run('--incremental')).toFailWith('cannot be packed');
    project.write({ 'builder/isolated/app/_project/out/in': 'by hand\n' });
    configure('./out', 'true');
    expect(await project.run('--incremental')).toSucceed(RAN);
    expect(project.sh('tar xOf builder/release/app/app.tar')).toBe('in\n');
  });

  test('copies a needed file once, also for a user whom read-only folders hold back', async ({ project }) => {
    const inode = 'stat -c "%i %w" $prefix/lib/closed/big >$release/inode';
    const configure = (last) =>
      onPrefix(
        project,
        [
          { name: 'base', build: 'mkdir -p $prefix/lib/closed; cd $_; echo 1 >big; chmod 444 big; chmod 555 . ..' },
          { name: 'mid', builds: ['base'], build: `${inode}; echo 2 >$prefix/lib/closed/mid; chmod 555 $prefix/lib` },
          { name: 'apart', build: 'touch $prefix/apart' },
          { name: 'top', builds: ['mid'], build: `${inode}; ${last}`, release: 'echo r >>$prefix/lib/closed/mid' },
        ],
        { environment: { MACHINE: '$(uname -m)' } },
      );
    const inodeOf = (name) => project.read(`builder/release/${name}/inode`);
    configure('echo junk >$prefix/lib/junk; chmod 555 $prefix/lib; false');
    expect(await runUnprivileged(project, '--incremental', '-j', '1')).toFailWith('the build script of top failed');
    expect(inodeOf('top')).toBe(inodeOf('mid'));
    configure('test ! -e $prefix/lib/junk');
    expect(await runUnprivileged(project, '--incremental')).toSucceed();
    expect([copiesOf(project, 'big'), copiesOf(project, 'junk')]).toEqual(['2', '0']);

    // What has been handed on comes back for a single target.
    const released = project.tree('builder/release/mid/prefix');
    expect(await runUnprivileged(project, 'release', 'mid')).toSucceed();
    expect(project.tree('builder/release/mid/prefix')).toEqual(released);
    expect(project.json('builder/release/mid/release.json').modes).toEqual({ 'prefix/lib': '555' });
    expect(await runUnprivileged(project, 'distclean')).toSucceed();
    expect(project.exists('builder')).toBe(false);
  });

  test('gets the needed files that a failed try has left untouched', async ({ project }) => {
    const build = 'stat -c "%i %w" $prefix/f >$release/inode; false';
    onPrefix(project, [
      { name: 'base', build: 'echo 1 >$prefix/f' },
      { name: 'top', builds: ['base'], build },
    ]);
    const inodes = new Set();
    for (const args of [['--incremental'], ['build', 'top'], ['--incremental']]) {
      expect(await project.run(...args)).toFailWith('the build script of top failed');
      inodes.add(project.read('builder/release/top/inode'));
    }
    expect(inodes.size).toBe(1);
  });

  test("never hands on a shell's prefix, nor the stock of a killed run", async ({ project }) => {
    const configure = (top) =>
      onPrefix(project, [
        { name: 'base', build: 'echo 1 >$prefix/f' },
        { name: 'mid', builds: ['base'], build: 'echo 2 >$prefix/g' },
        { name: 'top', builds: ['mid'], build: top },
      ]);
    configure('echo killed >$prefix/f; touch in; sleep 60');
    const killed = project.start();
    await until(() => project.exists('builder/isolated/top/_project/in'));
    killed.child.kill('SIGKILL');
    const shell = project.start('shell', 'mid', { stdio: 'pipe' });
    shell.child.stdin.write('exec 3>>$prefix/f; echo "has $(cat $prefix/f $prefix/g | xargs)"\n');
    await until(() => shell.output.stdout.includes('has 1 2'));
    configure('touch again; until [ -e go ]; do sleep 0.05; done; cat $prefix/f >$release/f');
    const next = project.start('full', 'top', '--incremental');
    await until(() => project.exists('builder/isolated/top/_project/again'));
    shell.child.stdin.end('echo shell >&3\n');
    expect(await shell.done).toSucceed();
    project.write({ 'builder/isolated/top/_project/go': '' });
    expect(await next.done).toSucceed();
    expect([project.read('builder/release/top/f'), project.read('builder/release/base/prefix/f')]).toEqual([
      '1\n',
      '1\n',
    ]);
  });

  test("makes no prefix for a command that has no use for it, and still sees another's change", async ({ project }) => {
    const configure = (value, word) =>
      onPrefix(
        project,
        [
          { name: 'base', build: `echo ${word} >$prefix/word` },
          { name: 'top', builds: ['base'], build: 'echo $VALUE >$release/value' },
        ],
        { environment: { VALUE: value } },
      );
    configure('$(uname -s)', 'one');
    expect(await project.run('--incremental')).toSucceed();
    project.sh('rm -r builder/.buildcreator/prefix-stock');
    expect(await project.stdoutOf('--incremental')).not.toMatch(RAN);
    expect(copiesOf(project, 'word')).toBe('1');
    for (const word of ['one', 'two']) {
      configure('$(cat /opt/app/word 2>/dev/null || echo Linux)', word);
      expect(await project.run('--incremental')).toSucceed();
      expect(project.read('builder/release/top/value')).toBe(`${word}\n`);
    }
    expect(await project.stdoutOf('--incremental')).not.toMatch(RAN);
  });

  test('unpacks and patches a source once for all variants, and gives each a tree of its own', async ({ project }) => {
    project.write({ 'up/lib/word': 'old\n', 'fixes/1.diff': patchOf('word', 'old', 'new') });
    project.sh('tar czf lib.tar.gz -C up lib');
    const build = 'echo $variant >>$lib/word; cp $lib/word $release';
    onPrefix(project, [{ name: 'app', sources: ['lib'], build }], {
      variants: { variant: ['a', 'b', 'c'].map((name) => ({ name })) },
      sources: [{ name: 'lib', url: 'lib.tar.gz', strip: 1 }],
      patches: [{ name: 'fixes', url: 'fixes', source: 'lib', prefix: 1 }],
    });
    const run = await project.run('--debug');
    expect(run).toSucceed(/^patch +lib for app\+c .* 1 patch$/m);
    expect(['tar', 'patch'].map((tool) => run.all.match(new RegExp(`\\b${tool} -`, 'g')).length)).toEqual([1, 1]);
    for (const name of ['a', 'b', 'c']) expect(project.read(`builder/release/app+${name}/word`)).toBe(`new\n${name}\n`);

    project.write({ 'fixes/1.diff': patchOf('word', 'other', 'new') });
    expect(await project.run('patch', '-k')).toFailWith('1.diff');
    expect(project.read('builder/isolated/app+b/lib/word')).toBe('old\n');
  });
});
