import { describe, expect } from 'vitest';
import { serveOci } from '../../rig/oci-registry.js';
import { COMMAND, has, test } from '../../rig/project.js';
import { smallRoot } from '../../rig/small-root.js';
import { redoneBy } from '../../rig/stack.js';

const IMAGE_PATH = '/opt/set/bin:/usr/bin';
const ENV = [
  `PATH=${IMAGE_PATH}`,
  'LANG=de_DE',
  'KEPT=a b=$c',
  'OVER=image',
  'LIBS=/opt/l',
  'TOOL_HOME=/usr/tool',
  'a.b=c',
  'UID=5',
];
const SHOW = 'printf "%s\\n" "$PATH" "$LANG" "$KEPT" "$OVER" "$LIBS" "$(printenv LIBS)"';

describe.runIf(has('bwrap', 'docker-registry'))("an image's Env", () => {
  test("applies under ours and the config's, in scripts, values, a shell and a bundle", async ({ project }) => {
    const registry = await serveOci(project);
    await registry.push('tools:1', [smallRoot(project, { programs: ['printenv'] })], { env: ENV });
    const configure = (environment, build, more) =>
      project.configure({
        sandbox: { image: 'tools' },
        environment,
        sources: [{ name: 'tools', type: 'oci', url: `${registry.url}/tools:1` }],
        builds: [{ name: 'app', build }],
        ...more,
      });
    const environment = { PATH: '/tmp/bin:$PATH', OVER: 'config', LIBS: '$release:$LIBS' };
    configure(environment, `${SHOW} >$release/out`, { installPrefix: '/opt/app' });
    const libs = '/build/_release/app:/opt/l';
    const expected = `/tmp/bin:/opt/app/bin:/opt/app/sbin:${IMAGE_PATH}\nC.UTF-8\na b=$c\nconfig\n${libs}\n${libs}\n`;
    expect(await project.run('--incremental')).toSucceed();
    expect(project.read('builder/release/app/out')).toBe(expected);
    expect(await redoneBy(project, '--incremental')).toEqual([]);
    const args = ['-c', '"$1" "$2" shell app <<<"$0"', SHOW, process.execPath, COMMAND];
    expect((await project.spawn('bash', args).done).stdout).toContain(expected);
    expect(await project.run('bundle', '-o', '../bundle.tar')).toSucceed();
    expect(await project.sibling('other').run('rebuild', '../bundle.tar')).toSucceed();

    configure({}, 'echo $PATH; mkdir $TOOL_HOME');
    expect(await project.run()).toFailWith(`${IMAGE_PATH}\n`, 'the image tools sets TOOL_HOME to a read-only folder');
    await registry.close();
  });
});
