// The job: download five real releases, check them, unpack them, apply their patch series, pack one .tar.gz.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { REAL_SOURCES } from '../scripts/system-packages.js';
import { configText } from '../test/rig/xml.js';
import { COMMAND, lay, median, medians, ms, printTable, RUNS, serveFolder, sh, timed } from './measure.js';

function releasesAt(url) {
  return ['glibc', 'git', 'bzip2', 'lua5.4', 'dash'].map((name) => {
    const file = fs.readdirSync(join(REAL_SOURCES, name)).find((each) => each.startsWith('upstream.tar'));
    const patches = [join(REAL_SOURCES, name, 'patches')].find(fs.existsSync);
    const series = patches ? fs.readFileSync(join(patches, 'series'), 'utf8').match(/^[^#\s]\S*/gm) : [];
    const sha256 = createHash('sha256')
      .update(fs.readFileSync(join(REAL_SOURCES, name, file)))
      .digest('hex');
    const apply =
      series.map((patch) => `patch -s -p1 -E --no-backup-if-mismatch -i ${patches}/${patch}`).join(' && ') || 'true';
    return { name, file: `${name}-${file}`, url: `${url}/${name}/${file}`, sha256, patches, apply };
  });
}

function script(releases, isTuned) {
  const steps = releases.map(
    ({ name, file, url, sha256, apply }) =>
      `(wget -q -O ${file} ${url} && echo '${sha256}  ${file}' | sha256sum -c --quiet && mkdir -p all/${name} && cd all/${name} && tar xf ../../${file} --strip-components=1 && ${apply})`,
  );
  const tuned = [
    ...steps.map((step) => `${step} & pids+=($!)`),
    'for pid in "${pids[@]}"; do wait $pid; done',
    'tar cf - all | pigz > all.tar.gz',
  ];
  return {
    files: { 'job.sh': (isTuned ? tuned : [...steps, 'tar czf all.tar.gz all']).join('\n') },
    cold: ['bash', '-eo', 'pipefail', 'job.sh'],
    bundle: 'all.tar.gz',
  };
}

function cmake(releases) {
  const projects = releases.map(
    ({
      name,
      url,
      sha256,
      apply,
    }) => `ExternalProject_Add(${name} URL ${url} URL_HASH SHA256=${sha256} SOURCE_DIR \${CMAKE_BINARY_DIR}/all/${name}
      DOWNLOAD_EXTRACT_TIMESTAMP TRUE PATCH_COMMAND sh -c "${apply}" CONFIGURE_COMMAND "" BUILD_COMMAND "" INSTALL_COMMAND "")`,
  );
  const pack = `add_custom_command(OUTPUT all.tar.gz COMMAND tar czf all.tar.gz all DEPENDS ${releases.map(({ name }) => name).join(' ')})`;
  const lines = [
    'cmake_minimum_required(VERSION 3.24)',
    'project(job NONE)',
    'include(ExternalProject)',
    ...projects,
    pack,
    'add_custom_target(bundle ALL DEPENDS all.tar.gz)',
  ];
  return {
    files: { 'CMakeLists.txt': lines.join('\n') },
    cold: ['sh', '-c', 'cmake -G Ninja -B out . && ninja -C out'],
    again: ['ninja', '-C', 'out'],
    bundle: 'out/all.tar.gz',
  };
}

function buildcreator(releases, build, ...flags) {
  const config = configText({
    sources: releases.map(({ name, url, sha256 }) => ({ name, type: 'http', url, sha256, strip: 1 })),
    patches: releases.flatMap(({ name, patches }) => (patches ? { name, url: patches, source: name } : [])),
    builds: [{ name: 'all', sources: releases.map(({ name }) => name), ...build }],
  });
  return {
    files: { 'build.config': config },
    cold: [...COMMAND, ...flags],
    again: [...COMMAND, '--incremental'],
    bundle: 'builder/release/all/all.tar.gz',
  };
}

export async function job(scratch) {
  const releases = releasesAt(await serveFolder(REAL_SOURCES));
  const to = '$release/all.tar.gz';
  const gather = `mkdir $release/all; mv ${releases.map(({ name }) => `$${name}`).join(' ')} $release/all`;
  const all = {
    'plain shell script': script(releases, false),
    'tuned script (background jobs, pigz)': script(releases, true),
    'CMake ExternalProject with Ninja': cmake(releases),
    'buildcreator, `<archive>`': buildcreator(releases, { archive: { from: '$glibc/..', to } }),
    'the same, filling an empty cache (`--incremental`)': buildcreator(
      releases,
      { archive: { from: '$glibc/..', to } },
      '--incremental',
    ),
    'the same, with the unpacked files in the release too': buildcreator(releases, {
      release: gather,
      archive: { from: '$release/all', to },
    }),
    'buildcreator, its script calling `tar czf`': buildcreator(releases, {
      release: `tar czf ${to} -C $glibc/../.. build`,
    }),
  };
  const entrants = Object.entries(all).map(([name, entrant], index) => ({
    name,
    ...entrant,
    folder: join(scratch, `job-${index}`),
    times: [],
  }));
  for (let run = 0; run < RUNS; run++) {
    for (const { folder, files, cold, times } of entrants)
      times.push((await timed(await lay(folder, files), cold)).seconds);
  }

  // A fast wrong answer is no answer.
  const contents = new Set();
  for (const { folder, bundle } of entrants) {
    contents.add(
      await sh(
        folder,
        `mkdir check; tar xzf ${bundle} -C check; cd check/*; find . -type f | wc -l; find . -type f -exec sha256sum {} + | sort | sha256sum; rm -rf ../../check`,
      ),
    );
  }
  if (contents.size !== 1) throw new Error(`the bundles differ: ${[...contents].join('\n')}`);

  const repeaters = entrants.filter(({ again }) => again);
  await sh(scratch, 'sync');
  const [node, ...again] = await medians(21, [
    [scratch, [process.execPath, '-e', '0']],
    ...repeaters.map((entrant) => [entrant.folder, entrant.again]),
  ]);
  const sizeOf = ({ folder, bundle }) => fs.statSync(join(folder, bundle)).size;
  const rows = entrants.map((entrant) => {
    const { name, times } = entrant;
    const repeat = again[repeaters.indexOf(entrant)];
    return [
      name,
      `${median(times).toFixed(2)} s (${Math.min(...times).toFixed(1)}–${Math.max(...times).toFixed(1)})`,
      (median(times) / median(entrants[0].times)).toFixed(2),
      (sizeOf(entrant) / sizeOf(entrants[0])).toFixed(3),
      repeat === undefined ? 'does it all again' : `${ms(repeat)} (${(repeat / node).toFixed(1)} × Node)`,
    ];
  });
  printTable(`The job: ${parseInt([...contents][0])} files; \`node -e 0\` takes ${ms(node)}`, [
    ['', 'cold: median (range)', 'to plain', 'size to gzip', 'nothing changed'],
    ...rows,
  ]);
}
