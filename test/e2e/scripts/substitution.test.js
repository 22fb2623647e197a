import { describe, expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

/** A project with one source, lib, and one build, app. Returns the run, with what the build script printed as `log`. */
async function build(project, script, config = {}) {
  project.write({ 'lib/inner/a.txt': 'one\n' });
  const sources = config.sources ?? [{ name: 'lib', url: 'lib' }];
  project.configure({
    ...config,
    sources,
    builds: [{ name: 'app', sources: sources.map(({ name }) => name), build: script }],
  });
  const run = await project.run();
  expect(run).toSucceed();
  return { ...run, log: project.read('builder/logs/app.build.log') };
}

test('each script runs under bash in the current folder, with no input', async ({ project }) => {
  project.configure({
    builds: [{ name: 'app', build: 'pwd >build.txt\npushd /\nread -r line || true', release: 'pwd >release.txt; cat' }],
  });
  const { child, done } = project.start({ stdio: ['pipe', 'pipe', 'pipe'] });
  child.stdin.write('typed ahead\n');
  expect(await done).toSucceed();
  expect([project.read('build.txt'), project.read('release.txt')]).toEqual([`${project.dir}\n`, `${project.dir}\n`]);
  expect(project.read('builder/logs/app.release.log')).toBe('');
});

test("a script does not read the user's .bashrc", async ({ project }) => {
  project.write({ [`${project.home}/.bashrc`]: 'export CFLAGS=-O0\n' });
  expect((await build(project, 'echo "[$CFLAGS]"')).log).toBe('[]\n');
});

test('$source, $build and $release are the places of the build', async ({ project }) => {
  const { log } = await build(project, 'test -d $release\necho $lib $build $release', {
    sources: [{ name: 'lib', url: 'lib', path: 'inner' }],
  });
  expect(log).toBe(`${project.dir}/builder/build/lib/inner app ${project.dir}/builder/release/app\n`);
});

test('only the variables of <environment> are exported', async ({ project }) => {
  const { log } = await build(project, "env | grep -E '^(version|lib|build|release)='", {
    environment: { version: '1.0' },
  });
  expect(log).toBe('version=1.0\n');
});

test('names are replaced inside every kind of quote and here-document', async ({ project }) => {
  const script = String.raw`
echo $v "$v" '$v' $'$v\t.' '${'$'}{v}x $HOME' "$(echo '$v')" ${'`echo $v`'} $((v + $v))
cat <<END
$v $((1 + 1))
END
cat <<'END'
$v $((1 + 1)) ${'`x`'} \ \
END
	cat <<-"END"
	$build
	END
cat <<<'$v'
# it's a comment
echo '$v'`;
  const { log } = await build(project, script, { environment: { v: '7' } });
  expect(log).toBe('7 7 7 7\t. 7x $HOME 7 7 14\n7 2\n7 $((1 + 1)) `x` \\ \\\napp\n7\n7\n');
});

test('the longest name wins, and names may hold - and .', async ({ project }) => {
  const { log } = await build(project, 'echo $qpid-store $qpid-x $build-$version $app.id $version.tgz ${qpid}-store', {
    environment: { version: '1.0', 'app.id': 'seven' },
    sources: ['qpid', 'qpid-store'].map((name) => ({ name, url: 'lib' })),
  });
  expect(log.replaceAll(`${project.dir}/builder/build`, '')).toBe(
    '/qpid-store /qpid-x app-1.0 seven 1.0.tgz /qpid-store\n',
  );
});

test("all else is the shell's", async ({ project }) => {
  const script = String.raw`versions=many buildnum=9
echo $versions $buildnum $version2. \$version "\$version" '\$version' $HOME
echo a b | awk '{ print $2 }'
test $$version != 1.0`;
  const { log, stderr } = await build(project, script, { environment: { version: '1.0' } });
  expect(log).toBe(`many 9 . $version $version \\$version ${project.home}\nb\n`);
  expect(stderr).toBe('');
});

test("$build_x is the shell's if the script assigns it or the environment has it", async ({ project }) => {
  project.env.build_host = 'here';
  const script = 'build_dir=out\nfor build_n in 1; do echo $build_dir $build_host $build_n; done\necho $build_x';
  const { log, stderr } = await build(project, script);
  expect(log).toBe('out here 1\napp_x\n');
  expect(stderr.match(/.*warning.*/g)).toEqual([
    `build.config:${project.lineOf('$build_x')}: warning: $build_x is read as $build followed by _x`,
  ]);
});

test("each is a shell variable too, and the script's own value counts", async ({ project }) => {
  const script = `echo \${version%%-*} \${lib##*/} \${#build}
CFLAGS="$CFLAGS -g"
echo $CFLAGS '$CFLAGS'
printenv CFLAGS
out=$out/more
echo $out`;
  const { log } = await build(project, script, {
    environment: { version: '1.0-beta', CFLAGS: '-O2', out: '$HOME/out' },
  });
  expect(log).toBe(`1.0 lib 3\n-O2 -g -O2 -g\n-O2 -g\n${project.home}/out/more\n`);
});

test('a path stays one word in a folder with spaces and quotes', async ({ project }) => {
  const odd = project.sibling(`Bob's "new" $work *`);
  const script = `printf '[%s]\\n' $lib/a "$lib" '$lib' $release $include \${none:-$lib} \${lib%/*}/lib
cd $lib/inn*
cat a.txt`;
  const { log } = await build(odd, script, { environment: { include: '-I$lib' } });
  const lib = `${odd.dir}/builder/build/lib`;
  const words = [`${lib}/a`, lib, lib, `${odd.dir}/builder/release/app`, `-I${lib}`, lib, lib];
  expect(log).toBe(`${words.map((word) => `[${word}]\n`).join('')}one\n`);
});

describe('$writeVersions', () => {
  const STAMP = 'Source Version Information:\nlib:file:lib\nURL:lib\n\tNo Patches\n';

  test('appends each time that it appears, to a file that may use variables', async ({ project }) => {
    const script = `cd $release
echo title >$build-$v.txt
$writeVersions($build-$v.txt)
if true; then $writeVersions( $release/$build-$v.txt ); fi
$writeVersions("two words") && $writeVersions($(echo sub).txt)
# $writeVersions(commented)
echo '\\$writeVersions' >/dev/null`;
    const odd = project.sibling('a folder');
    await build(odd, script, { environment: { v: '1' } });
    expect(odd.tree('builder/release/app')).toMatchObject({
      'app-1.txt': `title\n${STAMP}${STAMP}`,
      'two words': STAMP,
      'sub.txt': STAMP,
    });
    expect(odd.exists('builder/release/app/commented')).toBe(false);
  });

  test('without a file, or inside quotes, is an error before anything runs', async ({ project }) => {
    project.configure({ builds: [{ name: 'app', build: '$writeVersions()\necho "$writeVersions(x)"' }] });
    const line = project.lineOf('$writeVersions()');
    expect(await project.run()).toFailWith(`:${line}: error: $writeVersions needs`, `:${line + 1}: error:`);
  });

  test('stamps last a source that is used but not declared, with a warning', async ({ project }) => {
    project.write({ 'lib/a': '', 'extra/b.txt': 'b\n' });
    project.configure({
      sources: ['extra', 'unused', 'lib'].map((name) => ({ name, url: name })),
      builds: [{ name: 'app', sources: ['lib'], release: '$writeVersions(stamp)\ncat $extra/b.txt' }],
    });
    expect(await project.run('full', 'app')).toSucceed(
      `:${project.lineOf('$extra')}: warning: app uses the source extra without declaring it`,
    );
    expect(project.read('stamp')).toBe(`${STAMP}extra:file:extra\nURL:extra\n\tNo Patches\n`);
  });

  describe.skipIf(!has('svn'))('of svn', () => {
    test("writes the original's layout to the byte", async ({ project }) => {
      const repo = `file://${project.outside}/repo`;
      project.write({
        'core/java/a.txt': 'one\n',
        'fixes/01-first.diff': patchOf('a.txt', 'one', 'two'),
        'fixes/02-second.diff': patchOf('a.txt', 'two', 'three'),
        'patches/extra.diff': patchOf('java/a.txt', 'three', 'four'),
        'pinned/late.diff': patchOf('java/a.txt', 'four', 'five'),
      });
      project.sh(`svnadmin create ../repo
        for each in core fixes pinned; do svn import -q -m import $each ${repo}/$each; done
        svn mkdir -q -m more ${repo}/more
        mkdir vendor && tar czf vendor/lib-1.0.tar.gz core`);
      project.configure({
        sources: [
          { name: 'lib', url: 'vendor/lib-1.0.tar.gz' },
          { name: 'core', type: 'svn', url: `${repo}/core` },
        ],
        patches: [
          { name: 'fixes', type: 'svn', url: `${repo}/fixes`, source: 'core', prefix: 1, path: 'java' },
          { name: 'extra', url: 'patches/extra.diff', source: 'core', prefix: 1 },
          { name: 'pinned', type: 'svn', url: `${repo}/pinned`, revision: 3, source: 'core' },
        ],
        builds: [{ name: 'app', sources: ['core', 'lib'], release: '$writeVersions(stamp)' }],
      });
      expect(await project.run()).toSucceed();
      expect(project.read('stamp')).toBe(`Source Version Information:
core:svn:4
URL:${repo}/core
\tPatches applied to core:
\tfixes:svn
\t\tURL:${repo}/fixes
\t\tREVISION: 4
\t\tPREFIX: 1
\t\tPATH: java
\t\tFILE: 01-first.diff
\t\tFILE: 02-second.diff
\textra:file
\t\tURL:patches/extra.diff
\t\tPREFIX: 1
\t\tFILE: extra.diff
\tpinned:svn
\t\tURL:${repo}/pinned
\t\tREVISION:3
\t\tFILE: late.diff
lib:file:vendor/lib-1.0.tar.gz
URL:vendor/lib-1.0.tar.gz
\tNo Patches
`);
    });
  });

  test.skipIf(!has('git'))('gives the full commit for git', async ({ project }) => {
    project.write({ 'core/a.txt': 'one\n', 'fixes/fix.diff': patchOf('a.txt', 'one', 'two') });
    const [core, fixes] = ['core', 'fixes'].map((name) =>
      project.sh(`cd ${name} && git init -q && git add . && git commit -qm one && git rev-parse HEAD`).trim(),
    );
    project.configure({
      sources: [{ name: 'core', type: 'git', url: 'core' }],
      patches: [{ name: 'fixes', type: 'git', url: 'fixes', source: 'core' }],
      builds: [{ name: 'app', sources: ['core'], release: '$writeVersions(stamp)' }],
    });
    expect(await project.run()).toSucceed();
    expect(project.read('stamp')).toBe(
      `Source Version Information:\ncore:git:${core}\nURL:core\n\tPatches applied to core:\n` +
        `\tfixes:git\n\t\tURL:fixes\n\t\tREVISION: ${fixes}\n\t\tFILE: fix.diff\n`,
    );
  });
});
