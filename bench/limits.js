// Start-up, memory and growth.
import { join } from 'node:path';
import { top } from '../scripts/install.js';
import { configText, patchOf } from '../test/rig/xml.js';
import { COMMAND, lay, medians, ms, peakOf, printTable, serveFolder, sh, timed } from './measure.js';

export async function start() {
  const commands = {
    'node -e 0': [process.execPath, '-e', '0'],
    'buildcreator --help': [...COMMAND, '--help'],
    'buildcreator showbuilds': [...COMMAND, 'showbuilds'],
  };
  const times = await medians(
    41,
    Object.values(commands).map((command) => [top, command]),
  );
  printTable('Start-up', [
    ['', 'median', 'to Node'],
    ...Object.keys(commands).map((name, index) => [
      `\`${name}\``,
      ms(times[index]),
      (times[index] / times[0]).toFixed(2),
    ]),
  ]);
}

export async function memory(scratch) {
  const upstream = await lay(join(scratch, 'upstream'), {});
  await sh(
    upstream,
    'mkdir big; head -c 2000000000 /dev/urandom > big/data; tar cf - big | pigz -1 > big.tar.gz; rm -r big',
  );
  const sources = [{ name: 'big', type: 'http', url: `${await serveFolder(upstream)}/big.tar.gz` }];
  const cases = {
    'a 2 GB source: downloaded, unpacked, packed as `.tar.gz`, recorded and cached': {
      sources,
      builds: [{ name: 'app', sources: 'big', archive: { from: '$big', to: '$release/big.tar.gz' } }],
    },
    'a script that prints 2 GB': { builds: [{ name: 'app', build: 'head -c 2000000000 /dev/urandom' }] },
  };
  const rows = [];
  for (const [name, config] of Object.entries(cases)) {
    const { megabytes } = await peakOf(await lay(join(scratch, 'memory'), { 'build.config': configText(config) }), [
      ...COMMAND,
      '--incremental',
    ]);
    rows.push([name, `${megabytes} MB`]);
  }
  await sh(scratch, 'rm -rf memory upstream');
  printTable('Memory', [['', 'peak'], ...rows]);
}

/** Each build has five sources, and each source four patches. */
function projectOf(builds) {
  const names = Array.from({ length: builds * 5 }, (_, index) => `s${index}`);
  const files = names.flatMap((name) => [
    [`${name}/a.txt`, '0\n'],
    ...[0, 1, 2, 3].map((step) => [`patches/${name}/${step}.diff`, patchOf('a.txt', step, step + 1)]),
  ]);
  const config = configText({
    sources: names.map((name) => ({ name, url: name })),
    patches: names.map((name) => ({ name, url: `patches/${name}`, source: name })),
    builds: Array.from({ length: builds }, (_, index) => ({
      name: `b${index}`,
      sources: names.slice(index * 5, index * 5 + 5),
      build: 'true',
      release: `cp $s${index * 5}/a.txt $release`,
    })),
  });
  return { ...Object.fromEntries(files), 'build.config': config };
}

export async function growth(scratch) {
  const rows = [];
  for (const builds of [10, 25, 50, 100]) {
    const folder = await lay(join(scratch, 'growth'), projectOf(builds));
    const { seconds } = await timed(folder, [...COMMAND, '--incremental']);
    const [again] = await medians(5, [[folder, [...COMMAND, '--incremental']]]);
    rows.push([
      `${builds * 5}, ${builds * 20}, ${builds}`,
      `${seconds.toFixed(1)} s`,
      ms(seconds / builds),
      ms(again),
      `${((again * 1000) / builds).toFixed(1)} ms`,
    ]);
  }
  printTable('Growth', [['sources, patches, builds', 'cold', 'a build', 'nothing changed', 'a build'], ...rows]);
}
