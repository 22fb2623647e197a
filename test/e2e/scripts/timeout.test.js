import { describe, expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { redoneBy } from '../../rig/stack.js';

const ENDED = 'the build script of app ran longer than its <timeout> of 1 s';

describe('<timeout>', () => {
  test('ends a script with what it started, and is a failure even if the script then exits with 0', async ({
    project,
  }) => {
    const build = 'trap "exit 0" TERM; setsid sleep 600 & echo $! >pid; echo waiting; wait';
    project.configure({
      builds: [
        { name: 'app', timeout: 1, build },
        { name: 'other', build: 'touch $release/made' },
      ],
    });
    expect(await project.run('-k')).toFailWith(ENDED, 'waiting');
    expect(project.sh('cut -d" " -f3 /proc/$(cat pid)/stat 2>/dev/null || true')).toMatch(/^Z?\s*$/);
    expect(['app/release.json', 'other/made'].map((path) => project.exists(`builder/release/${path}`))).toEqual([
      false,
      true,
    ]);
  });

  test.runIf(has('bwrap'))('ends a sandboxed script that ignores signals', async ({ project }) => {
    project.configure({ sandbox: {}, builds: [{ name: 'app', timeout: 1, build: 'trap "" TERM; sleep 600' }] });
    expect(await project.run()).toFailWith(ENDED);
  });

  test('is no input, and must be a number of seconds', async ({ project }) => {
    const configure = (timeout) => project.configure({ builds: [{ name: 'app', timeout, build: 'true' }] });
    configure(600);
    expect(await project.run('--incremental')).toSucceed();
    configure(700);
    expect(await redoneBy(project, '--incremental')).toEqual([]);
    for (const bad of ['10m', '0', '99999999999']) {
      configure(bad);
      expect(await project.run('check')).toFailWith('<timeout> is a whole number of seconds');
    }
  });
});
