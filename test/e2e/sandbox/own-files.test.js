import { describe, expect } from 'vitest';
import { COMMAND, has, test, until } from '../../rig/project.js';
import { redoneBy } from '../../rig/stack.js';
import { patchOf } from '../../rig/xml.js';

const shell = (project, input) =>
  project.spawn('bash', ['-c', 'exec "$1" "$2" shell app <<<"$0"', input, process.execPath, COMMAND], {
    env: { EDITOR: 'sed -i s/b/c/' },
  });

describe.runIf(has('bwrap', 'make'))('declared files', () => {
  test('keep their order in time, which is an input, is recorded, and is rebuilt', async ({ project }) => {
    const checkout = (each, older) => {
      each.write({ 'tool/Makefile': 'out: in\n\tcp in out\n', 'tool/in': 'new', 'tool/out': 'old' });
      each.sh(`touch tool/*; touch -d '1 hour ago' ${older}`);
      each.configure({
        sandbox: {},
        builds: [{ name: 'app', files: ['tool'], build: 'make -C tool; cp tool/out $release' }],
      });
      return each;
    };
    const built = async (each) => {
      expect(await each.run('--incremental', '--cache-dir', '../cache')).toSucceed();
      return each.read('builder/release/app/out');
    };
    expect(await built(checkout(project, 'tool/out'))).toBe('new');
    expect(await built(checkout(project.sibling('other'), 'tool/in'))).toBe('old');
    const { stdout } = await project.run('diff', 'builder/release/app', '../other/builder/release/app');
    expect(stdout).toContain('order in time of the declared files');

    project.sh("touch -d '2 days ago' tool/out");
    expect(await redoneBy(project, '--incremental')).toEqual([]);
    expect(await project.run('bundle', '-o', '../bundle.tar')).toSucceed();
    const third = project.sibling('third');
    expect(await third.run('rebuild', '../bundle.tar')).toSucceed();
    expect(third.read('builder/release/app/out')).toBe('new');
  });
});

describe.runIf(has('bwrap'))('a sandboxed shell', () => {
  function configure(project) {
    project.write({ 'lib/f': 'a\n', 'tools/pack.sh': 'one\n', 'tools/same': '' });
    project.configure({
      sandbox: {},
      sources: [{ name: 'lib', url: 'lib' }],
      builds: [{ name: 'app', sources: ['lib'], files: ['tools'], build: 'ls >$release/seen' }],
    });
  }

  test('has what the steps for redoing a patch need, and leaves nothing of it to a script', async ({ project }) => {
    configure(project);
    project.write({ '02-banner.diff': patchOf('f', 'a', 'b') });
    expect(await project.run('patch', 'lib')).toSucceed();
    const steps = 'cd "$lib" && patch -p1 --merge < "$OLDPWD/02-banner.diff" && $EDITOR f';
    expect(await shell(project, steps).done).toSucceed();
    expect(await project.stdoutOf('mkpatch', 'lib')).toContain('-a\n+c\n');
    expect([project.list('builder/isolated/app/_project'), project.exists('builder/set-aside')]).toEqual([
      ['tools'],
      false,
    ]);
  });

  test('keeps what is written where it starts, also if it is killed', async ({ project }) => {
    configure(project);
    const work = 'echo two >>tools/pack.sh; echo new >fix.patch';
    const kept = { 'fix.patch': 'new\n', 'tools/': '', 'tools/pack.sh': 'one\ntwo\n' };
    expect(await shell(project, work).done).toSucceed('is kept in builder/set-aside/shell-app');
    expect(project.tree('builder/set-aside/shell-app')).toEqual(kept);

    const { child, done } = shell(project, 'echo later >notes; while [ -e notes ]; do sleep 0.05; done');
    await until(() => project.exists('builder/isolated/app/_project/notes'));
    child.kill('SIGKILL');
    await done;
    expect(await project.run('--incremental')).toSucceed('shell-app~2');
    expect(project.tree('builder/set-aside/shell-app~2')).toEqual({ notes: 'later\n' });
  });
});
