import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { COMMAND, has, test, until } from '../../rig/project.js';
import { redoneBy, runInstalled, writeStack } from '../../rig/stack.js';

const ARCHIVE = 'builder/release/app/app-1.0.tar.gz';
const onPrefix = (project, builds, more) =>
  project.configure({ sandbox: {}, installPrefix: '/opt/app', builds, ...more });
const LIST = 'cd $prefix; find . -mindepth 1 | sort | xargs echo >$release/list';

describe.runIf(has('bwrap', 'cc', 'make'))('a stack of three levels', () => {
  test('runs at its prefix on its own libraries, and rebuilds bit for bit', async ({ project }) => {
    writeStack(project);
    expect(await project.run('check', '--strict')).toSucceed();
    expect(await project.run()).toSucceed();
    expect(runInstalled(project, ARCHIVE, '/opt/app/bin/hello')).toBe('patched\n');
    expect(runInstalled(project, ARCHIVE, 'cat /opt/app/REVISIONS.txt')).toContain('FILE: word.diff');
    expect(Object.keys(project.tree('builder/release/mid/prefix'))).toEqual([
      'include/',
      'include/mid.h',
      'lib/',
      'lib/libmid.so',
      'lib/libmid.so.1',
    ]);
    expect(project.json('builder/release/app/release.json').prefix).toEqual({ path: '/opt/app', deleted: ['include'] });
    expect(await project.run('verify', 'builder/release/app')).toSucceed();
    expect(await project.run('bundle', '-o', '../b.tar')).toSucceed();
    const run = await project.sibling('other').run('rebuild', '../b.tar', { env: { TZ: 'Asia/Tokyo' } });
    expect(run).toSucceed();
    expect(run.stdout.match(/^identical/gm)).toHaveLength(4);
  });

  test('keeps a deletion for a separate `release`, and for a restored build', async ({ project }) => {
    const { builds, ...config } = writeStack(project);
    expect(await project.run('build', 'app')).toSucceed();
    expect(await project.run('release', 'app')).toSucceed();
    expect(project.sh(`tar -tf ${ARCHIVE}`)).not.toContain('include');
    expect(await project.run('--incremental')).toSucceed();
    expect(await project.run('distclean')).toSucceed();
    project.configure({
      ...config,
      builds: [...builds, { name: 'above', builds: ['app', 'low'], script: 'ls $prefix >$release/list' }],
    });
    expect(await redoneBy(project, '--incremental')).toEqual(['above']);
    expect(project.read('builder/release/above/list')).toBe('REVISIONS.txt\nbin\nlib\n');
  });

  test('uses the real folder under --no-sandbox, and leaves it as it was', async ({ project }) => {
    const prefix = project.path('../real/app');
    writeStack(project, { installPrefix: prefix });
    expect(await project.run('--no-sandbox', '-j', '2')).toSucceed();
    expect(project.exists('../real')).toBe(false);
    expect(project.sh(`mkdir ../real; tar -xf ${ARCHIVE} -C ../real; ../real/app/bin/hello`)).toBe('patched\n');
    const installed = project.tree(prefix);
    expect(await project.run('--no-sandbox')).toFailWith(
      `uses the real ${prefix}, but it holds`,
      'nothing was changed',
    );
    expect([project.tree(prefix), project.exists(ARCHIVE)]).toEqual([installed, true]);
  });
});

