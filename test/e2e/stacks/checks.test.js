import { describe, expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { redoneBy } from '../../rig/stack.js';

const program = (flags, to = '$prefix/p') => `echo 'int main(void) {}' | cc -xc - -o ${to} -Wl,--no-as-needed ${flags}`;
const LIBRARY = {
  name: 'lib',
  script:
    'mkdir $prefix/lib; cc -shared -xc /dev/null -Wl,-soname,libown.so.1 -o $prefix/lib/libown.so.1; ln -s libown.so.1 $prefix/lib/libown.so',
};
const configure = (project, ...builds) => project.configure({ sandbox: {}, installPrefix: '/opt/app', builds });

describe.runIf(has('bwrap', 'cc'))("the check for the host's libraries", () => {
  test('names the file, the library and the cure, and the SBOM lists one that is allowed', async ({ project }) => {
    const tool = { name: 'tool', script: program('-l:libz.so.1 -lm') };
    const top = { name: 'top', builds: ['tool'], script: 'true' };
    configure(project, tool, { ...top, hostLibrary: 'libz.so.*' });
    expect(await project.run()).toFailWith(
      '/opt/app/p needs libz.so.1, which is not in the prefix',
      'add <hostLibrary>libz.so.*</hostLibrary> to tool',
    );
    expect(project.exists('builder/release/tool/release.json')).toBe(false);
    configure(project, { ...tool, hostLibrary: 'libz.so.*' }, top);
    expect(await project.run()).toSucceed();
    expect(project.json('builder/release/top/release.json').hostLibraries).toEqual(['libz.so.1']);
    const { components, dependencies } = project.json('builder/release/top/sbom.cdx.json');
    expect(components).toContainEqual(
      expect.objectContaining({ name: 'libz.so.1', scope: 'required', 'bom-ref': 'host:libz.so.1' }),
    );
    expect(dependencies[0].dependsOn).toContain('host:libz.so.1');
  });

  test('knows that a <mount> early on the run path comes before the prefix', async ({ project }) => {
    project.write({ '../has/libown.so.1': '', '../lacks/other': '' });
    const tool = (mount) => ({
      name: 'tool',
      builds: ['lib'],
      sandbox: { mount },
      script: program(`-Wl,-rpath,${mount} $LDFLAGS -lown`),
    });
    configure(project, LIBRARY, tool(project.path('../lacks')));
    expect(await project.run()).toSucceed();
    configure(project, LIBRARY, tool(project.path('../has')));
    expect(await project.run()).toFailWith("would load the host's libown.so.1");
  });

  test('covers what an archive takes from outside the prefix', async ({ project }) => {
    const staged = (flags, from) => ({
      name: 'tool',
      builds: ['lib'],
      script: `mkdir out; cp $prefix/lib/libown.so.1 out; ${program(`-L$prefix/lib -lown ${flags}`, 'out/p')}`,
      archive: { from, to: '$release/out.tar' },
    });
    configure(project, LIBRARY, staged("'-Wl,-rpath,$ORIGIN'", 'out'));
    expect(await project.run()).toSucceed();
    configure(project, LIBRARY, staged("'-Wl,-rpath,$ORIGIN'", 'out/p'));
    expect(await project.run()).toFailWith("out/p would load the host's libown.so.1");
    configure(project, LIBRARY, staged('-Wl,-rpath,$PWD/out', 'out'));
    expect(await project.run()).toFailWith("out/p would load the host's libown.so.1");
  });

  test('follows run paths as the loader does', async ({ project }) => {
    const link = '-L$prefix/lib -lown';
    const cases = {
      flags: [program('$LDFLAGS -lown')],
      origin: [program(`${link} '-Wl,-rpath,$ORIGIN/lib'`)],
      old: [program(`${link} -Wl,--disable-new-dtags,-rpath,$prefix/lib`)],
      beside: [`cp $prefix/lib/libown.so.1 $release; ${program(`${link} '-Wl,-rpath,$ORIGIN'`, '$release/p')}`],
      damaged: ['head -c 200 /bin/sh >$prefix/p'],
      none: [
        program(link),
        "/opt/app/p would load the host's libown.so.1, since its run path does not lead to /opt/app/lib/libown.so.1",
      ],
      late: [program(`-Wl,-rpath,/usr/lib $LDFLAGS -lown`)],
      shadowed: [
        `cp $prefix/lib/libown.so.1 $prefix/lib/libz.so.1; ${program('-Wl,-rpath,$(dirname $(cc -print-file-name=libz.so.1)) $LDFLAGS -xnone $(cc -print-file-name=libz.so.1)')}`,
        "would load the host's libz.so.1",
      ],
      anywhere: [program(`'-Wl,-rpath,$ORIGIN/../lib' $LDFLAGS -lown`, '$release/p')],
      unused: [program(`-Wl,-rpath,/build/objects $LDFLAGS -lown`)],
      loader: [program('-Wl,--dynamic-linker=/opt/sdk/ld.so'), 'needs /opt/sdk/ld.so, which is not in the prefix'],
      debugging: [`${program('-g')}; objcopy --only-keep-debug $prefix/p $prefix/p.debug`],
      released: [program(link, '$release/p'), "$release/p would load the host's libown.so.1"],
      outside: [
        `${program('$LDFLAGS -lown')}; ln -sf /bin/sh $prefix/lib/libown.so.1`,
        'needs libown.so.1, which is not in the prefix',
      ],
    };
    const builds = Object.entries(cases).map(([name, [script]]) => ({ name, builds: ['lib'], script }));
    configure(project, LIBRARY, ...builds, { name: 'removes', builds: ['flags'], script: 'rm -r $prefix/lib' });
    const run = await project.run('-k', '--json');
    expect(run.status).toBe(1);
    expect(run.stdout).toContain('finds /opt/app/lib/libown.so.1 only if the host has none in /usr/lib');
    const { failures } = JSON.parse(run.stdout.trim().split('\n').at(-1));
    expect(Object.fromEntries(failures.map(({ step, problems }) => [step.name, problems[0].message]))).toEqual({
      ...Object.fromEntries(
        Object.entries(cases).flatMap(([name, [, message]]) =>
          message ? [[name, expect.stringContaining(message)]] : [],
        ),
      ),
      removes: '/opt/app/p, which flags made, needs libown.so.1, which is not in the prefix',
    });
  });
});

describe("a release that holds its workspace's path", () => {
  const holders = {
    'a file': { build: 'head -c 1048570 /dev/zero >$release/f; echo $release >>$release/f' },
    'a link': { build: 'ln -s $release/x $release/f' },
    'an archive': {
      build: 'mkdir $release/../../in; echo $release >$release/../../in/x',
      archive: { from: '$release/../../in', to: '$release/f.zip' },
    },
  };

  test.for(Object.keys(holders))(
    'in %s is restored in its own checkout alone, and `rebuild` says why it differs',
    async (kind, { project }) => {
      const [other, options] = [
        project.sibling('other'),
        { env: { BUILDCREATOR_CACHE_DIR: project.path('../cache') } },
      ];
      for (const each of [project, other])
        each.configure({
          builds: [
            { name: 'lib', ...holders[kind] },
            { name: 'clean', build: 'echo 1 >$release/f' },
          ],
        });
      expect(await redoneBy(project, '--incremental', options)).toEqual(['clean', 'lib']);
      expect(project.json('builder/release/lib/release.json').workspacePathIn).toEqual([expect.stringMatching(/^f/)]);
      expect(await redoneBy(other, '--incremental', options)).toEqual(['lib']);
      project.sh('rm -r builder');
      expect(await redoneBy(project, '--incremental', options)).toEqual([]);
      expect(await project.run('bundle', 'lib', '-o', '../b.tar')).toSucceed();
      const rebuilt = await project.sibling('third').run('rebuild', '../b.tar');
      expect([rebuilt.status, rebuilt.stdout]).toEqual([
        1,
        expect.stringContaining('the path of the workspace is in f'),
      ]);

      project.sh('cp -a . ../moved');
      expect(await project.sibling('moved').run('why', options)).toSucceed(
        'the release of lib holds the path of the workspace that made it',
      );
    },
  );
});

test.runIf(has('bwrap', 'cc'))(
  'a build is checked again when one under it allows less of the host',
  async ({ project }) => {
    const tool = { name: 'tool', builds: ['lib'], script: program('$LDFLAGS -lown') };
    const above = [
      { name: 'between', builds: ['tool'], script: 'true' },
      { name: 'top', builds: ['between'], script: 'rm -r $prefix/lib' },
    ];
    configure(project, LIBRARY, { ...tool, hostLibrary: 'libown.so.*' }, ...above);
    expect(await project.run('--incremental')).toSucceed();
    configure(project, LIBRARY, tool, ...above);
    expect(await project.run('--incremental')).toFailWith('which tool made, needs libown.so.1');
  },
);
