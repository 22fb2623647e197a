import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { REAL_SOURCES } from '../../../scripts/system-packages.js';
import { has, test } from '../../rig/project.js';
import { redoneBy } from '../../rig/stack.js';

// Scripts meet in a <cache> folder. A job that waits for others fails if they never come, so no test judges speed.
const MEET = `count() { ls /cache/meet | grep -c "^$1" || true; }
await() { for try in $(seq 1500); do [ $(count $1) -lt $2 ] || return 0; sleep 0.02; done; return 1; }
`;
const JOB = `${MEET}touch /cache/meet/running-$1 /cache/meet/started-$1
echo "at once: $(count running)"; await started $2; sleep 0.1; rm /cache/meet/running-$1
`;
const makefile = (together) => `all: 1 2 3 4 5 6\n1 2 3 4 5 6:\n\t@bash -e job.sh $(NAME)$@ ${together}\n`;
const most = ({ stdout }) => Math.max(...[...stdout.matchAll(/at once: (\d+)/g)].map(([, count]) => Number(count)));

function configure(project, builds, files = {}) {
  project.write({ 'job.sh': JOB, Makefile: makefile(3), ...files });
  project.configure({
    sandbox: { cache: '/cache/meet' },
    builds: builds.map((build) => ({ files: ['job.sh', 'Makefile'], ...build })),
  });
}

describe.runIf(has('bwrap', 'make'))('job slots', () => {
  test('make a plain `make` parallel, and hold all scripts to -j together', async ({ project }) => {
    configure(
      project,
      ['a', 'b'].map((name) => ({ name, script: `make NAME=${name}` })),
    );
    for (const names of [['a'], []]) {
      const run = await project.run('full', ...names, '-v', '-j', '3', '--cache-dir', `../cache${names.length}`);
      expect(run).toSucceed();
      expect([most(run), run.all.includes('jobserver')]).toEqual([3, false]);
    }
    expect(await redoneBy(project, '--incremental', '-j', '1')).toEqual([]);
    expect(await project.run('full', 'a', '-j', '3')).toSucceed();
    expect(await project.run('report')).toSucceed();
    expect(project.read('builder/logs/report.html')).toMatch(/3 job slots[^]*\d+% full/);
  });

  test.runIf(availableParallelism() > 1)(
    'let sandboxed builds run side by side with no flag, and leave other scripts alone',
    async ({ project }) => {
      const outside = (name) => ({
        name,
        sandbox: false,
        script: 'mkdir turn; sleep 0.2; rmdir turn; echo "${MAKEFLAGS-none}" >$release/flags',
      });
      configure(project, [
        ...['a', 'b'].map((name) => ({ name, script: `bash -e job.sh ${name} 2` })),
        outside('c'),
        outside('d'),
      ]);
      expect(await project.run('-v')).toSucceed(/^a\| at once/m);
      expect(project.read('builder/release/d/flags')).toBe('none\n');
    },
  );

  test('are left by `make -j1`, and `check` warns of another number', async ({ project }) => {
    configure(project, [{ name: 'a', script: 'make -j1' }], { Makefile: makefile(1) });
    expect(most({ stdout: await project.stdoutOf('-v', '-j', '3') })).toBe(1);
    expect(await project.run('check', '--strict')).toSucceed();
    for (const script of ['make -C x -j8', 'make -j"$(nproc)"', 'cmake --build out --parallel']) {
      configure(project, [{ name: 'a', script }]);
      expect(await project.run('check', '--strict')).toFailWith('leaves the pool of job slots');
    }
  });

  test('come back from a script that is killed while it holds them', async ({ project }) => {
    const killed = `${MEET}make -f hang.mk & await hung 2; kill -9 $!; exit 1`;
    configure(
      project,
      [
        { name: 'killed', files: ['hang.mk'], script: killed },
        { name: 'other', script: `${MEET}await hung 2; make` },
      ],
      {
        'hang.mk': 'all: 1 2\n1 2:\n\ttouch /cache/meet/hung-$@; sleep 100\n',
      },
    );
    const run = await project.run('-v', '-k', '-j', '3');
    expect(run).toFailWith('the build script of killed failed');
    expect([most(run), project.exists('builder/release/other/release.json')]).toEqual([3, true]);
  });

  test.runIf(has('new-make'))('serve make 4.4 and Ninja through a named pipe', async ({ project }) => {
    const tools = join(REAL_SOURCES, 'new-make');
    const ninja = `rule job\n  command = bash -e job.sh n$out 3\n${[1, 2, 3, 4, 5, 6].map((name) => `build ${name}: job\n`).join('')}`;
    project.write({ 'job.sh': JOB, Makefile: makefile(3), 'build.ninja': ninja });
    for (const script of ['make', 'ninja']) {
      project.configure({
        sandbox: { cache: '/cache/meet', mount: tools },
        environment: { PATH: `${tools}/bin:$PATH` },
        builds: [{ name: 'a', files: ['job.sh', 'Makefile', 'build.ninja'], script: `echo "$MAKEFLAGS"; ${script}` }],
      });
      const run = await project.run('-v', '-j', '3', '--cache-dir', `../cache-${script}`);
      expect(run).toSucceed('--jobserver-auth=fifo:');
      expect(most(run)).toBe(3);
    }
    // Without the pool, Ninja would run more jobs than there are cores.
    project.write({ 'build.ninja': ninja.replace('n$out 3', 'n$out 1') });
    expect(most({ stdout: await project.stdoutOf('-v', '-j', '1', '--cache-dir', '../cache-one') })).toBe(1);
  });
});

