// What a remote run and a remote hit cost beside a local run. It needs $REAPI_URL.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { top } from '../scripts/install.js';
import { REAL_SOURCES } from '../scripts/system-packages.js';
import { configText } from '../test/rig/xml.js';
import { COMMAND, lay, median, peakOf, printTable, RUNS, sh, timed } from './measure.js';

/** A relay that counts the bytes on the wire. */
async function meterBefore(url) {
  const meter = { up: 0, down: 0 };
  const server = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ port: new URL(url).port, host: '127.0.0.1', noDelay: true });
    client
      .on('data', (chunk) => (meter.up += chunk.length))
      .on('error', () => upstream.destroy())
      .pipe(upstream);
    upstream
      .on('data', (chunk) => (meter.down += chunk.length))
      .on('error', () => client.destroy())
      .pipe(client);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return Object.assign(meter, { url: `grpc://127.0.0.1:${server.address().port}` });
}

export async function remote(scratch) {
  const meter = await meterBefore(process.env.REAPI_URL);
  const folder = join(scratch, 'remote');
  const example = fs
    .readFileSync(join(top, 'examples/bzip2-lua/build.config'), 'utf8')
    .replace('../../.real-sources', REAL_SOURCES)
    .replace('<sandbox/>', '');
  const projects = {
    demo: async () => sh(await lay(folder, {}), `cd '${top}'; cp -R build.config builds patches examples '${folder}'`),
    'bzip2 and Lua': () => lay(folder, { 'build.config': example }),
  };
  const kilobytes = (bytes) => `${Math.round(bytes / 1000)} kB`;
  const rows = [];
  for (const [name, checkOut] of Object.entries(projects)) {
    /** In a new checkout with an empty cache. `round` is a variable, and so decides whether the server has seen it. */
    const measure = async (round, ...flags) => {
      await checkOut();
      Object.assign(meter, { up: 0, down: 0 });
      const { seconds, output } = await timed(folder, [
        ...COMMAND,
        '-d',
        '--incremental',
        '-D',
        `round=${round}`,
        ...flags,
      ]);
      return { seconds, up: meter.up, down: meter.down, calls: output.match(/^\+ gRPC/gm)?.length ?? 0 };
    };
    const executor = ['--remote-executor', meter.url];
    const results = {
      local: [],
      'remote, first upload': [await measure('first', ...executor)],
      'remote, sources on the server': [],
      'remote hit': [],
    };
    for (let round = 0; round < RUNS; round++) {
      results.local.push(await measure(round));
      results['remote, sources on the server'].push(await measure(round, ...executor));
      results['remote hit'].push(await measure(round, ...executor));
    }
    for (const [how, list] of Object.entries(results)) {
      const of = (key) => median(list.map((result) => result[key]));
      rows.push([name, how, `${of('seconds').toFixed(2)} s`, of('calls'), kilobytes(of('up')), kilobytes(of('down'))]);
    }
  }
  printTable('Remote', [['project', 'run', 'time', 'calls', 'sent', 'received'], ...rows]);

  const peaks = [];
  for (const megabytes of [1, 100, 400]) {
    const config = configText({
      sources: [{ name: 'big', url: 'data' }],
      builds: [{ name: 'app', sources: 'big', release: 'tr a b < $big/data > $release/data' }],
    });
    await sh(await lay(folder, { 'build.config': config }), `head -c ${megabytes}000000 /dev/urandom > data`);
    const peak = await peakOf(folder, [...COMMAND, '--remote-executor', meter.url]);
    peaks.push([`${megabytes} MB`, `${peak.seconds.toFixed(1)} s`, `${peak.megabytes} MB`]);
  }
  printTable('Remote memory', [['input and output, each', 'time', 'peak'], ...peaks]);
}
