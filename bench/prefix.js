// A prefix of many files under a chain of builds. FILES and DEPTH set its size, and RUNS how often each thing is timed.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { configText } from '../test/rig/xml.js';
import { COMMAND, ENV, lay, median, medians, ms, peakOf, printTable, sh, timed } from './measure.js';

const FILES = Number(process.env.FILES ?? 50_000);
const DEPTH = Number(process.env.DEPTH ?? 10);
const RUNS = Number(process.env.RUNS ?? 3);
const FILE_SIZE = 4096;

/** Files of 4 kB, a hundred to a folder. Their words are seeded, and gzip takes them to about a third, as it does code. */
async function installation(scratch) {
  const folder = await lay(join(scratch, 'files'), {});
  let state = 1;
  const random = () => (state = (state * 48271) % 2147483647) / 2147483647;
  const words = Array.from({ length: 2000 }, () => Math.floor(random() * 36 ** 7).toString(36));
  for (let index = 0; index < FILES; index++) {
    const under = join(folder, 'lib', `package${Math.floor(index / 1000)}`, `module${Math.floor(index / 100)}`);
    if (index % 100 === 0) fs.mkdirSync(under, { recursive: true });
    let text = '';
    while (text.length < FILE_SIZE) text += `${words[Math.floor(random() ** 3 * words.length)]} `;
    fs.writeFileSync(join(under, `file${index}.py`), text.slice(0, FILE_SIZE));
  }
  await sh(scratch, 'mkdir -p upstream; tar cf upstream/files.tar -C files lib; rm -r files');
  return join(scratch, 'upstream');
}

/** The lowest build installs the files, so each of the others has them all under it, and adds one. */
const scriptsOf = (upstream, depth, word = 'first') => [
  `tar xf ${upstream}/files.tar -C $prefix`,
  ...Array.from({ length: depth - 2 }, (_, index) => `echo ${index} >$prefix/lib/part${index}`),
  `echo ${word} >$prefix/lib/top`,
];

function configOf(upstream, depth, { word, environment } = {}) {
  const builds = scriptsOf(upstream, depth, word).map((build, index) => ({
    ...{ name: `b${index}`, build },
    ...(index === 0 ? { sandbox: { mount: upstream } } : { builds: [`b${index - 1}`] }),
    archive: index === depth - 1 ? { from: '$prefix', to: '$release/app.tar.gz' } : undefined,
  }));
  return { 'build.config': configText({ sandbox: {}, installPrefix: '/opt/app', environment, builds }) };
}

const PACK = 'tar cf - app | pigz >app.tar.gz';
const WALK = `const fs = require('fs');
const walk = (at) => fs.readdirSync(at).forEach((name) => fs.lstatSync(at + '/' + name).isDirectory() && walk(at + '/' + name));
walk('app');`;

const contentOf = (folder, archive) => sh(folder, `tar tzf ${archive} | sort | sha256sum; tar xzOf ${archive} | wc -c`);
const megabytesOf = async (folder, path) => parseInt(await sh(folder, `du -sB1 ${path}`)) / 1e6;

/** The seconds from SIGINT to the command's end. Nothing if it had ended before. */
async function stopTime(cwd, [file, ...args], after) {
  const child = spawn(file, args, { cwd, env: { ...ENV, HOME: cwd }, stdio: 'ignore' });
  const closed = once(child, 'close');
  await sleep(after * 1000);
  const start = performance.now();
  child.kill('SIGINT');
  const [status] = await closed;
  return status === 130 ? (performance.now() - start) / 1000 : [];
}

export async function prefix(scratch) {
  const upstream = await installation(scratch);
  const [plain, ours] = [join(scratch, 'plain'), join(scratch, 'ours')];
  const byHand = { 'all.sh': ['prefix=$PWD/app; mkdir app', ...scriptsOf(upstream, DEPTH), PACK].join('\n') };
  const [floor, deep, cold] = [[], [], []];
  for (let run = 0; run < RUNS; run++) {
    floor.push((await timed(await lay(plain, byHand), ['bash', '-eo', 'pipefail', 'all.sh'])).seconds);
    deep.push(await peakOf(await lay(ours, configOf(upstream, 3 * DEPTH)), COMMAND));
    cold.push(await peakOf(await lay(ours, configOf(upstream, DEPTH)), COMMAND));
  }
  if ((await contentOf(plain, 'app.tar.gz')) !== (await contentOf(ours, `builder/release/b${DEPTH - 1}/app.tar.gz`)))
    throw new Error('the archives differ');
  const [coldTime, deepTime] = [cold, deep].map((runs) => median(runs.map(({ seconds }) => seconds)));
  const [workspace, size] = [await megabytesOf(ours, 'builder'), await megabytesOf(plain, 'app')];

  const incremental = [...COMMAND, '--incremental', '--cache-dir', join(scratch, 'prefix-cache')];
  const edit = (options) =>
    fs.writeFileSync(join(ours, 'build.config'), configOf(upstream, DEPTH, options)['build.config']);
  await timed(ours, incremental);
  await sh(ours, 'sync');
  const [packing, changed] = [[], []];
  for (let run = 0; run < RUNS; run++) {
    packing.push((await timed(plain, ['bash', '-eo', 'pipefail', '-c', PACK])).seconds);
    edit({ word: `run${run}` });
    changed.push((await timed(ours, incremental)).seconds);
  }

  edit({ environment: { COMPILER: '$(cc -dumpversion)' } });
  await timed(ours, incremental);
  await sh(ours, 'sync');
  const [walk, again] = await medians(2 * RUNS + 1, [
    [plain, [process.execPath, '-e', WALK]],
    [ours, incremental],
  ]);
  const { output } = await timed(ours, ['/usr/bin/time', '-f', 'blocks %O', ...incremental]);
  const written = (Number(/blocks (\d+)\s*$/.exec(output)[1]) * 512) / 1e6;

  const stops = [];
  for (let step = 1; step <= 2 * RUNS; step++)
    stops.push(await stopTime(await lay(ours, configOf(upstream, DEPTH)), COMMAND, (coldTime * step) / (2 * RUNS + 1)));

  const seconds = (time) => `${time.toFixed(1)} s`;
  const times = (time, other, name) =>
    `${(time / other).toFixed(2)} × ${name} (${other < 1 ? ms(other) : seconds(other)})`;
  const memory = Math.max(...[...cold, ...deep].map(({ megabytes }) => megabytes));
  printTable(`A prefix of ${FILES} files and ${Math.round(size)} MB`, [
    ['', 'median', 'ratio', 'target'],
    [`${DEPTH} builds deep, cold`, seconds(coldTime), times(coldTime, median(floor), 'a plain script'), '3'],
    [`${3 * DEPTH} builds deep, cold`, seconds(deepTime), times(deepTime, coldTime, `${DEPTH} deep`), '1.5'],
    ['the most memory of those runs', `${memory} MB`, '', '300 MB'],
    ['the workspace afterwards', `${Math.round(workspace)} MB`, `${(workspace / size).toFixed(2)} × the prefix`, '4'],
    [
      'one line changed in the top build',
      seconds(median(changed)),
      times(median(changed), median(packing), 'tar and pigz'),
      '1.5',
    ],
    ['nothing changed, with a command in a variable', ms(again), times(again, walk, 'a walk in Node'), '1.5'],
    ['what that run writes', `${written.toFixed(1)} MB`, `${(written / size).toFixed(3)} × the prefix`, 'no copy'],
    [`the longest of ${stops.flat().length} stops after SIGINT`, ms(Math.max(...stops.flat())), '', '1 s'],
  ]);
}
