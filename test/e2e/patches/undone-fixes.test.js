import { expect } from 'vitest';
import { test } from '../../rig/project.js';

const ID = 'CVE-2001-1000';
const FLAWED = 'one\ntwo\nstart\ncopy(name)\nend\nthree\n';
const FIXED = FLAWED.replace('copy', 'check(name)\ncopy');
const claim = { id: ID, file: '1.patch' };

/** Writes lib as the first state, and with git a patch from each state to the next. A state is the files of the tree. */
function history(project, states, names = states.slice(1).map((_, index) => `fixes/${index + 1}.patch`)) {
  project.sh('mkdir -p fixes more lib; git init -q work');
  for (const [index, state] of states.entries()) {
    project.sh('rm -rf work/*');
    for (const [path, text] of Object.entries(state)) project.write({ [`work/${path}`]: text });
    project.sh(`git -C work add -A; git -C work commit -qm ${index}`);
    project.sh(index === 0 ? 'cp -R work/* lib' : `git -C work diff HEAD~ > ${names[index - 1]}`);
  }
}

function configure(project, fixes, sets = []) {
  project.configure({
    sources: [{ name: 'lib', url: 'lib' }],
    patches: [{ name: 'fixes', url: 'fixes', source: 'lib', fixes }, ...sets],
    builds: [{ name: 'app', sources: 'lib', release: 'cp $lib/* $release/' }],
  });
}

const resolved = (project) =>
  (project.json('builder/release/app/sbom.cdx.json').vulnerabilities ?? []).map(({ id }) => id);

test.for([
  ['a revert', [{ code: FLAWED }]],
  ['a revert that changes the lines near it', [{ code: `new\n${FLAWED.replace('two', '2').replace('end', 'stop')}` }]],
  ['an amendment and then a revert', [{ code: FIXED.replace('check', 'test') }, { code: FLAWED }]],
  ['a rename and then a revert', [{ moved: FIXED }, { moved: FLAWED }]],
])('a claimed fix that is taken out by %s is an error', async ([, later], { project }) => {
  history(project, [{ code: FLAWED }, { code: FIXED }, ...later]);
  configure(project, claim);
  expect(await project.run()).toFailWith(
    `1.patch is said to fix ${ID}, but later patches take out all that it changes`,
    `build.config:${project.lineOf('1.patch')}`,
  );
  expect(project.exists('builder/release/app/sbom.cdx.json')).toBe(false);
});

test.for([
  ['amended', [{ code: FIXED.replace('check(name)', 'check(name, size)') }]],
  ['moved', [{ code: FLAWED.replace('two', 'check(name)\ntwo') }]],
  ['taken out and put back', [{ code: FLAWED }, { code: FIXED }]],
  ['moved to another file', [{ code: FLAWED, other: '  check(name)\n' }]],
  ['renamed', [{ moved: FIXED }]],
])('a fix that is %s keeps its claim', async ([, later], { project }) => {
  history(project, [{ code: FLAWED }, { code: FIXED }, ...later]);
  configure(project, claim);
  const run = await project.run();
  expect(run).toSucceed();
  expect(run.all).not.toContain('warning');
  expect(resolved(project)).toEqual([ID]);
});

test('an amended fix keeps its claim where the same flawed lines stand a second time', async ({ project }) => {
  const texts = [FLAWED, FIXED, FIXED.replace('check', 'test')];
  history(
    project,
    texts.map((text) => ({ code: text + FLAWED })),
  );
  configure(project, claim);
  expect(await project.run()).toSucceed();
  expect(resolved(project)).toEqual([ID]);
});

test('a revert is seen where the fix had moved a line to another file', async ({ project }) => {
  const start = { code: FLAWED, other: 'first\ncheck(name)\n' };
  history(project, [start, { code: FIXED, other: 'first\n' }, start]);
  configure(project, claim);
  expect(await project.run()).toFailWith('take out all that it changes');
});

test('a fix that is taken out of one of its files draws a warning', async ({ project }) => {
  history(project, [{ code: FLAWED }, { code: FIXED, NEWS: 'fixed\n' }, { code: FLAWED, NEWS: 'fixed\n' }]);
  configure(project, claim);
  expect(await project.run()).toSucceed('later patches take out its change to code');
});

test("a header's claim is left out of the records, also where the revert has copied it", async ({ project }) => {
  history(project, [{ code: FLAWED }, { code: FIXED }, { code: FLAWED }]);
  project.sh(`sed -i '1i CVE: ${ID}' fixes/*`);
  configure(project);
  expect(await project.run()).toSucceed('its CVE: line does not count');
  expect(resolved(project)).toEqual([]);
});

test('a revert is seen in a set that a later run applies', async ({ project }) => {
  history(project, [{ code: FLAWED }, { code: FIXED }, { code: FLAWED }], ['fixes/1.patch', 'more/revert.patch']);
  configure(project, claim, [{ name: 'more', url: 'more', source: 'lib' }]);
  const revert = project.read('more/revert.patch');
  project.write({ 'more/revert.patch': revert.replace('-check', '-other') });
  expect(await project.run('patch')).toFailWith('revert.patch does not apply');
  project.write({ 'more/revert.patch': revert });
  expect(await project.run('patch')).toFailWith('take out all that it changes');
  expect(project.read('builder/build/lib/code')).toBe(FIXED);
});
