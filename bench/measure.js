import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { top } from '../scripts/install.js';

export const RUNS = Number(process.env.RUNS ?? 5);
export const COMMAND = [process.execPath, join(process.env.BUILDCREATOR_DIST ?? join(top, 'dist'), 'buildcreator.cjs')];

/** Nothing else is inherited. NODE_EXTRA_CA_CERTS, for one, doubles Node's start and would flatter every ratio to it. */
export const ENV = { PATH: process.env.PATH, LANG: 'C.UTF-8' };

/** Runs a command to its end in `cwd`, which is also its home. Returns its time in seconds and its output. */
export async function timed(cwd, [file, ...args]) {
  const start = performance.now();
  const child = spawn(file, args, { cwd, env: { ...ENV, HOME: cwd }, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (chunk) => (output = (output + chunk).slice(-1e7)));
  const [status] = await once(child, 'close');
  if (status !== 0) throw new Error(`${file} ${args.join(' ')} failed in ${cwd}:\n${output.slice(-2000)}`);
  return { seconds: (performance.now() - start) / 1000, output };
}

export const sh = async (cwd, script) =>
  (await timed(cwd, ['bash', '--norc', '-euo', 'pipefail', '-c', script])).output.trim();

/** The most memory that the command or any process under it held, in MB. */
export async function peakOf(cwd, command) {
  const { output, seconds } = await timed(cwd, ['/usr/bin/time', '-f', 'peak %M', ...command]);
  return { megabytes: Math.round((Number(/peak (\d+)\s*$/.exec(output)[1]) * 1024) / 1e6), seconds };
}

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

/** The median time of each command. They take turns, so that a slow minute of the machine falls on all. */
export async function medians(runs, commands) {
  const times = commands.map(() => []);
  for (let run = 0; run < runs; run++)
    for (const [index, [cwd, command]] of commands.entries()) times[index].push((await timed(cwd, command)).seconds);
  return times.map(median);
}

/** Makes a folder anew with these files, and lets the disk settle so that the next run does not pay for the last. */
export async function lay(folder, files) {
  await sh('/', `rm -rf '${folder}'; mkdir -p '${folder}'`);
  for (const [path, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
    fs.writeFileSync(join(folder, path), content);
  }
  await sh(folder, 'sync');
  return folder;
}

export async function serveFolder(folder) {
  const server = createServer((request, response) => {
    const file = join(folder, request.url);
    response.setHeader('content-length', fs.statSync(file).size);
    fs.createReadStream(file).pipe(response);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

export function printTable(title, [head, ...rows]) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  console.log([`\n## ${title}\n`, line(head), line(head.map(() => '---')), ...rows.map(line)].join('\n'));
}

export const ms = (seconds) => `${Math.round(seconds * 1000)} ms`;
