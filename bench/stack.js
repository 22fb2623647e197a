// The example stack, beside a plain script and a top-level Makefile that run the same commands.
import fs from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { exampleStack } from '../scripts/example-stack.js';
import { REAL_SOURCES } from '../scripts/system-packages.js';
import { COMMAND, lay, median, medians, ms, printTable, sh, timed } from './measure.js';

const RUNS = Number(process.env.RUNS ?? 3);
const CORES = availableParallelism();
const { 'build.config': WHOLE_EXAMPLE, ...RECIPES } = exampleStack();
/** What it is compared with has no tests, debug symbols or packages, nor the system that those need. */
const EXAMPLE = WHOLE_EXAMPLE.replace(/<(test|debugSymbols|package)>[^]*?<\/\1>|<source><name>debian<.*/g, '');
const textsOf = (xml, name) => [...xml.matchAll(new RegExp(`<${name}>([^<]*)</${name}>`, 'g'))].map(([, text]) => text);

/** The builds of the example that compile something. */
const PARTS = [...Object.values(RECIPES), EXAMPLE]
  .join('')
  .split(/^ *<build>$/m)
  .slice(1, -1)
  .map((xml) => ({ name: textsOf(xml, 'name')[0], needs: textsOf(xml, 'build'), script: textsOf(xml, 'script')[0] }));

/** A script for each part, which unpacks, patches and builds it as buildcreator would. */
function partScripts(edit = (script) => script) {
  return PARTS.map(({ name, script }) => [
    `${name}.sh`,
    `prefix=$PWD/app ${name}=$PWD/${name} from=${REAL_SOURCES}/${name}
export CC=gcc CFLAGS='${textsOf(EXAMPLE, 'CFLAGS')[0]}' PATH=$prefix/bin:$PATH PKG_CONFIG_PATH=$prefix/lib/pkgconfig
export CPPFLAGS=-I$prefix/include LDFLAGS="-L$prefix/lib -Wl,-rpath,$prefix/lib"
rm -rf ${name} ${name}.out; mkdir ${name} ${name}.out; tar xf $from/upstream.tar.gz -C ${name} --strip-components=1
for patch in $(grep -v '^#' $from/patches/series); do patch -s -p1 -d ${name} -i $from/patches/$patch; done
cd ${name}.out
${edit(script)}`,
  ]);
}

const PACK = 'rm -r app/include; tar czf app.tar.gz app';
const BY_HAND = {
  ...Object.fromEntries(partScripts()),
  'all.sh': [...PARTS.map(({ name }) => `MAKEFLAGS=-j${CORES} bash -e ${name}.sh`), PACK].join('\n'),
  Makefile: [
    `.PHONY: all ${PARTS.map(({ name }) => name).join(' ')}`,
    `all: ${PARTS.map(({ name }) => name).join(' ')}\n\t${PACK}`,
    ...PARTS.map(({ name, needs }) => `${name}: ${needs.join(' ')}\n\t+bash -e ${name}.sh`),
  ].join('\n'),
};

const seconds = (time) => `${time.toFixed(time < 10 ? 2 : 1)} s`;
const range = (times) =>
  `${seconds(median(times))} (${Math.min(...times).toFixed(1)}–${Math.max(...times).toFixed(1)})`;
const redoneIn = ({ output }) => [...output.matchAll(/^release +(\S+)/gm)].map(([, name]) => name).sort();

