import { expect } from 'vitest';
import { test } from '../../rig/project.js';
import { smallProject } from '../../rig/small-project.js';

test.for(['-i', '-k'])(
  'under %s, a release from a tree in which a script died gets no records',
  async (flag, { project }) => {
    smallProject(project, {
      builds: [
        { name: 'a', sources: 'lib', build: 'echo half >$lib/out; false' },
        { name: 'b', sources: 'lib', release: 'cp $lib/out $release/' },
        { name: 'top', builds: 'b', release: 'cp $releaseOf(b)/out $release/' },
        { name: 'apart', sources: 'lib', isolated: true, release: 'cp $lib/a.txt $release/' },
      ],
    });
    expect((await project.run(flag)).status).toBe(flag === '-i' ? 0 : 1);
    expect(['b', 'top'].map((name) => project.list(`builder/release/${name}`))).toEqual([['out'], ['out']]);
    expect(await project.run('verify', 'builder/release/apart')).toSucceed();
  },
);

test('a release that a later script changes loses its records, and so does one that is then made from it', async ({
  project,
}) => {
  project.configure({
    builds: [
      { name: 'base', release: 'echo code >$release/f' },
      { name: 'packer', builds: 'base', release: 'gzip -n $releaseOf(base)/f; cp $releaseOf(base)/f.gz $release/' },
      { name: 'later', builds: 'base', release: 'ls $releaseOf(base) >$release/list' },
    ],
  });
  for (const round of [1, 2]) {
    const run = await project.run('--incremental');
    expect(run, `round ${round}`).toSucceed(
      'the release of base was changed after its records',
      'later gets no records',
    );
    expect(['base', 'later'].map((name) => project.list(`builder/release/${name}`))).toEqual([['f.gz'], ['list']]);
    expect(run.stdout).not.toContain('release/base/f');
  }
});
