import { describe, expect } from 'vitest';
import { has, test, TOP } from '../../rig/project.js';
import { smallRoot } from '../../rig/small-root.js';
import { gdbOn, redoneBy, withSymbols, writeStack } from '../../rig/stack.js';

const APP = 'builder/release/app';
const [SHIPPED, SYMBOLS] = [`${APP}/app-1.0.tar.gz`, `${APP}/debug.tar`];

/** One build that packs its prefix. */
function writeOne(project, script, more = {}, files = {}) {
  project.write({ 'app/main.c': 'int main(void) { return 0; }\n', ...files });
  const archive = { from: '$prefix', to: '$release/app.tar' };
  project.configure({
    sandbox: {},
    installPrefix: '/opt/app',
    sources: [{ name: 'app', url: 'app' }],
    builds: [{ name: 'app', sources: 'app', script, archive, debugSymbols: '$release/debug.tar', ...more }],
  });
}

describe.runIf(has('bwrap', 'cc', 'make', 'gdb'))('<debugSymbols>', () => {
  test('gdb shows a patched line two levels down, also from the cache and after a rebuild', async ({ project }) => {
    const config = withSymbols(writeStack(project));
    project.configure(config);
    const flags = ['--incremental', '--cache-dir', '../cache'];
    expect((await project.run(...flags)).all).not.toContain('warning');
    expect(gdbOn(project, SHIPPED, SYMBOLS)).toContain('1\tconst char *low(void) { return "patched"; }');
    expect(project.sh('readelf -SW app/bin/hello app/lib/*.1')).not.toMatch(/\.debug_|\.symtab/);
    expect(project.sh('readelf -SW builder/release/low/prefix/lib/liblow.so.1')).toContain('.debug_info');
    expect(project.read(`${APP}/SHA256SUMS`)).toContain('debug.tar');
    expect(project.sh('find builder/release -name "*.c"')).toBe('');
    expect(await redoneBy(project, ...flags)).toEqual([]);

    const other = project.sibling('other');
    writeStack(other);
    other.configure(withSymbols(config, '$release/renamed.tar'));
    expect((await other.run(...flags)).all).not.toMatch(/^build /m);
    expect(other.exists('builder/isolated/low/low')).toBe(false);
    expect(other.read(`${APP}/renamed.tar`, 'latin1') === project.read(SYMBOLS, 'latin1')).toBe(true);

    // The library comes out the same, and its source does not.
    project.sh('echo "/* a remark */" >>mid/mid.c');
    expect(await redoneBy(project, ...flags)).toEqual(['mid']);
    expect(project.sh(`tar xOf ${SYMBOLS} build/mid/mid.c`)).toContain('a remark');

    const kept = 'builder/.buildcreator/debug-sources/mid/build/mid/mid.c';
    project.sh(`sed -i s/remark/REMARK/ ${kept}`);
    expect((await project.run('why', 'mid')).all).toContain('the debug sources of mid have been changed');
    expect(await project.run(...flags)).toSucceed();
    expect(project.read(kept)).toContain('a remark');

    expect(await project.run('bundle', 'app', '-o', '../source.tar')).toSucceed();
    expect(await project.sibling('third').run('rebuild', '../source.tar')).toSucceed(`identical: ${APP} `);
  });

  test('every kind of file gets its due', async ({ project }) => {
    writeOne(
      project,
      `echo 'int made(void) { return 1; }' >made.c; cc -g -c made.c; ar rc $prefix/libmade.a made.o
cc -gdwarf-4 -gz ../app/main.c -Wl,--build-id=none -o $prefix/no-id
cd $prefix; cc -g $app/main.c -o linked; chmod 4755 linked; ln linked link; strip -o a-copy linked
cc -s -O1 $app/main.c -o bare; cp linked payload; echo data >>payload`,
    );
    const run = await project.run();
    expect(run).toSucceed(/no source lines for 1 file of app\.tar[^]*\bbare\n[^]*payload has data after its end/);
    project.sh(`tar xpf ${APP}/app.tar; mkdir debug; tar xf ${SYMBOLS} -C debug; test app/link -ef app/linked`);
    expect(project.sh('stat -c %a app/linked')).toBe('4755\n');
    project.sh(`for each in libmade.a bare payload; do cmp app/$each ${APP}/prefix/$each; done; app/no-id`);
    expect(project.sh('readelf -SW app/no-id app/link')).not.toContain('.debug_');
    expect(project.sh('find debug -name "*.debug" | wc -l')).toBe('2\n');
    expect(project.sh('cd debug; find build -type f')).toBe('build/app/main.c\n');
    for (const name of ['no-id', 'a-copy'])
      expect(
        project.sh(
          `gdb -batch -nx -iex "set debug-file-directory $PWD/debug/usr/lib/debug" -iex "set substitute-path /build $PWD/debug/build" -ex 'list main' app/${name}`,
        ),
      ).toContain('int main(void) { return 0; }');
  });

  test('it has the sources of a static library, and keeps apart two at one path', async ({ project }) => {
    const generate = (name) => `echo 'int ${name}(void) { return 0; }' >made.c`;
    project.configure({
      sandbox: {},
      installPrefix: '/opt/app',
      builds: [
        {
          name: 'low',
          script: `for version in 4 5; do echo "int v$version(void) { return 0; }" >v$version.c; cc -gdwarf-$version -c v$version.c; done
ar rc $prefix/low.a v?.o; ${generate('one')}; cc -g -shared made.c -o $prefix/one.so`,
        },
        {
          name: 'app',
          builds: 'low',
          script: `${generate('two')}; cc -g -shared made.c -u v4 -u v5 $prefix/low.a -o $prefix/two.so`,
          archive: { from: '$prefix', to: '$release/app.tar' },
          debugSymbols: '$release/debug.tar',
        },
      ],
    });
    expect(await project.run()).toSucceed('different sources at one path');
    expect(project.sh(`tar tf ${SYMBOLS} | grep '\\.c$'`).trim().split('\n')).toEqual([
      ...['build/_project/v4.c', 'build/_project/v5.c'],
      ...['by-build/app/build/_project/made.c', 'by-build/low/build/_project/made.c'],
    ]);
  });

  test('it holds no secret file, nor a copy of one, when it packs a tree', async ({ project }) => {
    writeOne(
      project,
      'cp key.c copy.c; mkdir out; cc -g key.c $app/main.c -o out/one; cc -g copy.c $app/main.c -o out/two',
      { archive: { from: 'out', to: '$release/app.tar' } },
      { 'key.c': 'int key(void) { return 4711; }\n' },
    );
    project.sh(`sed -i 's|<dependency>|&<file secret="true">key.c</file>|' build.config`);
    expect(await project.run()).toSucceed('the debug symbols will lack');
    expect(project.sh(`tar tf ${SYMBOLS} | grep '\\.c$'`)).toBe('build/app/main.c\n');
  });

  test.runIf(has('cross-cc'))("a cross build is stripped by its processor's objcopy", async ({ project }) => {
    writeOne(project, 'aarch64-linux-gnu-gcc -g $app/main.c -o $prefix/main', { architecture: 'arm64' });
    expect(await project.run()).toSucceed();
    expect(project.sh(`tar xf ${APP}/app.tar; readelf -SW app/main`)).not.toContain('.debug_');
    expect(project.sh(`tar tf ${SYMBOLS}`)).toContain('build/app/main.c');
    project.sh(`sed -i 's|<builder>|&<environment><OBJCOPY>absent</OBJCOPY></environment>|' build.config`);
    expect(await project.run()).toFailWith(/no objcopy that can strip main[^]*install binutils-aarch64-linux-gnu/);
  });

  test('an image without objcopy is refused before any script runs', async ({ project }) => {
    const { sources, ...config } = withSymbols(writeStack(project));
    const tools = { name: 'tools', url: smallRoot(project) };
    project.configure({ ...config, sandbox: { image: 'tools' }, sources: [...sources, tools] });
    expect(await project.run()).toFailWith('needs objcopy, which the image tools lacks', 'install binutils');
    expect(project.exists('builder/logs/low.build.log')).toBe(false);
  });

  test('it is refused without the sandbox, and without an archive', async ({ project }) => {
    writeOne(project, 'true');
    expect(await project.run('--no-sandbox')).toFailWith('<debugSymbols> needs the sandbox');
    writeOne(project, 'true', { sandbox: false, archive: undefined });
    expect(await project.run()).toFailWith(/is for sandboxed builds[^]*app has none/);
  });
});