export async function stack(scratch) {
  const folder = join(scratch, 'stack');
  const times = { plain: [], floor: [], makefile: [], cold: [] };
  const programs = new Set();
  const note = async (archive) =>
    programs.add(await sh(folder, `tar tf ${archive} | grep -E '/(s?bin/.|lib/lib)' | sort`));
  for (let run = 0; run < RUNS; run++) {
    // A PID namespace hides CPU time, so the floor comes from the plain script.
    const plain = await timed(await lay(folder, BY_HAND), ['/usr/bin/time', '-f', 'cpu %U %S', 'bash', '-e', 'all.sh']);
    const [, user, system] = /cpu (\S+) (\S+)\s*$/.exec(plain.output).map(Number);
    times.plain.push(plain.seconds);
    times.floor.push((user + system) / CORES);
    await note('app.tar.gz');
    times.makefile.push((await timed(await lay(folder, BY_HAND), ['make', `-j${CORES}`])).seconds);
    await note('app.tar.gz');
    await lay(folder, { ...RECIPES, 'build.config': EXAMPLE.replace('ccache gcc', 'gcc') });
    times.cold.push((await timed(folder, COMMAND)).seconds);
    await note('builder/release/app/app-1.0.tar.gz');
  }
  if (programs.size !== 1) throw new Error(`the bundles differ:\n${[...programs].join('\n\n')}`);
  const names = {
    plain: `plain script: one after another, \`make -j${CORES}\``,
    makefile: 'top-level Makefile whose job slots all parts share',
    cold: 'buildcreator, no flags',
    floor: "the floor: the plain script's CPU time over the cores",
  };
  printTable('The stack, cold', [
    ['', 'median (range)', 'to plain', 'to the floor'],
    ...Object.entries(names).map(([key, name]) => [
      name,
      range(times[key]),
      ...[times.plain, times.floor].map((other) => (median(times[key]) / median(other)).toFixed(2)),
    ]),
  ]);
}

export async function changes(scratch) {
  const ours =
    '<patch><name>ours</name><type>file</type><url>ours</url><prefix>1</prefix><source>libevent</source></patch></patches>';
  const patchOf = (word) => `--- a/buffer.c\n+++ b/buffer.c\n@@ -0,0 +1 @@\n+const char *event_flavour = "${word}";\n`;
  const files = {
    ...RECIPES,
    'build.config': EXAMPLE.replace('</patches>', ours),
    'ours/flavour.diff': patchOf('first'),
  };
  const command = [...COMMAND, '--incremental', '--cache-dir', join(scratch, 'cache')];
  const [folder, other] = [await lay(join(scratch, 'changes'), files), join(scratch, 'checkout')];
  const cold = await timed(folder, command);
  const rows = [];
  const row = (name, runs) => {
    const time = median(runs.map((run) => run.seconds));
    rows.push([name, seconds(time), (time / cold.seconds).toFixed(3), redoneIn(runs[0]).join(', ') || 'none']);
  };
  const repeated = async (work) => {
    const runs = [];
    for (let run = 0; run < RUNS; run++) runs.push(await work(run));
    return runs;
  };
  row('cold, filling ccache and the cache (one run)', [cold]);
  row('a fresh checkout with a warm cache', await repeated(async () => timed(await lay(other, files), command)));
  row('a fresh checkout with only ccache warm (one run)', [
    await timed(
      await lay(other, files),
      command.filter((word) => word !== '--incremental'),
    ),
  ]);
  row('a new `version`', await repeated((run) => timed(folder, [...command, '-D', `version=2.${run}`])));
  row(
    'a one-line patch to libevent, with ccache',
    await repeated((run) => {
      fs.writeFileSync(join(folder, 'ours/flavour.diff'), patchOf(`run ${run}`));
      return timed(folder, command);
    }),
  );
  const [node, again] = await medians(21, [
    [folder, [process.execPath, '-e', '0']],
    [folder, command],
  ]);
  rows.push(['nothing changed', ms(again), `${(again / node).toFixed(1)} × Node`, 'none']);

  const configureOnly = partScripts((script) => script.replace(/[;\n]\s*make\b[^]*/, ''));
  await lay(other, { ...BY_HAND, ...Object.fromEntries(configureOnly.map(([name, text]) => [`only-${name}`, text])) });
  await sh(other, `make -j${CORES} libevent ncurses`);
  const configure = ['bash', '-ec', 'bash -e only-libevent.sh; bash -e only-tmux.sh'];
  row('for comparison, only configuring libevent and tmux', await repeated(() => timed(other, configure)));
  printTable('The stack, after a change', [['', 'median', 'to cold', 'builds redone'], ...rows]);
}
