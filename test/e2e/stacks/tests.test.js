import { describe, expect } from 'vitest';
import { has, sha256, test } from '../../rig/project.js';
import { shellStack } from '../../rig/shell-stack.js';
import { MARKER, smallRoot } from '../../rig/small-root.js';
import { writeStack } from '../../rig/stack.js';

const APP = 'builder/release/app+calm';
const ARCHIVE = '$release/app-$version-$variant.tar';

/** The stack with one variant, a test on the trees of `mid`, and one that installs the archive of `app`. */
function testedStack(project) {
  const config = { ...shellStack(project), variants: { variant: { name: 'calm', environment: { tone: 'calm' } } } };
  config.builds[1].test = {
    script: 'grep hello $mid/greeting; greet; echo spoilt | tee $mid/greeting $prefix/bin/greet $release/tone',
  };
  config.builds[2].test = [{ name: 'smoke', install: ARCHIVE, script: 'test "$(greet)" = "calm hello patched"' }];
  return config;
}

/** The scripts and tests that a run has run. */
async function ranBy(project, config, ...args) {
  project.configure(config);
  const events = (await project.stdoutOf(...args, '--json')).trim().split('\n').map(JSON.parse);
  const isRun = ({ type, step, note }) =>
    type === 'step-finished' && ['build', 'test'].includes(step.stage) && !note?.includes('already');
  return events.flatMap((event) => (isRun(event) ? event.step.id : []));
}

const resultsIn = (project, folder = APP) => project.json(`${folder}/release.json`).tests.map(({ result }) => result);

