import { describe, expect } from 'vitest';
import { has, test, until } from '../../rig/project.js';
import { isRunning } from '../../rig/small-project.js';

/** A repository, and a git in front of the real one that first runs `script`. Returns the environment that finds it. */
function wrapped(project, script) {
  project.sh('git init -q up; git -C up commit -q --allow-empty -m one; git -C up tag v1');
  project.configure({ sources: [{ name: 'lib', type: 'git', url: 'up', revision: 'v1' }] });
  const git = project.sh('command -v git').trim();
  project.write({ 'my (tools)/git': `#!/bin/bash\n${script}\nexec ${git} "$@"\n` });
  project.sh('chmod +x my*/git');
  return { PATH: `${project.path('my (tools)')}:${project.env.PATH}`, SEEN: project.dir };
}

describe.skipIf(!has('git'))("git's local queries", () => {
  test('see what its other local commands see, and print none of it', async ({ project }) => {
    const note = (command) => `*" ${command} "*) env | grep -v '^GIT_TEST_' | sort > "$SEEN/${command}";;`;
    const env = {
      ...wrapped(project, `case "$*" in ${note('rev-parse')} ${note('checkout')} esac`),
      ...{ DEBUG: '*', EDITOR: 'vi', PAGER: 'less', PREFIX: '/opt', SSH_ASKPASS: 'false', MY_WORD: 'only-for-git' },
      ...{ GIT_CONFIG_COUNT: '1', GIT_CONFIG_KEY_0: 'core.pager', GIT_CONFIG_VALUE_0: 'less', GIT_SSH_COMMAND: 'ssh' },
    };
    const run = await project.run('retrieve', { env });
    expect(run).toSucceed();
    expect(run.all).not.toMatch(/only-for-git|simple-git/);
    expect(project.read('rev-parse')).toBe(project.read('checkout'));
    expect(project.read('rev-parse')).toMatch(/BUILDCREATOR_RUN=[^]*DEBUG=\*/);
  });

  test.for(['exit 1', 'kill -9 $$'])('fail if git ends in silence with %s', async (end, { project }) => {
    const env = wrapped(project, `case "$*" in *--absolute-git-dir*) ${end};; esac`);
    expect(await project.run('retrieve', { env })).toFailWith('git rev-parse failed');
  });

  test.for(['retrieve', 'outdated'])('end with an interrupted %s', async (command, { project }) => {
    const hang = `trap '' INT; sleep 600 & echo $$ $! > "$SEEN/new"; mv "$SEEN/new" "$SEEN/pids"; wait`;
    const env = wrapped(project, `case "$*" in *" rev-parse "*) ${hang};; esac`);
    const { child, done } = project.start(command, { env });
    await until(() => project.exists('pids'));
    child.kill('SIGTERM');
    expect((await done).status).not.toBe(0);
    expect(project.read('pids').trim().split(' ').filter(isRunning)).toEqual([]);
  });
});
