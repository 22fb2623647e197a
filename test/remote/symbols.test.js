import { expect } from 'vitest';
import { has, test } from '../rig/project.js';
import { SERVER } from '../rig/reapi.js';
import { smallRoot } from '../rig/small-root.js';

test.runIf(has('cc'))(
  "debug symbols have the sources of a worker's trees, also from the remote cache",
  async ({ project }) => {
    // The image has no compiler, so the library comes compiled as it would be in the tree.
    const image = smallRoot(project, { programs: ['objcopy'] });
    project.write({ '../low/low.c': 'int low(void) { return 0; }\n' });
    project.sh('cd ../low; cc -g -shared -fdebug-prefix-map=$PWD=/build/low low.c -o low.so');
    const archives = [];
    for (const [name, ...flags] of [
      ['worker', '--remote-executor', SERVER],
      ['stores', '--incremental', '--remote-cache', SERVER],
      ['restores', '--incremental', '--remote-cache', SERVER],
    ]) {
      const other = project.sibling(name);
      other.configure({
        sandbox: { image: 'tools' },
        installPrefix: '/opt/app',
        sources: [
          { name: 'low', url: '../low' },
          { name: 'tools', url: image },
        ],
        builds: [
          { name: 'low', sources: 'low', script: 'cp $low/low.so $prefix; echo "/* edited */" >>$low/low.c' },
          {
            name: 'app',
            builds: 'low',
            archive: { from: '$prefix', to: '$release/app.tar' },
            debugSymbols: `$release/${name}.tar`,
          },
        ],
      });
      const run = await other.run(...flags);
      expect(run).toSucceed();
      expect(/^build +low/m.test(run.all)).toBe(name === 'stores');
      expect(other.sh(`tar xOf builder/release/app/${name}.tar build/low/low.c`)).toContain('/* edited */');
      archives.push(other.sh(`sha256sum <builder/release/app/${name}.tar`));
    }
    expect(new Set(archives).size).toBe(1);
  },
);