describe.runIf(has('bwrap', 'cc', 'make'))('<relocatable>', () => {
  const archive = { from: '$prefix', to: '$release/app.tar', relocatable: true };
  // The run path of $LDFLAGS ends in `-gnu`.
  const ON_GNU = {
    'app/gnu.c': 'int gnu(void) { return 0; }\n',
    'app/main.c': 'int gnu(void); int main(void) { return gnu(); }\n',
  };

  test('a stack runs in any folder, a test gets another, and no script runs again', async ({ project }) => {
    const config = writeStack(project);
    expect(await project.run('--incremental')).toSucceed();
    const script = 'test ! -e /opt/app; test $(command -v hello) = $prefix/bin/hello; test $(hello) = patched';
    Object.assign(config.builds[3].archive, { relocatable: true });
    config.builds[3].test = { install: '${release}/app-1.0.tar.gz', script };
    project.configure(config);
    const run = await project.run('--incremental');
    expect(run).toSucceed();
    expect(run.all).not.toMatch(/^build |warning/m);
    expect(project.sh(`mkdir 'any where'; cd any*; tar xf ../${SHIPPED}; app/bin/hello`)).toBe('patched\n');
    expect(project.sh('readelf -d builder/release/hello/prefix/bin/hello')).toContain('/opt/app/lib');
  });

  test('it keeps a name that ends the run path, splits links by depth, and names what is left', async ({ project }) => {
    writeOne(
      project,
      `cd $prefix; mkdir -p lib bin/deep; cc -shared $app/gnu.c -o lib/libgnu.so
cc $app/main.c -o bin/main $LDFLAGS -lgnu; ln bin/main bin/same; ln bin/main bin/deep/main
ln -s $prefix/bin/main bin/link; echo $prefix/etc >lib/app.pc; echo $prefix-other >other
mkdir -p share/data; for each in {1..40}; do echo $prefix >share/data/$each; done`,
      { archive, debugSymbols: undefined },
      ON_GNU,
    );
    expect(await project.run()).toSucceed(/still named in 41 files[^]*lib\/app\.pc\n.*40 files in share\/data\//);
    project.sh(`tar xf ${APP}/app.tar; cd app/bin; ./main; deep/main; ./link; test main -ef same`);
  });

  test('it serves a staged copy and the release folder, stripped too, and warns of setuid', async ({ project }) => {
    writeOne(
      project,
      `cd $prefix; mkdir lib bin; cc -g -shared $app/gnu.c -o lib/libgnu.so; cc -g $app/main.c -o bin/main $LDFLAGS -lgnu
mkdir -p $app/stage/opt; cp -a $prefix $app/stage/opt; chmod u+s bin/main`,
      {
        archive: [
          { ...archive, from: '$release' },
          { ...archive, from: '$app/stage', to: '$release/stage.tar' },
        ],
      },
      ON_GNU,
    );
    expect(await project.run()).toSucceed(/ignores \$ORIGIN in a setuid[^]*prefix\/bin\/main/);
    project.sh(`tar xf ${APP}/app.tar; app/prefix/bin/main; tar xf ${APP}/stage.tar; stage/opt/app/bin/main`);
  });

  test('a run path that has no room is an error', async ({ project }) => {
    const script = 'cd $prefix; mkdir lib bin; cc $app/main.c -o bin/main -Wl,-rpath,$prefix/lib';
    writeOne(project, script, { archive, debugSymbols: undefined });
    expect(await project.run()).toFailWith('has no room for the run path $ORIGIN/../lib in the place of /opt/app/lib');
    expect(project.exists(`${APP}/app.tar`)).toBe(false);
  });
});

test('a bundle of 0.2.0, which passed over both elements, rebuilds without them', async ({ project }) => {
  const bundle = `${TOP}/test/samples/0.2.0/passed-over.tar.gz`;
  expect(await project.run('rebuild', bundle)).toSucceed('identical: builder/release/app');
  expect(await project.run()).toFailWith('is for sandboxed builds');
});
