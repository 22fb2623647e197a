import fc from 'fast-check';
import { expect } from 'vitest';
import { readConfig } from '../../src/config/load.ts';
import { groupsOf, tasksOf } from '../../src/pipeline/groups.ts';
import { Plan } from '../../src/pipeline/plan.ts';
import { Workspace } from '../../src/workspace/workspace.ts';
import { anyBuilds, SEEDED, SOURCE_NAMES } from '../rig/build-graphs.js';
import { test } from '../rig/project.js';

const FULL = [{ target: 'full' }, { target: 'full', caches: {} }];
const WITH_SCRIPTS = [...FULL, { target: 'release' }];
const idOf = ({ name, build }) => `${name} ${build.name}`;

/** The steps that must be over before this one starts, by the given kinds of link. */
function before(step, links = ['needs', 'after']) {
  const found = new Set([step]);
  for (const each of found) for (const link of links) for (const earlier of each[link] ?? []) found.add(earlier);
  return [...found].slice(1).map(({ id }) => id);
}

/** Checks the plans of random configs, for each request, with and without -j. Only s0 has patches. */
function always(project, requests, check) {
  const property = fc.asyncProperty(anyBuilds, async (builds) => {
    project.configure({
      sources: SOURCE_NAMES.map((name) => ({ name, url: name })),
      patches: [{ name: 'fix', url: 'fix', source: 's0' }],
      builds: builds.map((build) => ({ ...build, build: 'true', release: 'true' })),
    });
    const config = await readConfig(project.path('build.config'), { cwd: project.dir });
    for (const request of requests) {
      for (const isSerial of [true, false]) {
        const options = { names: [], retrieve: {}, runner: { identity: 'test' }, isSerial: () => isSerial, ...request };
        const { steps } = new Plan({ config, workspace: new Workspace(config.root) }, {}, options);
        check({ config, steps, isSerial, step: (id) => steps.find((each) => each.id === id) });
      }
    }
  });
  return fc.assert(property, { numRuns: 40, ...SEEDED });
}

test('each step is planned once, after all that it waits for', ({ project }) =>
  always(
    project,
    [...WITH_SCRIPTS, { target: 'build' }, { target: 'patch' }, { target: 'full', sign: 'key' }],
    ({ steps }) => {
      expect(new Set(steps.map(({ id }) => id)).size).toBe(steps.length);
      for (const [index, { needs, after = [] }] of steps.entries())
        expect([...needs, ...after].every((earlier) => steps.slice(0, index).includes(earlier))).toBe(true);
    },
  ));

test('a script needs its patched trees and its needed releases, and no unrelated script', ({ project }) =>
  always(project, WITH_SCRIPTS, ({ config, step }) => {
    const groups = groupsOf(config.builds);
    for (const build of config.builds) {
      const needed = before(step(`build ${build.name}`), ['needs']);
      for (const { name } of build.sources) {
        const tree = build.isolated ? `${name} for ${build.name}` : name;
        const patching = name === 's0' ? ['retrieve fix', `patch ${tree}`] : [];
        expect(needed).toEqual(expect.arrayContaining([`retrieve ${name}`, `prepare ${tree}`, ...patching]));
      }
      for (const { name } of build.needs) expect(needed).toContain(`release ${name}`);
      expect(before(step(`release ${build.name}`), ['needs'])).toContain(`build ${build.name}`);
      // Otherwise -k would give up on this build for another's failure.
      if (build.needs.length + groups.find(({ builds }) => builds.includes(build)).needs.length === 0)
        expect(needed.filter((id) => /^(build|release) /.test(id))).toEqual([]);
    }
  }));

test("a group's scripts run one after another, in the same order with and without -j", ({ project }) =>
  always(project, WITH_SCRIPTS, ({ config, step }) => {
    for (const ids of groupsOf(config.builds).map(({ tasks }) => tasks.map(idOf)))
      for (const [index, id] of ids.entries())
        expect(before(step(id))).toEqual(expect.arrayContaining(ids.slice(0, index)));
  }));

test('without -j all scripts are in one line, and with it a group that needs no other waits for none', ({ project }) =>
  always(project, [{ target: 'full' }, { target: 'release' }], ({ config, step, isSerial }) => {
    const alone = groupsOf(config.builds).filter(({ needs }) => needs.length === 0);
    for (const ids of isSerial ? [tasksOf(config.builds).map(idOf)] : alone.map(({ tasks }) => tasks.map(idOf))) {
      const scripts = before(step(ids.at(-1))).filter((id) => /^(build|release) /.test(id));
      expect(scripts.sort()).toEqual(ids.slice(0, -1).sort());
    }
  }));

test('full cleans before it makes any tree or runs any script', ({ project }) =>
  always(project, FULL, ({ steps }) => {
    for (const step of steps.filter(({ stage }) => ['prepare', 'build', 'release'].includes(stage)))
      expect(before(step, ['needs'])).toContain('clean');
  }));