describe.skipIf(!has('bwrap'))('a test', () => {
  test('runs after the scripts, ships nothing that it changes, and is in the records', async ({ project }) => {
    const config = testedStack(project);
    expect(await ranBy(project, config)).toEqual([
      'build low',
      'build mid+calm',
      'test mid+calm 1',
      'build app+calm',
      'test app+calm smoke',
    ]);
    const archive = project.read(`${APP}/app-1.0-calm.tar`, null);
    expect(project.json(`${APP}/release.json`).tests).toEqual([
      {
        name: 'smoke',
        result: 'passed',
        script: expect.any(String),
        installed: [{ path: 'app-1.0-calm.tar', sha256: sha256(archive) }],
      },
    ]);
    expect(await project.run('release')).toSucceed();
    expect([project.read(`${APP}/app-1.0-calm.tar`, null), project.read('builder/release/mid+calm/tone')]).toEqual([
      archive,
      'calm\n',
    ]);
    expect(resultsIn(project)).toEqual(['skipped']);
  });

  test('with <install> has a fresh system, with its declared files and each archive in turn', async ({ project }) => {
    const config = testedStack(project);
    smallRoot(project);
    project.write({ 'old/app/bin/greet': 'old\n', 'old/app/legacy': '' });
    project.sh('tar cf old.tar -C old app');
    config.sources.push({ name: 'small', url: 'root.tar' });
    config.environment.made = '$(date +%N)';
    Object.assign(config.builds[2], {
      files: 'old.tar',
      release: 'echo $made >$prefix/made',
      archive: [...config.builds[2].archive, { from: '$prefix/share', to: '$release/part.zip' }],
      test: [
        {
          name: 'upgrade',
          install: ['old.tar', ARCHIVE],
          image: 'small',
          script: 'greet; cat /etc/marker; test $made = $(cat $prefix/made); ls . $prefix /build/*',
        },
        {
          name: 'part',
          install: '$release/part.zip',
          script: 'cd $prefix; test "$(echo * */*)" = "share share/same-word share/word"',
        },
      ],
    });
    await ranBy(project, config);
    const log = project.read('builder/logs/app+calm.test-upgrade.log');
    expect(log).toMatch(new RegExp(`^calm hello patched\\n${MARKER}\\n[^]*old\\.tar[^]*legacy`));
    expect(log).not.toMatch(/\b(mid|low)\b/);
    expect(project.json(`${APP}/release.json`).tests[0]).toMatchObject({
      image: { name: 'small' },
      installed: [{ path: 'old.tar' }, {}],
    });
    expect(project.read(`${APP}/sbom.cdx.json`)).not.toContain('small');

    config.environment.made = '1';
    await ranBy(project, config);
    expect(await project.run('bundle', '-o', '../b.tar')).toSucceed();
    expect(project.sh('tar tf ../b.tar')).not.toContain('small');
    expect(await project.sibling('later').run('rebuild', '../b.tar')).toSucceed(`identical: ${APP}`);
    expect(await project.run('distclean')).toSucceed();
    expect(project.exists('builder')).toBe(false);
  });

  test('that fails leaves the files and no records, and costs no second build', async ({ project }) => {
    const config = testedStack(project);
    config.builds[2].archive.push({ from: '/build/_project', to: '$release/tree.tar' });
    config.builds[2].test[0].script = 'touch trace\ngreet | grep loud';
    project.configure(config);
    expect(await project.run('--incremental')).toFailWith(
      `build.config:${project.lineOf('grep loud')}`,
      'the test smoke of app+calm failed',
      'shell app+calm --test smoke',
    );
    expect(project.list(APP)).toEqual(['app-1.0-calm.tar', 'prefix', 'tree.tar']);
    expect(project.exists('builder/.buildcreator/tests/app+calm/smoke/build/_project/trace')).toBe(true);
    expect(await project.run('status')).toSucceed(/app\+calm .*test/);
    expect(await project.run('--incremental')).toFailWith('the test smoke');
    const shell = project.start('shell', 'app', '--test', 'smoke', { stdio: 'pipe' });
    shell.child.stdin.end('greet; ls /build');
    expect(await shell.done).toSucceed('calm hello patched', 'what you write there is not kept');

    Object.assign(config.builds[2].test[0], { timeout: 1, script: 'sleep 600' });
    project.configure(config);
    expect(await project.run('--incremental')).toFailWith('the test smoke of app+calm ran longer than its <timeout>');
    config.builds[2].test[0] = { name: 'smoke', install: ARCHIVE, script: 'greet' };
    expect(await ranBy(project, config, '--incremental')).toEqual(['test app+calm smoke']);
    expect(await project.run('verify', APP)).toSucceed();
  });

  test('is cached by its inputs, and an edit to it redoes nothing else', async ({ project }) => {
    const config = testedStack(project);
    const incremental = (each = project) => ranBy(each, config, '--incremental', '--cache-dir', '../cache');
    config.environment.expected = 'patched';
    config.builds[0].build += '\n: $expected';
    await incremental();
    expect(await incremental()).toEqual([]);
    config.builds[2].test.push({ name: 'more', install: ARCHIVE, script: 'greet | grep $expected' });
    project.configure(config);
    expect(await project.run('why', 'app')).toSucceed('app+calm: would be tested', 'the test more of app+calm is new');
    expect(await incremental()).toEqual(['test app+calm more']);
    expect(project.json(`${APP}/release.json`).variables).not.toHaveProperty('expected');
    config.builds[1].test.script += '; true';
    expect(await incremental()).toEqual(['test mid+calm 1']);

    const other = project.sibling('other');
    testedStack(other);
    expect(await incremental(other)).toEqual([]);
    expect(other.tree('builder/release')).toEqual(project.tree('builder/release'));
    // Its trees were never made there.
    config.builds[1].test.script += '; true';
    expect(await incremental(other)).toEqual(['build mid+calm', 'test mid+calm 1']);
    const release = other.tree('builder/release');
    await ranBy(other, config);
    expect(other.tree('builder/release')).toEqual(release);
  });

  test('that has failed is not overruled by a cached pass', async ({ project }) => {
    const config = testedStack(project);
    const [incremental, other] = [['--incremental', '--cache-dir', '../cache'], project.sibling('other')];
    config.builds[1].test.script = 'test ! -e bad-luck';
    await ranBy(project, config, ...incremental);
    project.write({ 'builder/isolated/mid+calm/_project/bad-luck': '' });
    expect(await project.run('test', 'mid')).toFailWith('the test 1 of mid+calm failed');
    expect(await project.run(...incremental)).toFailWith('the test 1 of mid+calm failed');
    testedStack(other);
    other.configure(config);
    expect((await other.run(...incremental)).stdout).toMatch(/test +mid\+calm 1(?!.*already)/);
  });

  test.for([
    ['/opt/app', '$prefix/share', '/usr/bin/env true'],
    [undefined, 'out', 'PATH=$PWD/out/bin:$PATH; test "$(env)" = ours'],
  ])(
    "does not pass on the system's namesake of a program, with the prefix %s",
    async ([installPrefix, from, right], { project }) => {
      const install = '$release/app.tar';
      project.configure({
        sandbox: {},
        installPrefix,
        builds: [
          {
            name: 'app',
            script: `mkdir -p out/{bin,share}; echo echo ours >out/bin/env; chmod +x out/bin/env; cp out/bin/env out/bin/test${installPrefix ? '; cp -r out/* $prefix' : ''}`,
            archive: { from, to: install },
            test: [
              { name: 'wrong', install, script: 'true\nenv true' },
              { name: 'right', install, script: `${right}; test a = a | tee log` },
            ],
          },
        ],
      });
      const run = await project.run('-k');
      expect(run).toFailWith(
        `build.config:${project.lineOf('env true')}: error: the test wrong`,
        'env: the build has made this program',
        '`| tee` fails',
      );
      expect(run.all).not.toContain('the test right');
    },
  );

  test('gets a jar or a bare program as it is', async ({ project }) => {
    const build = {
      name: 'app',
      script: 'mkdir -p $prefix/org; echo 1 >$prefix/org/A; echo echo hello >$release/run; chmod +x $release/run',
      archive: { from: '$prefix', to: '$release/app.jar' },
      test: { install: ['$release/app.jar', '$release/run'], script: './run; head -c2 app.jar; ls $prefix' },
    };
    await ranBy(project, { sandbox: {}, installPrefix: '/opt/app', builds: [build] });
    expect(project.read('builder/logs/app.test-1.log')).toMatch(/^hello\nPK\n?$/);
  });

  test.for(['tone', 'variant'])('of a build that is made once may not read the %s', async (name, { project }) => {
    const config = testedStack(project);
    config.builds[0].test = { script: `test "$${name}" != loud` };
    project.configure(config);
    expect(await project.run()).toFailWith(`this test reads $${name}, but low is made and tested once`);
  });

  test('is skipped by --no-test, which the records above say too, and run later by `test`', async ({ project }) => {
    const config = testedStack(project);
    expect((await ranBy(project, config, '--no-test')).join()).not.toContain('test');
    const weakest = () => project.json(`${APP}/provenance.intoto.json`).predicate.buildDefinition.internalParameters;
    expect([resultsIn(project), weakest().untested]).toEqual([['skipped'], ['app+calm', 'mid+calm']]);
    expect(await ranBy(project, config, '--incremental', '--no-test')).toEqual([]);
    for (let round = 0; round < 2; round++)
      expect(await ranBy(project, config, 'test')).toEqual(['test mid+calm 1', 'test app+calm smoke']);
    const release = project.tree('builder/release');
    await ranBy(project, config);
    expect(project.tree('builder/release')).toEqual(release);

    project.write({ 'builder/isolated/mid+calm/mid/greeting': 'hello again\n' });
    await ranBy(project, config, 'test');
    expect(weakest().trees).toBe('rerun');
    project.write({ 'builder/isolated/mid+calm/mid/greeting': 'bye\n' });
    expect(await project.run('test', 'mid')).toFailWith('the test 1 of mid+calm failed');
    expect(project.exists('builder/release/mid+calm/release.json')).toBe(false);
    expect(await project.run('test', 'mid', '-D', 'tone=odd')).toFailWith(
      'made from other inputs',
      'variable tone changed',
    );
    expect(await project.run('test', 'low')).toFailWith('low has no <test>');
  });

  test.for([
    [{ install: ARCHIVE, script: 'ls $low' }, 'sees only what it installs, and not $low'],
    [{ script: 'ls $low' }, 'this test uses the source low, which app does not'],
    [{ image: 'low', script: 'true' }, 'a test without <install> runs on the trees'],
    [{ install: ARCHIVE }, '<test> has no <script>'],
    [{ name: '../up', script: 'true' }, '../up'],
    [{ install: '$release/other.tar', script: 'true' }, 'there is app-1.0-calm.tar'],
    [{ install: '/etc/passwd', script: 'true' }, 'is not a file of a release'],
    [{ script: 'true' }, 'needs the sandbox', '--no-sandbox'],
  ])('is refused: %j', async ([written, message, ...flags], { project }) => {
    const config = testedStack(project);
    config.builds[2].test = written;
    project.configure(config);
    expect(await project.run(...flags)).toFailWith(message, 'build.config:');
  });
});