describe.runIf(has('bwrap'))('the prefix', () => {
  test('starts with what the needed builds installed, and nothing else', async ({ project }) => {
    onPrefix(project, [
      {
        name: 'base',
        script:
          'cd $prefix; mkdir -p a/b empty share/info; echo 1 | tee a/b/f g h share/info/dir; chmod 444 g; chmod 555 a',
      },
      { name: 'other', script: 'touch $prefix/other' },
      {
        name: 'changes',
        builds: ['base'],
        script: 'cd $prefix; echo 2 >>h; rm -r a/b; echo file >a/b; rm -f g; mkdir g; touch g/x',
      },
      {
        name: 'beside',
        builds: ['base'],
        script:
          'mkdir -p $prefix/share/info; echo other >$prefix/share/info/dir; chmod 555 $prefix/share/info; touch $prefix/a/c',
      },
      { name: 'top', builds: ['beside', 'changes', 'base'], script: `${LIST}; cat h >$release/h` },
    ]);
    expect(await project.run()).toSucceed();
    expect(project.read('builder/release/top/list')).toBe(
      './a ./a/b ./a/c ./empty ./g ./g/x ./h ./share ./share/info\n',
    );
    expect([project.read('builder/release/top/h'), project.read('builder/release/base/prefix/h')]).toEqual([
      '1\n2\n',
      '1\n',
    ]);
    expect(project.exists('builder/release/top/prefix')).toBe(false);
    expect(await project.run('verify', 'builder/release/base')).toSucceed();
  });

  test.for([
    ['echo a >$prefix/f', 'echo b >$prefix/f', 'a and b install different content as /opt/app/f, and top needs both'],
    ['mkdir -m 700 $prefix/f', 'mkdir -m 750 $prefix/f', 'a and b install different content as /opt/app/f'],
    ['echo a >$prefix/f', 'mkdir $prefix/f', 'a and b install different content as /opt/app/f'],
    ['rm -r $prefix/d', 'echo b >$prefix/d/old', 'b installs /opt/app/d/old and a deletes it'],
    ['echo b >$prefix/d/old', 'rm -r $prefix/d', 'a installs /opt/app/d/old and b deletes it'],
  ])('is refused where `%s` meets `%s`', async ([a, b, message], { project }) => {
    const builds = [
      { name: 'base', script: 'mkdir $prefix/d; touch $prefix/d/old' },
      { name: 'a', builds: ['base'], script: a },
      { name: 'b', builds: ['base'], script: b },
      { name: 'settles', builds: ['b'], script: 'true' },
      { name: 'top', builds: ['a', 'settles'], script: LIST },
    ];
    onPrefix(project, builds);
    expect(await project.run()).toFailWith(message);
  });

  test('takes the same content twice, and keeps what one build adds to a folder that another deletes', async ({
    project,
  }) => {
    onPrefix(project, [
      { name: 'base', script: 'mkdir $prefix/d; touch $prefix/d/old' },
      { name: 'adds', builds: ['base'], script: 'echo 1 >$prefix/same; touch $prefix/d/new' },
      { name: 'deletes', builds: ['base'], script: 'echo 1 >$prefix/same; rm -r $prefix/d' },
      { name: 'one', builds: ['adds', 'deletes'], script: LIST },
      { name: 'two', builds: ['deletes', 'adds'], script: LIST },
    ]);
    expect(await project.run()).toSucceed();
    for (const name of ['one', 'two'])
      expect(project.read(`builder/release/${name}/list`)).toBe('./d ./d/new ./same\n');
  });

  test("is led to by the usual variables, to which a config's own add", async ({ project }) => {
    onPrefix(
      project,
      [
        {
          name: 'tool',
          script: 'mkdir $prefix/bin; printf "#!/bin/sh\\necho ran" >$prefix/bin/tool; chmod +x $prefix/bin/tool',
        },
        {
          name: 'app',
          builds: ['tool'],
          script: 'echo "$CPPFLAGS|$LDFLAGS|$CMAKE_PREFIX_PATH|$(tool)|$said|$(printenv prefix || true)" >$release/out',
        },
      ],
      { environment: { CPPFLAGS: '-DX', LDFLAGS: '$LDFLAGS -s', said: '$(tool)' } },
    );
    expect(await project.run('--incremental')).toSucceed();
    expect(project.read('builder/release/app/out')).toMatch(
      /^-DX -I\/opt\/app\/include\|-L\/opt\/app\/lib .*-Wl,-rpath,\/opt\/app\/lib:.* -s\|\/opt\/app\|ran\|ran\|\n$/,
    );
    expect(await redoneBy(project, '--incremental')).toEqual([]);
  });

  test("leaves the name to a config's own variable, and to a config without one", async ({ project }) => {
    const builds = [{ name: 'app', script: 'echo "[$prefix] [$variant] ${CMAKE_PREFIX_PATH-}" >$release/out' }];
    onPrefix(project, builds, { environment: { prefix: 'mine' } });
    expect(await project.run()).toSucceed();
    expect(project.read('builder/release/app/out')).toBe('[mine] [] /opt/app\n');
    project.configure({ sandbox: {}, builds });
    expect(await project.run()).toSucceed();
    expect(project.read('builder/release/app/out')).toBe('[] [] \n');
  });

  test('is not made from a release that has been changed, nor put over a folder that a script made', async ({
    project,
  }) => {
    onPrefix(project, [
      { name: 'lib', script: 'echo 1 >$prefix/f' },
      { name: 'app', builds: ['lib'], script: 'mkdir $release/prefix' },
      { name: 'top', builds: ['lib'], script: 'cp $prefix/f $release' },
    ]);
    expect(await project.run('full', 'app')).toFailWith('a script of app made $release/prefix');
    project.write({ 'builder/release/lib/prefix/f': '2' });
    expect(await project.run('shell', 'top')).toFailWith('the release of lib has been changed');
    expect(await project.run('build', 'top')).toSucceed(/^build +lib/m);
    expect(project.read('builder/release/top/f')).toBe('1\n');
  });

  test('serves one build at a time on the machine under --no-sandbox, and what a killed run left is moved aside', async ({
    project,
  }) => {
    const [other, prefix, go] = [project.sibling('other'), project.path('../real'), project.path('../go')];
    fs.mkdirSync(prefix);
    onPrefix(project, [{ name: 'app', script: `echo first >$prefix/first; until [ -e ${go} ]; do sleep 0.05; done` }], {
      installPrefix: prefix,
    });
    onPrefix(other, [{ name: 'app', script: LIST }], { installPrefix: prefix });
    const first = project.start('--no-sandbox');
    await until(() => project.exists('../real/first'));
    const second = other.start('--no-sandbox');
    await until(() => second.output.stderr.includes(`which is using ${prefix}`));
    first.child.kill('SIGKILL');
    expect(await second.done).toSucceed('a killed run left files', 'builder/set-aside/prefix');
    expect([
      other.read('builder/release/app/list'),
      other.tree('builder/set-aside/prefix'),
      project.list(prefix),
    ]).toEqual(['\n', { first: 'first\n' }, []]);
  });

  test("keeps a folder's chosen mode, in whatever order the builds are needed", async ({ project }) => {
    const script = 'stat -c %a $prefix/keys >$release/mode';
    onPrefix(project, [
      { name: 'base', script: 'mkdir $prefix/keys' },
      { name: 'closes', builds: ['base'], script: 'chmod 700 $prefix/keys' },
      { name: 'adds', builds: ['base'], script: 'touch $prefix/keys/a' },
      { name: 'one', builds: ['closes', 'adds'], script },
      { name: 'two', builds: ['adds', 'closes'], script },
    ]);
    expect(await project.run()).toSucceed();
    expect(['one', 'two'].map((name) => project.read(`builder/release/${name}/mode`))).toEqual(['700\n', '700\n']);
  });

  test('is made again for `release` after a kill under --no-sandbox', async ({ project }) => {
    const release = `touch ${project.outside}/in; until [ -e ${project.outside}/go ]; do sleep 0.05; done`;
    onPrefix(project, [{ name: 'app', build: 'echo 1 >$prefix/f', release }], {
      installPrefix: project.path('../real'),
    });
    const first = project.start('--no-sandbox');
    await until(() => project.exists('../in'));
    first.child.kill('SIGKILL');
    project.write({ '../go': '' });
    expect(await project.run('release', '--no-sandbox')).toSucceed();
    expect(project.tree('builder/release/app/prefix')).toEqual({ f: '1\n' });
  });

  test('takes no files from where a link leads that a script has put in its place', async ({ project }) => {
    project.write({ '../mine/precious': '1' });
    const [mine, installPrefix] = [project.path('../mine'), project.path('../real')];
    onPrefix(project, [{ name: 'app', build: `rm -r $prefix; ln -s ${mine} $prefix` }], { installPrefix });
    expect(await project.run('--no-sandbox')).toFailWith('a script has replaced the prefix');
    expect([project.list(mine), project.exists(installPrefix)]).toEqual([['precious'], false]);

    onPrefix(project, [{ name: 'app', build: `mv /build/_prefix old; ln -s ${mine} /build/_prefix` }]);
    expect(await project.run()).toFailWith('has removed or replaced /build/_prefix');
    expect(project.sh(`echo 'ls $prefix' | '${process.execPath}' '${COMMAND}' shell app`)).not.toContain('precious');
  });

  test("may be a link of the user's under --no-sandbox", async ({ project }) => {
    project.sh('mkdir ../disk; ln -s disk ../real');
    onPrefix(project, [{ name: 'app', build: 'echo 1 >$prefix/f' }], { installPrefix: project.path('../real') });
    expect(await project.run('--no-sandbox')).toSucceed();
    expect([project.list('builder/release/app/prefix'), project.list('../real')]).toEqual([['f'], []]);
  });

  test('is not exported, and `check` warns of a declared script that reads it', async ({ project }) => {
    project.write({ 'make.sh': 'echo "$prefix" >out\n', Makefile: 'all:\n\techo $(prefix)\n' });
    const build = (script) => [{ name: 'app', files: ['make.sh', 'Makefile'], script: `${script}; cp out $release` }];
    onPrefix(project, build('sh make.sh --prefix=$prefix'));
    const { warnings } = JSON.parse(await project.stdoutOf('check', '--json'));
    expect(warnings.map(({ message }) => message)).toEqual([
      'make.sh reads $prefix, which the scripts of app do not export',
    ]);
    for (const script of ['export prefix; sh make.sh', 'prefix=$prefix sh make.sh', '. ./make.sh']) {
      onPrefix(project, build(script));
      expect(await project.run('check', '--strict')).toSucceed();
      expect(await project.run()).toSucceed();
      expect(project.read('builder/release/app/out')).toBe('/opt/app\n');
    }
  });
});

