// Generated scripts must give the status, the output and the files that plain `bash -e` gives.
import fc from 'fast-check';
import { expect } from 'vitest';
import { test } from '../../rig/project.js';

const SAMPLE = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 150) };

const SIMPLE = [
  ...[
    'true',
    'echo a',
    'echo b >>file',
    ': x y',
    'false',
    '(exit 3)',
    'sh -c "exit 4"',
    'exit',
    'exit 5',
    '[[ a == b ]]',
  ],
  ...['echo "status $?"', 'echo "last ${_##*/}"', 'echo "pipes ${PIPESTATUS[*]}"', 'echo "options $-"'],
  ...[
    'false | true',
    'true | (exit 6) | true',
    '! true',
    'false || echo $?',
    'false && true',
    'v=$(echo 1; false); echo $v',
  ],
  ...[
    'set +e',
    'set +e',
    'set -e',
    'set -u',
    'set -o pipefail',
    'set -C',
    'shopt -s inherit_errexit',
    'shopt -s lastpipe',
  ],
  'echo "$(false; echo in)"',
];
const WITH_TRAPS = ['set -E', 'set -T', 'trap -p', 'trap - EXIT', '. ../traps.sh', 'eval "false"'];
const HANDLERS = [
  'echo trap $?',
  'true; exit',
  'set +e; false; exit',
  'exit 0',
  's=$?; echo c >>file; exit $s',
  'false',
];

function scriptsOf(leaves) {
  return fc.letrec((tie) => ({
    list: fc.array(tie('command'), { minLength: 1, maxLength: 4 }).map((commands) => commands.join('\n')),
    command: fc.oneof(
      { maxDepth: 2 },
      { arbitrary: leaves, weight: 12 },
      tie('list').map((body) => `(\n${body}\n)`),
      tie('list').map((body) => `f() {\n${body}\n}\nf`),
      tie('list').map((body) => `if {\n${body}\n}; then echo yes; fi`),
      tie('list').map((body) => `for i in 1 2; do\n${body}\ndone`),
      tie('list').map((body) => `v=$(\n${body}\n); echo "[$v]"`),
      tie('list').map((body) => `{\n${body}\n} | cat`),
      tie('list').map((body) => `j=job$BASH_SUBSHELL\n(\n${body}\n) >$j &\nwait $! || echo "job $?"; cat $j; rm $j`),
    ),
  })).list;
}

const traps = fc
  .tuple(fc.constantFrom(...HANDLERS), fc.constantFrom('EXIT', 'EXIT', 'ERR', 'RETURN'))
  .map(([handler, signal]) => `trap '${handler}' ${signal}`);
const plain = fc.constantFrom(...SIMPLE);
const withTraps = fc.oneof(plain, plain, traps, fc.constantFrom(...WITH_TRAPS, `trap 'echo "debug"' DEBUG`));

test.for([
  ['without traps, which are watched', plain],
  ['with traps', withTraps],
])('scripts %s', async ([, leaves], { project }) => {
  const scripts = fc
    .sample(scriptsOf(leaves), SAMPLE)
    .map((script, index) => `mkdir -p $OUT/${index}; cd $OUT/${index}\n${script}`);
  for (const out of ['ours', 'plain']) project.write({ [`${out}/traps.sh`]: `trap 'set +e; false; exit' EXIT\n` });
  project.configure({ builds: scripts.map((build, index) => ({ name: `b${index}`, build })) });
  const { stdout } = await project.run('build', '-k', '-j2', '--json', { env: { OUT: 'ours' } });
  const { failures } = JSON.parse(stdout.trim().split('\n').at(-1));
  expect(failures.length).toBeGreaterThan(scripts.length / 10);
  expect(failures.length).toBeLessThan(scripts.length * 0.9);

  const withoutPlace = (log) => log.replace(/^\S+: line \d+: /gm, '');
  for (const [index, script] of scripts.entries()) {
    project.write({ 'plain.sh': `${script}\n` });
    const bash = await project.spawn('sh', ['-c', 'exec bash -e plain.sh 2>&1'], { env: { OUT: 'plain' } }).done;
    const failure = failures.find(({ step }) => step.name === `b${index}`)?.problems[0].message;
    expect({
      script,
      status: Number(/exit status (\d+)/.exec(failure ?? 'exit status 0')[1]),
      output: withoutPlace(project.read(`builder/logs/b${index}.build.log`)),
      files: project.tree(`ours/${index}`),
    }).toEqual({
      script,
      status: bash.status,
      output: withoutPlace(bash.stdout).replaceAll('last plain', 'last ours'),
      files: project.tree(`plain/${index}`),
    });
  }
});
