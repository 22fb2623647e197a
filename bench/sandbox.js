// What the sandbox adds to a script, and how the time grows with the number of builds on one prefix.
import { join } from 'node:path';
import { configText } from '../test/rig/xml.js';
import { COMMAND, lay, medians, ms, printTable, RUNS, timed } from './measure.js';

const numbers = (length) => Array.from({ length }, (_, index) => index);

export async function sandbox(scratch) {
  const counts = [1, 41];
  const commands = [];
  for (const [name, sandbox] of Object.entries({ plain: undefined, sandboxed: {} }))
    for (const count of counts) {
      const builds = numbers(count).map((index) => ({ name: `b${index}`, script: 'true' }));
      const folder = await lay(join(scratch, `${name}-${count}`), { 'build.config': configText({ sandbox, builds }) });
      commands.push([folder, [...COMMAND, '-j', '1']]);
    }
  const times = await medians(2 * RUNS + 1, commands);
  const [plain, sandboxed] = [0, 2].map((at) => (times[at + 1] - times[at]) / (counts[1] - counts[0]));
  const [node, ...again] = await medians(21, [
    [scratch, [process.execPath, '-e', '0']],
    ...[0, 2].map((at) => [commands[at][0], [...COMMAND, '--incremental']]),
  ]);
  printTable('The sandbox', [
    ['', 'plain', 'sandboxed'],
    ['one more build whose script is `true`', ms(plain), ms(sandboxed)],
    ['one build, nothing changed', ...again.map((time) => `${ms(time)} (${(time / node).toFixed(1)} × Node)`)],
  ]);
}

const WIDTH = 10;
const SHAPES = {
  chain: (index) => [index - 1],
  // Rows of ten, each build on two of the row below.
  lattice: (index) => [index - WIDTH, index - (index % WIDTH) - WIDTH + ((index + 1) % WIDTH)],
};

export async function builds(scratch) {
  const rows = [];
  for (const [shape, needsOf] of Object.entries(SHAPES))
    for (const count of [75, 150, 300]) {
      const all = numbers(count).map((index) => ({
        name: `b${index}`,
        builds: needsOf(index).flatMap((need) => (need < 0 ? [] : `b${need}`)),
        script: 'mkdir -p $prefix/lib $prefix/include; echo $build | tee $prefix/lib/$build >$prefix/include/$build.h',
      }));
      const config = configText({ sandbox: {}, installPrefix: '/opt/app', builds: all });
      const folder = await lay(join(scratch, 'prefix'), { 'build.config': config });
      const { seconds } = await timed(folder, [...COMMAND, '--incremental']);
      const [again] = await medians(5, [[folder, [...COMMAND, '--incremental']]]);
      const each = `${((again * 1000) / count).toFixed(1)} ms`;
      rows.push([shape, count, `${seconds.toFixed(1)} s`, ms(seconds / count), ms(again), each]);
    }
  printTable('Builds on one prefix', [['shape', 'builds', 'cold', 'a build', 'nothing changed', 'a build'], ...rows]);
}
