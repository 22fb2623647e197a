import { describe, expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { redoneBy } from '../../rig/stack.js';

const compile = (code, flags, compiler = 'cc') =>
  `echo '${code}' | ${compiler} -xc - -xnone -Wl,--no-as-needed ${flags}`;
const program = (flags, compiler) => compile('int main(void) {}', flags, compiler);
const library = (path, flags = '', code = '') =>
  compile(code, `-shared -fPIC -Wl,-soname,${path.split('/').at(-1)} -o ${path} ${flags}`);
const WHOLE = { from: '$prefix', to: '$release/app.tar' };
const configure = (project, builds, more) =>
  project.configure({ sandbox: {}, installPrefix: '/opt/app', builds, ...more });

/** Makes all these builds in one run, and expects of each just the errors and warnings that it lists. */
async function expectFindings(project, cases, more) {
  configure(
    project,
    Object.entries(cases).map(([name, [build]]) => ({ name, ...build })),
    more,
  );
  const events = (await project.run('-k', '--json')).stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const names = Object.keys(cases);
  const found = Object.fromEntries(names.map((name) => [name, []]));
  const lines = project.read('build.config').split('\n');
  const add = (name, { isWarning, message }) => {
    if (isWarning) expect(message).toMatch(/which \w+ made|not audited/);
    found[name].push(`${isWarning ? 'warning' : 'error'}: ${message.replace(`, which ${name} made,`, '')}`);
  };
  for (const { type, problem } of events)
    if (type === 'warning') add(/<name>(.*)</.exec(lines[problem.at.line])[1], { ...problem, isWarning: true });
  for (const { step, problems } of events.at(-1).failures ?? [])
    for (const problem of problems) add(step.name, problem);
  expect(found).toEqual(
    Object.fromEntries(names.map((name) => [name, cases[name].slice(1).map((text) => expect.stringMatching(text))])),
  );
}

describe.runIf(has('bwrap', 'cc'))('the audit', () => {
  test('finds what leads back into the sandbox', async ({ project }) => {
    const script = (line) => `echo '#!${line}' >$prefix/s; chmod +x $prefix/s`;
    await expectFindings(project, {
      relative: [{ script: 'ln -sr $PWD $prefix/l' }, /^error: \/opt\/app\/l is a link to \.\.\/\.\.\/build/],
      packed: [
        { script: 'mkdir out; ln -s $PWD/x out/l', archive: { ...WHOLE, from: 'out' } },
        /^error: out\/l is a link/,
      ],
      script: [{ script: script('/usr/bin/env /build/sh'), archive: WHOLE }, /^error: .*s starts with #!\/build\/sh/],
      unpacked: [{ script: script('/build/sh') }, /^warning: .*s starts with/],
      mended: [{ builds: 'unpacked', script: 'rm $prefix/s; ln -s /etc/hosts $prefix/l', archive: WHOLE }],
      path: [{ script: program('-Wl,-rpath,$PWD -o $prefix/p') }, /^warning: .*p has on its run path \/build/],
      setting: [{ script: 'echo "Cflags: -I$PWD/include" >$prefix/a.pc' }, /^warning: .*a.pc names \/build/],
      home: [
        { script: 'ln -s ~/python $prefix/l; ln -s /tmp/socket $prefix/t', archive: WHOLE },
        /^warning: .*l is a link to \/home/,
      ],
      temp: [{ script: script('/tmp/venv/python'), archive: WHOLE }, /^warning: .*s starts with #!\/tmp/],
      trimmed: [{ script: script('/opt/app/perl'), archive: WHOLE }, /^warning: .*#!\/opt\/app\/perl, which is not in/],
      whole: [{ script: `${script('/opt/app/perl')}; touch $prefix/perl`, archive: WHOLE }],
      innocent: [{ script: "echo '# in /build/x\nset(A ${B}/build/x /opt/build/x /builder)' >$prefix/a.cmake" }],
    });
  });

  test('reads parts of the prefix, staged folders and what a script has packed', async ({ project }) => {
    const pair = (top) =>
      `mkdir -p ${top}/{bin,lib}; ${library(`${top}/lib/libown.so`)}; ${program(`-o ${top}/bin/p -L${top}/lib $LDFLAGS -lown`)}`;
    const part = (name) => ({ from: `$prefix/${name}`, to: `$release/${name}.tar` });
    await expectFindings(project, {
      part: [{ script: pair('$prefix'), archive: part('bin') }, /^warning: .*p is in bin.tar and needs .*libown.so/],
      parts: [{ script: pair('$prefix'), archive: [part('bin'), part('lib')] }],
      staged: [
        { script: `${pair('out$prefix')}; tar -C out -czf $release/a.tgz .`, archive: { ...WHOLE, from: 'out' } },
      ],
      tar: [
        { script: `${program('-l:libz.so.1 -o p')}; tar -czf $release/a.tgz p` },
        /^warning: \$release\/a.tgz\/p needs libz.so.1/,
      ],
      damaged: [{ script: 'seq 9999 >$release/a.tar' }, /^warning: .*a.tar is not audited/],
      util: [
        { script: `${library('./libutil.so')}; ${program('./libutil.so -o $prefix/p')}` },
        /^error: .*needs libutil.so,/,
      ],
    });
    expect(project.json('builder/release/tar/release.json').hostLibraries).toEqual(['libz.so.1']);
  });

  test('warns of the libraries of the host in a build without a prefix', async ({ project }) => {
    const zipper = program('-l:libz.so.1 -o $release/p');
    const pair = (flags) => `${library('$release/libown.so')}; ${program(`-L$release -lown -o $release/p ${flags}`)}`;
    await expectFindings(
      project,
      {
        host: [{ script: zipper }, /^warning: \$release\/p needs libz.so.1, which does not ship/],
        allowed: [{ script: zipper, hostLibrary: 'libz.so.*' }],
        lost: [{ script: pair('') }, /^warning: .*p needs libown.so, but its run path/],
        started: [{ script: pair(''), hostLibrary: 'libown.so' }],
        beside: [{ script: pair("-Wl,-rpath,'$ORIGIN'") }],
      },
      { installPrefix: undefined },
    );
    expect(project.json('builder/release/allowed/release.json').hostLibraries).toEqual(['libz.so.1']);
  });

  test("tells a library that is opened at run time, and a copy of an allowed file, from the host's", async ({
    project,
  }) => {
    const plugin = `mkdir $prefix/vm; ${library('$prefix/vm/libvm.so')}; ${library('$prefix/libpart.so', '-L$prefix/vm -lvm')}`;
    await expectFindings(project, {
      opened: [
        { script: `${plugin}; ${compile('const char *name = "vm/libvm.so"; int main(void) {}', '-o $prefix/p')}` },
      ],
      unopened: [{ script: plugin, hostLibrary: 'libvm.so' }, /^warning: .*libpart.so would load the host's libvm.so/],
      tool: [{ script: program('-g -l:libz.so.1 -o $prefix/p'), hostLibrary: 'libz.so.*' }],
      strips: [{ builds: 'tool', script: 'strip $prefix/p; cp $prefix/p $release/copy' }],
      other: [{ builds: 'tool', script: program('-O2 -l:libz.so.1 -o $prefix/q') }, /^error: .*q needs libz.so.1/],
    });
    const listed = (name) => project.json(`builder/release/${name}/release.json`).hostLibraries;
    expect(['opened', 'unopened', 'strips'].map(listed)).toEqual([undefined, undefined, ['libz.so.1']]);
  });

  test.runIf(has('zlib'))(
    "reports a replaced file, and the host's static library in a stripped program",
    async ({ project }) => {
      const user = (flags) => ({
        builds: 'z',
        script: compile(
          'char *zlibVersion(void); int main(void) { return !zlibVersion(); }',
          `-s -o $prefix/p ${flags}`,
        ),
      });
      await expectFindings(project, {
        z: [
          {
            script: `mkdir $prefix/lib; ${compile('char *zlibVersion(void) { return "ours"; }', '-g -c -o z.o')}; ar rcs $prefix/lib/libz.a z.o`,
          },
        ],
        ours: [user('$LDFLAGS -l:libz.a')],
        hosts: [
          user('-l:libz.a'),
          /^warning: .*p holds code of the host's .*libz.a, in place of \/opt\/app\/lib\/libz.a of z/,
        ],
        strips: [{ builds: 'z', script: 'strip -g $prefix/lib/libz.a; chmod 600 $prefix/lib/libz.a' }],
        means: [{ builds: 'z', script: 'echo vendored >$prefix/lib/libz.a', replaces: 'lib/*.a' }],
        replaces: [
          { builds: 'z', script: 'echo vendored >$prefix/lib/libz.a' },
          /^warning: .*libz.a has replaced the file of z/,
        ],
      });
    },
  );

  test('runs no script for an edit to a claim, nor once a failed one is mended', async ({ project }) => {
    const options = { env: { BUILDCREATOR_CACHE_DIR: project.path('../cache') } };
    const write = (more, hostLibrary, ofTree = []) =>
      configure(
        project,
        [
          {
            name: 'app',
            hostLibrary,
            script: `${program('-l:libz.so.1 -o $prefix/p')}; mkdir out; cp $prefix/p out`,
            archive: [WHOLE, ...ofTree],
          },
        ],
        more,
      );
    const redone = () => redoneBy(project, '--incremental', options);
    write({ glibc: '2.1' }, 'libz.so.*');
    expect(await project.run('--incremental', options)).toFailWith(
      /p, which app made, needs glibc 2\.\d+, but <glibc> is 2.1/,
      '__libc_start_main@GLIBC_',
    );
    write({ architecture: 's390x' }, 'libz.so.*');
    expect(await project.run('--incremental', options)).toFailWith('but the <architecture> is s390x');
    write({ architecture: project.sh('uname -m').trim() }, 'libz.so.*');
    expect(await redone()).toEqual([]);
    const floor = project
      .sh("objdump -p builder/release/app/prefix/p | grep -o 'GLIBC_.*' | sort -V | tail -n 1")
      .trim();
    const { glibc } = project.json('builder/release/app/release.json');
    expect(`GLIBC_${glibc}`).toBe(floor);

    const tree = [{ from: 'out', to: '$release/out.tar.gz' }];
    write({}, undefined, tree);
    for (let times = 0; times < 2; times++)
      expect(await project.run('--incremental', options)).toFailWith('also out/p');
    expect(project.list('builder/release/app')).toEqual(['out.tar.gz', 'prefix']);
    write({ glibc }, 'libz.*', tree);
    expect(await redone()).toEqual([]);
    const kept = project.tree('builder/release');
    project.sh('rm -r builder');
    write({ glibc }, 'libz*', tree);
    expect([await redone(), project.tree('builder/release')]).toEqual([[], kept]);
    expect(await project.run()).toSucceed();
    expect(project.tree('builder/release')).toEqual(kept);
    expect(await project.run('bundle', '-o', '../b.tar')).toSucceed();
    expect(JSON.parse(project.sh('tar -xOf ../b.tar source-bundle/bundle.json')).formatVersion).toBe(3);
  });

  test.runIf(has('cross-cc', 'autotools', 'zlib') && process.arch === 'x64')(
    'keeps a cross build and the host apart',
    async ({ project }) => {
      const environment = { CC: 'aarch64-linux-gnu-gcc' };
      const gzip = `mkdir -p $prefix/bin; ${program('-o $prefix/bin/gzip', '$CC')}; gzip -V | grep gzip`;
      await expectFindings(project, {
        native: [
          { environment, script: program('-o $prefix/p') },
          /^warning: .*p is for amd64, but \$CC makes code for aarch64/,
        ],
        static: [
          { architecture: 'arm64', script: program('-static -o $prefix/p') },
          /^error: .*is for amd64, but the <architecture> is arm64/,
        ],
        cross: [
          {
            environment,
            architecture: 'aarch64',
            script: `${gzip}; echo 'echo $0' >$prefix/bin/tac; chmod +x $prefix/bin/tac; test -z "$(pkg-config --list-all)"`,
          },
        ],
        above: [
          { builds: 'cross', script: 'gzip -V | grep gzip; test "$(tac)" = $prefix/bin/tac; pkg-config --exists zlib' },
        ],
      });
      const variant = [{ name: 'arm', architecture: 'arm64', environment }, { name: 'own' }];
      configure(project, [{ name: 'app', script: program('-o $prefix/p', '${CC:-cc}') }], {
        architecture: 'amd64',
        variants: { variant },
      });
      expect(await project.run()).toSucceed();
      expect(
        ['arm', 'own'].map((name) => project.json(`builder/release/app+${name}/release.json`).architecture),
      ).toEqual(['arm64', 'amd64']);
      configure(project, [{ name: 'app', script: program('-o $prefix/$variant') }], {
        variants: { variant: [{ name: 'linux-aarch64' }, { name: 'arm-debug' }] },
      });
      const run = await project.run();
      expect(run).toSucceed('is for amd64, but its variant is named linux-aarch64');
      expect(run.all).not.toContain('named arm-debug');
    },
  );
});

test('a claim that nothing would check is refused', async ({ project }) => {
  const builds = [{ name: 'app', script: 'true' }];
  project.configure({ architecture: 'arm46', glibc: '2.28', builds });
  expect(await project.run('check')).toFailWith(
    'did you mean arm64?',
    'app is not sandboxed, so nothing checks its <glibc>',
  );
  project.configure({
    sandbox: {},
    glibc: 'new',
    variants: { variant: { name: 'arm', architecture: 'arm64' } },
    builds,
  });
  expect(await project.run('check')).toFailWith('a version of glibc, not new', 'no build is made for the variant arm');
});
