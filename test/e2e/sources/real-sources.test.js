import { describe, expect } from 'vitest';
import { REAL_SOURCES } from '../../../scripts/system-packages.js';
import { has, test, treeOf } from '../../rig/project.js';

const configure = (project, name) =>
  project.configure({
    sources: [{ name, url: `${REAL_SOURCES}/${name}/upstream.tar.*`, strip: 1 }],
    patches: [{ name: 'debian', url: `${REAL_SOURCES}/${name}/patches`, source: name }],
  });

describe.skipIf(!has('real-sources'))("with Debian's sources and patches", () => {
  test.for(['bzip2', 'lua5.4', 'dash', 'git'])(
    'the patched tree of %s is the one that dpkg-source makes',
    async (name, { project }) => {
      configure(project, name);
      expect(await project.run('patch')).toSucceed();
      expect(project.tree(`builder/build/${name}`)).toEqual(treeOf(`${REAL_SOURCES}/${name}/expected`));
    },
  );

  test('forecast is right about a later dash that has absorbed some patches and broken one', async ({ project }) => {
    configure(project, 'dash');
    const patches = `${REAL_SOURCES}/dash/patches`;
    const series = project
      .read(`${patches}/series`)
      .split('\n')
      .filter((line) => /^[^#\s]/.test(line));
    const [absorbed, broken] = [
      series.filter((name) => /^(0004|0007|0010|9001|9002)/.test(name)),
      series.find((name) => name.startsWith('0017')),
    ];
    project.sh(
      `mkdir later; tar xf "$REAL_SOURCES"/dash/upstream.tar.* -C later; cd later/*; for name in $absorbed; do patch -sp1 --no-backup-if-mismatch < "$patches/$name"; done`,
      { REAL_SOURCES, patches, absorbed: absorbed.join(' ') },
    );
    // Upstream rewrites the first line that the patch removes.
    const [, file, line] = /^\+\+\+ [^/]+\/(\S+)[^]*?^-(?!-)(.+)$/m.exec(project.read(`${patches}/${broken}`));
    const path = `later/${project.list('later')[0]}/${file}`;
    project.write({ [path]: project.read(path).replaceAll(line, `${line} /* rewritten */`) });
    project.sh('tar czf later.tgz -C later .');
    const { status, stdout } = await project.run('forecast', 'dash', '--url', 'later.tgz', '--json');
    const verdicts = JSON.parse(stdout).patches;
    expect([status, absorbed.length]).toEqual([1, 5]);
    expect(verdicts.map((each) => [each.file, each.verdict])).toEqual(
      series.map((name) => [name, absorbed.includes(name) ? 'merged' : name === broken ? 'conflict' : 'applies']),
    );
    expect(verdicts.find((each) => each.file === broken).places[0]).toMatchObject({ file, hunk: expect.any(Number) });
  });
});
