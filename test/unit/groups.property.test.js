import fc from 'fast-check';
import { expect, test } from 'vitest';
import { batchesOf, groupsOf, tasksOf, withDependencies } from '../../src/pipeline/groups.ts';
import { anyBuilds, SEEDED } from '../rig/build-graphs.js';

/** Builds as the config's model has them, with their needed builds as objects. */
function modelOf(plain) {
  const builds = plain.map((build) => ({ ...build, scripts: {}, sources: build.sources.map((name) => ({ name })) }));
  for (const build of builds) build.needs = build.builds.map((name) => builds.find((each) => each.name === name));
  return builds;
}

const always = (check) => fc.assert(fc.property(anyBuilds.map(modelOf), check), { numRuns: 300, ...SEEDED });
const idOf = ({ name, build }) => `${name} ${build.name}`;
const shareTree = (a, b) =>
  !a.isolated && !b.isolated && a.sources.some(({ name }) => b.sources.some((source) => source.name === name));

function reachedFrom(start, next) {
  const reached = new Set([start]);
  for (const build of reached) for (const each of next(build)) reached.add(each);
  return reached;
}

test('each script is there once, after its build script or the releases that it needs', () =>
  always((builds) => {
    const ids = tasksOf(builds).map(idOf);
    expect(ids.toSorted()).toEqual(builds.flatMap(({ name }) => [`build ${name}`, `release ${name}`]).sort());
    for (const { name, needs } of builds) {
      const before = ids.slice(0, ids.indexOf(`build ${name}`));
      expect(before).not.toContain(`release ${name}`);
      for (const need of needs) expect(before).toContain(`release ${need.name}`);
    }
  }));

test('where no build needs another, all build scripts come first, in config order', () =>
  always((builds) => {
    expect(tasksOf(builds.map((build) => ({ ...build, needs: [] }))).map(idOf)).toEqual(
      ['build', 'release'].flatMap((script) => builds.map(({ name }) => `${script} ${name}`)),
    );
  }));

test('two builds are in one group exactly when each leads to the other by needs and shared trees', () =>
  always((builds) => {
    const next = (build) => [...build.needs, ...builds.filter((other) => shareTree(build, other))];
    const groups = groupsOf(builds);
    for (const build of builds) {
      const reached = reachedFrom(build, next);
      const expected = builds.filter((other) => reached.has(other) && reachedFrom(other, next).has(build));
      expect(groups.filter((group) => group.builds.includes(build)).map((group) => group.builds)).toEqual([expected]);
    }
  }));

test('a group comes after those that it needs, and keeps the order of its scripts', () =>
  always((builds) => {
    const earlier = [];
    for (const group of groupsOf(builds)) {
      const outside = group.builds.flatMap(({ needs }) => needs).filter((need) => !group.builds.includes(need));
      expect(new Set(group.needs)).toEqual(new Set(outside));
      for (const need of outside) expect(earlier).toContain(need);
      expect(group.tasks).toEqual(tasksOf(builds).filter(({ build }) => group.builds.includes(build)));
      earlier.push(...group.builds);
    }
  }));

test('groups that would need each other are one', () => {
  const builds = modelOf([
    { name: 'a', sources: ['x'], builds: [] },
    { name: 'b', sources: ['y'], builds: ['a'] },
    { name: 'c', sources: ['x'], builds: ['b'] },
    { name: 'd', sources: ['z'], builds: ['c'] },
  ]);
  expect(groupsOf(builds).map(({ name }) => name)).toEqual(['a, b, c', 'd']);
});

test('no batch holds both a release and a script that needs it', () =>
  always((builds) => {
    for (const group of groupsOf(builds)) {
      expect(batchesOf(group).flat()).toEqual(group.tasks);
      for (const batch of batchesOf(group))
        for (const need of batch.flatMap(({ build }) => build.needs))
          expect(batch.map(idOf)).not.toContain(`release ${need.name}`);
    }
  }));

test('a named build brings all that it needs and no more, in config order', () =>
  always((builds) => {
    const reached = reachedFrom(builds[0], ({ needs }) => needs);
    expect(withDependencies({ builds }, [builds[0]])).toEqual(builds.filter((build) => reached.has(build)));
  }));
