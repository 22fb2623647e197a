import { describe, expect } from 'vitest';
import { COMMAND, has, test, until } from '../../rig/project.js';
import { isRunning, ran, smallProject, waitFor } from '../../rig/small-project.js';

const APP = 'builder/release/app/app.txt';
const pidsIn = (project) => (project.exists('pids') ? project.read('pids').split('\n').filter(Boolean) : []);

/** Children that ignore TERM, leave the session, and drop their environment. Each would write into the release. */
const STUBBORN = `
linger='echo $$ >> pids; for try in $(seq 1200); do [ -e go ] && echo late > "$0/late"; sleep 0.05; done'
if [ ! -e pids ]; then
  bash -c "trap '' TERM; $linger" $release &
  ${process.platform === 'linux' ? 'setsid' : ''} bash -c "$linger" $release &
  (env -i PATH="$PATH" bash -c "$linger" $release &)
  wait
fi
touch go; sleep 0.2; echo fine > $lib/out`;

test.for([
  ['SIGINT', 130],
  ['SIGTERM', 143],
])('%s ends the whole process tree', async ([signal, status], { project }) => {
  smallProject(project, { build: { build: `trap 'touch cleaned' TERM\n${STUBBORN}` } });
  const { child, done } = project.start('-i');
  await until(() => pidsIn(project).length === 3);
  child.kill(signal);
  expect(await done).toMatchObject({ status, stderr: expect.stringContaining(`stopped by ${signal}`) });
  expect(pidsIn(project).filter(isRunning)).toEqual([]);
  expect([project.exists('cleaned'), project.exists(APP)]).toEqual([true, false]);
});

test('what a killed run left running is ended before the next run writes', async ({ project }) => {
  smallProject(project, { build: { build: STUBBORN } });
  const { child, done } = project.start();
  await until(() => pidsIn(project).length === 3);
  child.kill('SIGKILL');
  await done;
  expect(await project.run()).toSucceed('that a killed run had left');
  expect(pidsIn(project).filter(isRunning)).toEqual([]);
  expect([project.read(APP), project.exists('builder/release/app/late')]).toEqual(['fine\n', false]);
});

test("a stranger that has a dead run's process id neither blocks nor is harmed", async ({ project }) => {
  smallProject(project, { build: { build: 'if [ ! -e pids ]; then echo $$ > pids; sleep 60; fi; touch $lib/out' } });
  const { child, done } = project.start();
  await until(() => pidsIn(project).length === 1);
  child.kill('SIGKILL');
  await done;
  const stranger = project.spawn('sleep', ['600'], { detached: true }).child;
  const claim = `builder/.buildcreator/lock/${project.list('builder/.buildcreator/lock')[0]}`;
  project.write({ [claim]: JSON.stringify({ ...project.json(claim), pid: stranger.pid, session: stranger.pid }) });
  const run = await project.run();
  expect(run).toSucceed();
  expect([run.all.includes('waiting'), isRunning(stranger.pid)]).toEqual([false, true]);
});

test('a daemon that holds the output open does not hang the run', async ({ project }) => {
  smallProject(project, { build: { build: 'sleep 600 &\necho $! > pids\necho last words\ntouch $lib/out' } });
  expect(await project.run()).toSucceed();
  expect(project.read('builder/logs/app.build.log')).toBe('last words\n');
  expect(isRunning(pidsIn(project)[0])).toBe(true);
  process.kill(Number(pidsIn(project)[0]));
});

test('a second run waits, and says for whom', async ({ project }) => {
  smallProject(project, { build: { build: `echo start >> ran\n${waitFor('go')}\ntouch $lib/out` } });
  const first = project.start();
  await until(() => project.exists('ran'));
  const second = project.start('release');
  await until(() => second.output.stderr.includes(`waiting for \`buildcreator full\` (process ${first.child.pid}`));
  project.write({ go: '' });
  expect(await first.done).toSucceed();
  expect(await second.done).toSucceed();
  expect(ran(project)).toEqual(['start', 'release', 'release']);
});

test('runs that start together take turns', async ({ project }) => {
  smallProject(project);
  for (const run of await Promise.all([1, 2, 3, 4].map(() => project.run()))) expect(run).toSucceed();
  expect(ran(project).join(' ')).toBe('build release '.repeat(4).trim());
});

test('a script that runs buildcreator in its own workspace is told so', async ({ project }) => {
  smallProject(project, { build: { build: `'${process.execPath}' '${COMMAND}' clean` } });
  expect(await project.run()).toFailWith('in the workspace of the run that started it');
});

test('output of any size and any bytes reaches the log whole', async ({ project }) => {
  smallProject(project, {
    build: { build: "printf '\\377\\376'\nhead -c 300000000 /dev/zero\nprintf '\\nthe end\\377\\n'\nfalse" },
  });
  // A heap far smaller than the output.
  const run = await project.run({ env: { NODE_OPTIONS: '--max-old-space-size=48' } });
  expect(run).toFailWith('the end');
  expect(run.all.length).toBeLessThan(5000);
  expect(
    project
      .sh('wc -c < builder/logs/app.build.log; head -c 2 builder/logs/app.build.log | od -An -tx1')
      .split(/\s+/)
      .filter(Boolean),
  ).toEqual(['300000012', 'ff', 'fe']);
});

describe.skipIf(!has('namespaces'))('a full disk', () => {
  test('is an error at any point, and the next run gives the right release', async ({ project }) => {
    smallProject(project, {
      sources: [{ name: 'lib', url: 'lib.tar' }],
      build: {
        release: 'mkdir $release/app; cp $lib/* $release/app',
        archive: { from: '$release/app', to: '$release/app.tgz' },
      },
    });
    project.sh('head -c 200000 /dev/urandom > lib/big; tar cf lib.tar -C lib .');
    expect(await project.run()).toSucceed();
    const expected = project.read('builder/release/app/SHA256SUMS');
    // Given only the folder, a remount would repeat the user id from the mount table, which the namespace does not map.
    const script = `for size in 8 100 300 424 440 550 750 860; do
      mount -t tmpfs -o size=\${size}k none builder
      "$0" "$1" -q 2> error-$size && echo "fitted in $size"
      mount -t tmpfs -o remount,size=10m none builder
      "$0" "$1" -q && cat builder/release/app/SHA256SUMS
      umount builder
    done`;
    const run = await project.spawn('unshare', ['-rm', 'bash', '-c', script, process.execPath, COMMAND]).done;
    expect(run.all).toBe(expected.repeat(8));
    for (const name of project.list('.').filter((each) => each.startsWith('error-')))
      expect(project.read(name)).toMatch(/No space left|disk is full/i);
  });
});

test.for(['sources/lib', 'patches/fixes', 'trees/lib', 'builds/app', 'releases/app'])(
  'the state file %s is treated as missing when it holds {}',
  async (name, { project }) => {
    smallProject(project);
    expect(await project.run()).toSucceed();
    const file = `builder/.buildcreator/${name}.json`;
    expect(project.json(file)).not.toEqual({});
    project.write({ [file]: '{}' });
    for (const target of ['status', 'why', 'release']) expect(await project.run(target)).toSucceed();
    expect([project.read(APP), Object.keys(project.json(file)).length > 0]).toEqual(['1 two\n', true]);
  },
);
