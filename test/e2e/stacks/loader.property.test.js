import { expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { randomFrom } from '../../rig/random.js';

const LAYOUTS = Number(process.env.LAYOUTS ?? 40);

/** A program on two libraries, in a folder of its own, with run paths, copies and links chosen at random. */
function layout(seed, triplet) {
  const random = randomFrom(seed);
  const pick = (items) => items[Math.floor(random() * items.length)];
  const top = `/opt/app/${seed}`;
  const runPath = () => {
    const folders = [
      `${top}/lib`,
      `${top}/lib/sub`,
      '$ORIGIN',
      '${ORIGIN}/../lib',
      '$ORIGIN/sub',
      `${top}/$LIB`,
      '/usr/lib',
      `${top}/bin/../lib/`,
    ];
    const chosen = Array.from({ length: pick([0, 1, 2, 3, 4, 5]) }, () => pick(folders));
    return chosen.length > 0 ? `'-Wl,--${pick(['enable', 'disable'])}-new-dtags,-rpath,${chosen.join(':')}'` : '';
  };
  const folder = () => `${top}/${pick(['lib', 'lib', 'lib', 'lib/sub', `lib/${triplet}`])}`;
  const [low, high] = [`liblow${seed}.so`, `libhigh${seed}.so`];
  const lowAt = (path, map) => `ld -shared low.o -soname ${low} --version-script ${map} -o ${path}`;
  const install = (name) =>
    pick([
      `cp ${name} ${folder()}`,
      `cp ${name} ${folder()}`,
      `cp ${name} ${top}/real/real-${name}; ln -sfr ${top}/real/real-${name} ${folder()}/${name}`,
    ]);
  return [
    `mkdir -p ${top}/{bin,real,lib/sub,lib/${triplet}}`,
    lowAt(low, 'new.map'),
    `cc -shared -nostdlib high.o ./${low} -Wl,-soname,${high} ${runPath()} -o ${high}`,
    `cc -nostdlib main.o -Wl,--no-as-needed,-rpath-link,. ./${high} ${pick(['', '', `./${low}`])} -lc ${runPath()} -o ${top}/bin/p`,
    pick([':', ':', lowAt(`${folder()}/${low}`, 'old.map'), `cp other-processor ${folder()}/${low}`]),
    install(high).replace('cp ', 'cp --remove-destination '),
    install(low),
  ].join('\n');
}

test.runIf(has('bwrap', 'cc'))(
  'the audit stops just those programs that the loader cannot start',
  { timeout: 600_000 },
  async ({ project }) => {
    const triplet = project.sh('cc -print-multiarch').trim();
    const seeds = Array.from({ length: LAYOUTS }, (_, index) => `s${index}x`);
    project.write({
      'low.c': 'int low(void) { return 0; }',
      'high.c': 'int low(void); int high(void) { return low(); }',
      'main.c': 'int high(void); void _exit(int); void _start(void) { _exit(high()); }',
      'new.map': 'V1 {}; V2 { global: low; } V1;',
      'old.map': 'V1 { global: low; };',
      'make.sh': `cc -c -fPIC low.c high.c main.c
ld -shared low.o -o other-processor; printf '\\x16' | dd of=other-processor bs=1 seek=18 conv=notrunc status=none
${seeds.map((seed) => layout(seed, triplet)).join('\n')}
for p in /opt/app/*/bin/p; do $p 2>/dev/null || echo $p; done >$1\n`,
    });
    project.configure({
      sandbox: {},
      installPrefix: '/opt/app',
      builds: [{ name: 'all', files: ['*.c', '*.map', 'make.sh'], script: 'bash -e make.sh $release/stopped' }],
    });
    const run = await project.run('--json');
    const [{ problems }] = JSON.parse(run.stdout.trim().split('\n').at(-1)).failures;
    const seedsIn = (texts) => [...new Set(texts.map((text) => /^\/opt\/app\/(\w+)/.exec(text)[1]))].sort();
    const stopped = seedsIn(project.read('builder/release/all/stopped').trim().split('\n'));
    // One that needs another system's $LIB stops here, and may start there.
    const refused = problems.filter(({ isWarning, message }) => !isWarning || message.includes('only where $LIB'));
    expect(seedsIn(refused.map(({ message }) => message))).toEqual(stopped);
    expect(stopped.length).toBeGreaterThan(LAYOUTS / 5);
    expect(stopped.length).toBeLessThan(LAYOUTS * 0.8);
  },
);
