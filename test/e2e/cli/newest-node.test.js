import { describe, expect } from 'vitest';
import { NPM_MAJORS, REAL_SOURCES } from '../../../scripts/system-packages.js';
import { COMMAND, has, test, TOP } from '../../rig/project.js';
import { cloneOfUs } from '../../rig/registry.js';

const binOf = (node) => `${REAL_SOURCES}/node-${node}/bin`;
const copyDemo = (project) => project.sh('cd "$TOP" && cp -R build.config builds patches examples "$OLDPWD"', { TOP });
// Each install takes a build, and that of a git URL goes through a tarball.
const WAYS = ['a clone', 'a git URL', ...(process.env.NPM ? ['a tarball'] : [])];
const DEMO = 'builder/release/durable-broker/durable-broker-1.0.tgz';

describe.each([24, 26])('on Node %i', (major) => {
  const run = (project, ...args) => project.spawn(`${binOf(major)}/node`, [COMMAND, ...args]).done;
  const hasTools = has(`node-${major}`, 'bwrap', 'cc', 'make');

  test.runIf(hasTools)('the demo builds', async ({ project }) => {
    copyDemo(project);
    expect(await run(project)).toSucceed(DEMO);
  });

  test.runIf(hasTools)(
    'a sandboxed stack with links builds, is restored, rebuilds and is removed',
    async ({ project }) => {
      project.write({
        'one/low.c': 'int low(void) { return 42; }\n',
        'two/top.c': '#include <stdio.h>\nint low(void);\nint main(void) { printf("%d\\n", low()); }\n',
      });
      // The later archive replaces a link to a folder, and a dangling one.
      project.sh(`mkdir lib one/real; ln -s real one/a; ln -s gone one/b; ln -s other two/a; ln -s other two/b
      tar -cf lib/1.tar -C one .; tar -cf lib/2.tar -C two .`);
      project.configure({
        sandbox: { cache: '/cache/c' },
        installPrefix: '/opt/app',
        sources: [{ name: 'lib', url: 'lib' }],
        builds: [
          {
            name: 'low',
            sources: 'lib',
            build:
              'cd $lib; make low.o; install -D low.o $prefix/lib/low.o; ln -s lib $prefix/lib64; ln -s gone $prefix/dangling',
          },
          {
            name: 'top',
            sources: 'lib',
            builds: 'low',
            build: 'cc $lib/top.c $prefix/lib64/low.o -o $release/top; cp -P $lib/[ab] $release',
          },
        ],
      });
      expect(await run(project, '--incremental')).toSucceed();
      expect(await run(project, 'bundle', '-o', '../source.tar')).toSucceed();
      expect(await run(project, 'distclean')).toSucceed();
      expect(project.exists('builder')).toBe(false);
      expect(await run(project, '--incremental')).toSucceed('restored');
      expect(project.sh('builder/release/top/top')).toBe('42\n');
      expect(project.tree('builder/release/top')).toMatchObject({ a: '-> other', b: '-> other' });
      expect(await run(project.sibling('other'), 'rebuild', '../source.tar')).toSucceed('identical');
    },
  );
});

describe.each(NPM_MAJORS)("under npm %s, the README's line installs a working command", (major) => {
  test.runIf(has('git', 'node-26', `npm-${major}`)).for(WAYS)(
    'from %s',
    { timeout: 600_000 },
    async (way, { project }) => {
      const { clone, env } = await cloneOfUs(project);
      const line = (pattern) => pattern.exec(clone.read('README.md'))[0];
      const script = {
        'a clone': line(/^npm .*--global \.(?= )/m),
        'a tarball': `npm pack; ${line(/npm install [^`]*\.tgz/).replace('VERSION', clone.json('package.json').version)}`,
        'a git URL': line(/npm install [^`]*git\+URL/).replace('URL', 'file://$PWD'),
      }[way];
      env.PATH = `${REAL_SOURCES}/npm-${major}/node_modules/.bin:${binOf(26)}:${project.env.PATH}`;
      env.npm_config_prefix = `${project.outside}/global`;
      const installed = await clone.spawn('bash', ['-ec', `npm --version; ${script}`], { env }).done;
      expect(installed).toSucceed(new RegExp(`^${major}\\.`, 'm'));
      if (way !== 'a clone') project.sh('rm -rf "$clone" "$home"', { clone: clone.dir, home: clone.home });
      copyDemo(project);
      expect(await project.spawn(`${env.npm_config_prefix}/bin/buildcreator`, [], { env }).done).toSucceed(DEMO);
    },
  );
});