describe.runIf(has('bwrap'))('the order of sandboxed builds', () => {
  const started = async (project) =>
    (await project.stdoutOf('--json', '-j', '2'))
      .split('\n')
      .flatMap((line) => /"step-started".*"id":"build (\w+)"/.exec(line)?.[1] ?? []);

  test("starts the longest chain first, by the graph and then by the last run's times", async ({ project }) => {
    const quick = ['a', 'b', 'c'].map((name) => ({ name, script: 'true' }));
    configure(project, [
      ...quick,
      { name: 'slow', script: 'true' },
      { name: 'low', script: 'true' },
      { name: 'high', builds: ['low'], script: 'true' },
    ]);
    expect((await started(project)).slice(0, 2)).toEqual(['low', 'a']);
    const file = 'builder/.buildcreator/times.json';
    expect(Object.keys(project.json(file))).toContain('build slow');
    project.write({ [file]: JSON.stringify({ ...project.json(file), 'build slow': 1e7, 'build c': 1e6 }) });
    expect((await started(project)).slice(0, 2)).toEqual(['slow', 'c']);
  });

  test('keeps a build that ends after another has failed', async ({ project }) => {
    const builds = (last) => [
      { name: 'fails', script: `${MEET}await started 1; touch /cache/meet/failed; ${last}` },
      { name: 'slow', script: `${MEET}touch /cache/meet/started; await failed 1; sleep 0.5` },
    ];
    configure(project, builds('false'));
    expect(await project.run('--incremental', '-j', '2')).toFailWith('the build script of fails failed');
    configure(project, builds('true'));
    expect(await redoneBy(project, '--incremental')).toEqual(['fails']);
  });
});

test('a ready release script goes before the build of another group, so that a failure does not discard it', async ({
  project,
}) => {
  const build = (name, script) => ({ name, build: script, release: `touch ${name}.released` });
  const wait = 'for try in $(seq 1500); do [ -e quick.released ] && break; sleep 0.02; done';
  project.configure({
    builds: [
      build('quick', 'true'),
      build('broken', `${wait}; sleep 0.3; test -e mended`),
      build('slow', `test -e quick.released; ${wait}`),
    ],
  });
  expect(await project.run('--incremental', '-j', '2')).toFailWith('the build script of broken failed');
  project.write({ mended: '' });
  expect(await redoneBy(project, '--incremental', '-j', '2')).not.toContain('quick');
});

test.runIf(has('bwrap', 'make'))("a -j in the config's MAKEFLAGS holds", async ({ project }) => {
  const flags = { one: '-j1', long: '-s --jobs=1', none: '-s NAME=a-j' };
  project.configure({
    sandbox: {},
    builds: Object.entries(flags).map(([name, MAKEFLAGS]) => ({
      name,
      environment: { MAKEFLAGS },
      build: 'printenv MAKEFLAGS >$release/flags',
    })),
  });
  expect(await project.run('-j', '2')).toSucceed();
  expect(Object.keys(flags).map((name) => project.read(`builder/release/${name}/flags`))).toEqual([
    '-j1\n',
    '-s --jobs=1\n',
    expect.stringContaining('-s NAME=a-j -j2 --jobserver-'),
  ]);
});
