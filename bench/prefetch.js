// 1,000 npm libraries from loopback: `npm ci` alone on an empty cache, against a whole run that fetches them for it.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { top } from '../scripts/install.js';
import { configText } from '../test/rig/xml.js';
import { COMMAND, lay, median, medians, ms, printTable, RUNS, sh, timed } from './measure.js';

const COUNT = 1000;
const LARGEST_KIB = 500;

/** Our own dependencies in turn, each under a new name, so that the files are of real sizes and numbers. */
async function libraries(scratch) {
  const sizes = await sh(join(top, 'node_modules/'), 'du -sk --apparent-size [a-z]*/');
  const real = [...sizes.matchAll(/^(\d+)\t(.*)\/$/gm)].flatMap(([, size, name]) => (size <= LARGEST_KIB ? name : []));
  const own = join(scratch, 'manifest');
  return Array.from({ length: COUNT }, (_, index) => {
    const [name, folder] = [`library-${index}`, join(top, 'node_modules', real[index % real.length])];
    const { license } = JSON.parse(fs.readFileSync(join(folder, 'package.json')));
    fs.mkdirSync(own, { recursive: true });
    fs.writeFileSync(join(own, 'package.json'), JSON.stringify({ name, version: '1.0.0', license }));
    const files = fs.readdirSync(folder).filter((each) => each !== 'package.json' && each !== 'node_modules');
    // The manifest comes last, which is the most work for us.
    const members = ['-C', folder, ...files, '-C', own, 'package.json'];
    const bytes = execFileSync('tar', ['-cz', '--transform', 's,^,package/,', ...members]);
    const integrity = `sha512-${createHash('sha512').update(bytes).digest('base64')}`;
    return { name, bytes, integrity, path: `/${name}/-/${name}-1.0.0.tgz` };
  });
}

async function serveRegistry(all) {
  const answers = new Map();
  const server = createServer(({ url }, response) => response.end(answers.get(url)));
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  for (const { name, bytes, integrity, path } of all) {
    const versions = { '1.0.0': { name, version: '1.0.0', dist: { tarball: url + path, integrity } } };
    answers.set(path, bytes).set(`/${name}`, JSON.stringify({ name, versions }));
  }
  return url;
}

export async function prefetch(scratch) {
  const all = await libraries(scratch);
  const registry = await serveRegistry(all);
  const dependencies = Object.fromEntries(all.map(({ name }) => [name, '1.0.0']));
  const filesOf = (hasAddresses, config) => {
    const entries = all.map(({ name, integrity, path }) => [
      `node_modules/${name}`,
      { version: '1.0.0', resolved: hasAddresses ? registry + path : undefined, integrity },
    ]);
    const packages = { '': { dependencies }, ...Object.fromEntries(entries) };
    return {
      'app/package.json': JSON.stringify({ dependencies }),
      'app/package-lock.json': JSON.stringify({ lockfileVersion: 3, packages }),
      'build.config': config,
    };
  };
  const configOf = (prefetch, script) =>
    configText({
      sandbox: {},
      sources: [{ name: 'app', url: 'app', prefetch }],
      builds: [{ name: 'app', sources: 'app', script }],
    });
  // The processor time of what runs in a sandbox is not added to that of its parent, so the script measures its own.
  const script = `cd $app; /usr/bin/time -f '%U %S' -o $release/cpu npm ci; test $(ls node_modules | wc -l) = ${COUNT}`;
  const config = configOf({ type: 'npm', registry }, script);
  const alone = ['npm', 'ci', '--prefix', 'app', '--registry', registry, '--no-audit', '--no-update-notifier'];
  const rows = [];
  let folder;
  for (const hasAddresses of [true, false]) {
    const times = [[], []];
    for (let run = 0; run < RUNS; run++)
      for (const [index, command] of [alone, [...COMMAND, '--incremental']].entries()) {
        folder = await lay(join(scratch, 'prefetch'), filesOf(hasAddresses, config));
        const { seconds, output } = await timed(folder, ['/usr/bin/time', '-f', 'cpu %U %S', ...command]);
        const inside = index === 0 ? '' : fs.readFileSync(join(folder, 'builder/release/app/cpu'), 'utf8');
        const parts = `${output.split('cpu ').at(-1)} ${inside}`.match(/[\d.]+/g);
        times[index].push([seconds, parts.reduce((sum, part) => sum + Number(part), 0)]);
      }
    for (const [at, clock] of ['time', 'CPU'].entries()) {
      const [npm, ours] = times.map((each) => median(each.map((pair) => pair[at])));
      const name = `${hasAddresses ? 'with' : 'without'} \`resolved\`, ${clock}`;
      rows.push([name, `${npm.toFixed(1)} s`, `${ours.toFixed(1)} s`, (ours / npm).toFixed(2)]);
    }
  }
  const megabytes = Math.round(all.reduce((sum, { bytes }) => sum + bytes.length, 0) / 1e6);
  printTable(`${COUNT} libraries, ${megabytes} MB`, [
    ['lock file', '`npm ci` alone', 'buildcreator', 'ratio'],
    ...rows,
  ]);

  const without = await lay(join(scratch, 'no-prefetch'), filesOf(false, configOf(undefined, 'true')));
  await timed(without, [...COMMAND, '--incremental']);
  const again = await medians(
    21,
    [without, folder].map((each) => [each, [...COMMAND, '--incremental']]),
  );
  printTable('Nothing changed', [['no libraries', `${COUNT} libraries`], again.map(ms)]);
}