describe.runIf(has('bwrap', 'cc', 'make', 'cmake', 'meson', 'autotools'))('CMake, Meson and libtool', () => {
  test('build on each other with no more than their prefix option', async ({ project }) => {
    project.write({
      'a/a.c': 'int a(void) { return 40; }\n',
      'a/a.h': 'int a(void);\n',
      'a/meson.build': `project('a', 'c')\nimport('pkgconfig').generate(library('a', 'a.c', soversion: 1, install: true))\ninstall_headers('a.h')\n`,
      'b/b.c': '#include <a.h>\nint b(void) { return a() + 2; }\n',
      'b/configure.ac':
        'AC_INIT([b], [1])\nAM_INIT_AUTOMAKE([foreign])\nAC_PROG_CC\nLT_INIT([disable-static])\nPKG_CHECK_MODULES([A], [a])\nAC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n',
      'b/Makefile.am': 'lib_LTLIBRARIES = libb.la\nlibb_la_SOURCES = b.c\nlibb_la_LIBADD = $(A_LIBS)\n',
      'c/c.c': '#include <stdio.h>\nint b(void);\nint main(void) { printf("%d", b()); }\n',
      'c/CMakeLists.txt':
        'cmake_minimum_required(VERSION 3.14)\nproject(c C)\nfind_library(B b)\nadd_executable(c c.c)\ntarget_link_libraries(c ${B})\ninstall(TARGETS c)\n',
    });
    onPrefix(
      project,
      [
        { name: 'a', sources: ['a'], script: 'meson setup --prefix=$prefix out $a; meson install -C out' },
        {
          name: 'b',
          sources: ['b'],
          builds: ['a'],
          script: 'cd $b; autoreconf -i; ./configure --prefix=$prefix; make install',
        },
        {
          name: 'c',
          sources: ['c'],
          builds: ['b'],
          script: 'cmake -DCMAKE_INSTALL_PREFIX=$prefix $c; make install',
          archive: { from: '$prefix', to: '$release/c.tar' },
        },
      ],
      { sources: ['a', 'b', 'c'].map((name) => ({ name, url: name })) },
    );
    expect(await project.run()).toSucceed();
    expect(runInstalled(project, 'builder/release/c/c.tar', '/opt/app/bin/c')).toBe('42');
  });
});
