// After any edit of the builds, `full --incremental` must give the releases that `full` gives in a new checkout.
import { expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { randomFrom } from '../../rig/random.js';
import { shellStack } from '../../rig/shell-stack.js';
import { ran } from '../../rig/small-project.js';

const NAMES = ['a', 'b', 'c', 'd', 'e'];
const [SEED, RUNS] = [Number(process.env.SEED ?? 1), Number(process.env.RUNS ?? 12)];

/** Each script leaves its mark in its trees, and each release holds all that it could see. */
function elementOf({ name, sources, builds, isolated, mark }) {
  const marks = (script) => sources.map((source) => `echo ${script} ${name} ${mark} >>$${source}/log`);
  const seen = [...sources.map((source) => `$${source}/log`), ...builds.map((other) => `$releaseOf(${other})/seen`)];
  return {
    ...{ name, sources, builds, isolated },
    build: [`echo ${name} >>ran`, ...marks('build')].join('\n'),
    release: [...marks('release'), `cat /dev/null ${seen.join(' ')} >$release/seen`].join('\n'),
  };
}

test.for([0, 1])('series %i of edits that add, remove, reorder and rewire builds', async (series, { project }) => {
  const random = randomFrom(`${SEED} ${series}`);
  const pick = (items) => items[Math.floor(random() * items.length)];
  // A build needs only builds whose names come before its own, so there is no circle.
  const make = (name) => ({
    name,
    sources: pick([['x'], ['x'], ['x'], ['y'], ['x', 'y'], []]),
    builds: NAMES.filter((other) => other < name && random() < 0.35),
    isolated: random() < 0.15,
    mark: 0,
  });
  let builds = NAMES.slice(0, 3).map(make);
  const insert = (build) => builds.toSpliced(Math.floor(random() * (builds.length + 1)), 0, build);
  const without = (name) => (builds = builds.filter((build) => build.name !== name));
  const edits = [
    (name) => (without(name), (builds = insert(make(name)))),
    (name) => (
      without(name),
      (builds = insert({
        ...make(name),
        sources: [],
        builds: builds
          .slice(0, 1)
          .map((first) => first.name)
          .filter((other) => other < name),
      }))
    ),
    (name) => builds.length > 2 && without(name),
    (_, build = pick(builds)) => (without(build.name), (builds = insert(build))),
    () => (pick(builds).mark ^= 1),
  ];
  const counts = { incremental: 0, full: 0 };
  const clean = project.sibling('clean');
  for (let round = 0; round < RUNS; round++) {
    const present = builds.map((build) => ({
      ...build,
      builds: build.builds.filter((name) => builds.some((each) => each.name === name)),
    }));
    for (const each of [project, clean]) {
      each.write({ 'x/log': '', 'y/log': '' });
      each.configure({ sources: ['x', 'y'].map((name) => ({ name, url: name })), builds: present.map(elementOf) });
    }
    clean.sh('rm -rf builder');
    for (const run of await Promise.all([project.run('--incremental'), clean.run()])) expect(run).toSucceed();
    expect(project.tree('builder/release'), JSON.stringify(present)).toEqual(clean.tree('builder/release'));
    counts.incremental += ran(project).length;
    counts.full += ran(clean).length;
    pick(edits)(pick(NAMES));
  }
  expect(counts.incremental).toBeLessThan(counts.full);
});

test('a new build that moves a release script inside another group has that group redone', async ({ project }) => {
  project.write({ 'x/log': '' });
  const [a, b, c] = [
    ['a', ['x'], []],
    ['b', ['x'], []],
    ['c', [], ['a']],
  ].map(([name, sources, builds]) => elementOf({ name, sources, builds, mark: 0 }));
  for (const builds of [
    [a, b],
    [a, c, b],
  ]) {
    project.configure({ sources: [{ name: 'x', url: 'x' }], builds });
    expect(await project.run('--incremental')).toSucceed(/a, b .* to be redone/);
  }
  expect(project.read('builder/release/c/seen')).toBe('build a 0\nrelease a 0\n');
});

test.skipIf(!has('bwrap')).for([0, 1])(
  'series %i of edits to a sandboxed stack with variants',
  async (series, { project }) => {
    const random = randomFrom(`${SEED} stack ${series}`);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const clean = project.sibling('clean');
    let word = 'patched';
    const config = shellStack(project);
    const [[low], [fixes], { builds }] = [config.sources, config.patches, config];
    const toggle = (object, key, value) => (object[key] = object[key] === undefined ? value : undefined);
    const edits = [
      () => (word = pick(['patched', 'mended'])),
      () => (config.environment.version = pick(['1.0', '1.1'])),
      () => config.variants.variant.reverse(),
      () => (pick(builds).build += '\n# a comment'),
      () => toggle(builds[2], 'release', 'cp -R $releaseOf(mid) $release/mid'),
      () => toggle(builds[0], 'release', 'echo low >$prefix/share/mark; echo notes >$release/notes'),
      () => (low.cpe = `cpe:2.3:a:${pick(['example', 'other'])}:low`),
      () => toggle(low, 'license', 'ISC'),
      () => toggle(low, 'licenseFile', 'word'),
      () => (low.url = pick(['low', 'moved/low'])),
      () => toggle(fixes, 'fixes', { id: 'CVE-2099-0001', file: 'word.diff' }),
      () => toggle(pick(builds), 'hostLibrary', 'libz.so.*'),
      () => toggle(builds[0], 'archive', { from: '$prefix/share', to: '$release/dist/low.tar' }),
      () =>
        toggle(builds[1], 'archive', [
          { from: '$mid', to: '$release/tree.tar' },
          { from: '$release', to: '$release/all.zip' },
        ]),
      () => toggle(builds[1], 'archive', { from: '$releaseOf(low)', to: '$release/low.tar' }),
      () => (builds[2].archive[0].to = `$release/${pick(['app', 'product'])}-$version-$variant.tar`),
      () => project.sh('rm -rf builder'),
    ];
    for (let round = 0; round < RUNS * 0.75; round++) {
      for (const each of [project, clean]) {
        shellStack(each, word);
        each.sh('mkdir -p moved; cp -R low moved');
        each.configure(config);
      }
      clean.sh('rm -rf builder');
      for (const run of await Promise.all([project.run('--incremental'), clean.run()])) expect(run).toSucceed();
      expect(project.tree('builder/release'), JSON.stringify(config)).toEqual(clean.tree('builder/release'));
      for (let count = 0; count < 2; count++) pick(edits)();
    }
  },
);