test.skipIf(!has('bwrap', 'cc', 'make', 'cross-cc', 'qemu'))(
  'a cross variant runs under qemu, or the run says that it could not',
  async ({ project }) => {
    const config = writeStack(project, {
      variants: { variant: { name: 'arm64', environment: { CC: 'aarch64-linux-gnu-gcc' } } },
    });
    smallRoot(project);
    config.sources.push({ name: 'small', url: 'root.tar' });
    const install = '$release/app-$version.tar.gz';
    config.builds[3].test = [
      { name: 'emulated', install, script: 'test "$(hello) $($prefix/bin/hello)" = "patched patched"' },
      { name: 'bare', install, image: 'small', script: 'hello' },
      { name: 'trees', script: 'hello' },
    ];
    project.configure(config);
    expect(await project.run()).toSucceed(
      'under qemu-aarch64',
      'the test bare of app+arm64 could not be run: its programs are for arm64, and its system lacks qemu-aarch64',
      'the test trees of app+arm64 could not be run',
    );
    expect(resultsIn(project, 'builder/release/app+arm64')).toEqual(['passed', 'untested', 'untested']);
  },
);

test('a test outside the sandbox is refused', async ({ project }) => {
  project.configure({ builds: [{ name: 'app', test: { script: 'true' } }] });
  expect(await project.run()).toFailWith('<test> is for sandboxed builds');
});
