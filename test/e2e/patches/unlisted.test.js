import { expect } from 'vitest';
import { configurePatches } from '../../rig/patching.js';
import { test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

const NAMED = /the series of fixes leaves out \S*no-ending, \S*overflow.patch\n/g;

test.for(['fixes', 'fixes.tar'])(
  'a patch that the series of %s leaves out is always named',
  async (url, { project }) => {
    const other = project.sibling('other');
    for (const each of [project, other]) {
      const patch = patchOf('a', 'one', 'two');
      const names = ['1.patch', '1.patch~', 'later.patch', 'no-ending', 'overflow.patch'];
      each.write(Object.fromEntries(names.map((name) => [`fixes/${name}`, patch])));
      each.write({ 'lib/a': 'one\n', 'fixes/series': '1.patch\n#later.patch\n', 'fixes/README': 'Ours.\n' });
      each.sh('tar --sort=name --mtime=@0 -cf fixes.tar fixes');
      configurePatches(each, { url });
    }
    const incremental = ['--incremental', '--cache-dir', '../cache'];
    for (const [each, args, said] of [
      [project, incremental, '1 patch'],
      [project, incremental, 'up to date'],
      [other, incremental, 'restored'],
      [project, ['build'], ''],
      [project, ['check'], ''],
      [project, ['forecast', 'lib'], 'applies'],
    ]) {
      const run = await each.run(...args);
      expect(run).toSucceed(said);
      expect(run.all.match(NAMED), run.all).toHaveLength(1);
    }
  },
);
