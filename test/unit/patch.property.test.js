import fs from 'node:fs';
import fc from 'fast-check';
import { expect } from 'vitest';
import { rulesOf } from '../../src/compat/rules.ts';
import { jobFor, stepName } from '../../src/events/job.ts';
import { draftSet } from '../../src/patching/apply-set.ts';
import { readPatchSet } from '../../src/patching/series.ts';
import { has, test } from '../rig/project.js';

const RUNS = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 40) };

const NAMES = ['a.c', 'b', 'src/a.c', 'src/deep/two words.txt', 'doc/né.txt', 'q"uote', '-dash', 'z'];
/** Many of them look like a part of a patch. */
const LINES = [
  '',
  ' ',
  '\tx',
  '-- a/x',
  '++ b/x',
  '@@ -1 +1 @@',
  '\\ x',
  '- ',
  '*** 1 ****',
  'diff --git a b',
  'é',
  'a',
  'b',
];

const lines = fc.array(fc.constantFrom(...LINES), { minLength: 1, maxLength: 14, size: 'max' });
const edit = fc.record({
  kind: fc.constantFrom('splice', 'splice', 'splice', 'remove', 'move', 'copy', 'mode', 'binary', 'unended'),
  name: fc.constantFrom(...NAMES),
  to: fc.constantFrom(...NAMES),
  at: fc.nat(14),
  removed: fc.nat(3),
  added: fc.array(fc.constantFrom(...LINES), { maxLength: 3 }),
});
const file = fc.record({ lines, end: fc.constantFrom('\n', '\n', '\r\n'), isEnded: fc.boolean() });
const tree = fc.dictionary(fc.constantFrom(...NAMES), file, { minKeys: 3 });

function edited(before, edits) {
  const files = { ...before };
  for (const { kind, name, to, at, removed, added } of edits) {
    const old = files[name] ?? { lines: ['new'], end: '\n', isEnded: true };
    if (kind === 'remove' || kind === 'move') delete files[name];
    if (kind === 'move' || kind === 'copy') files[to] = old;
    if (kind === 'splice') files[name] = { ...old, lines: old.lines.toSpliced(at, removed, ...added) };
    if (kind === 'mode') files[name] = { ...old, isExecutable: !old.isExecutable };
    if (kind === 'binary') files[name] = { ...old, lines: [...old.lines, '\0'] };
    if (kind === 'unended') files[name] = { ...old, isEnded: !old.isEnded };
  }
  return files;
}

const textOf = ({ lines, end, isEnded }) => lines.join(end) + (isEnded ? end : '');

/** Makes a patch of two trees with `command`, and expects it to turn the first into the second. */
async function expectRoundTrip(project, before, after, command) {
  fs.rmSync(project.dir, { recursive: true });
  for (const folder of ['a', 'b', 'set']) fs.mkdirSync(project.path(folder), { recursive: true });
  for (const [folder, files] of Object.entries({ a: before, b: after })) {
    for (const [name, each] of Object.entries(files)) {
      project.write({ [`${folder}/${name}`]: textOf(each) });
      if (each.isExecutable) fs.chmodSync(project.path(folder, name), 0o755);
    }
  }
  project.sh(`{ ${command}; } >set/fix.diff || test $? = 1`);
  fc.pre(project.read('set/fix.diff') !== '');
  const job = jobFor(stepName('patch', 'lib'), () => {}, new AbortController().signal, 'test');
  const set = { name: 'set', source: 'lib', prefix: { count: 1 }, excludes: [], fixes: [], rules: rulesOf() };
  const scratch = () => fs.mkdtempSync(project.path('scratch'));
  try {
    const patches = await readPatchSet(job, set, project.path('set'), scratch);
    (await draftSet(job, patches, set, { name: 'lib', excludes: [] }, project.path('a'), scratch, [])).draft.commit();
    expect(project.tree('a')).toEqual(project.tree('b'));
  } catch (error) {
    throw new Error(`${error.problems?.[0].detail ?? ''}\n${project.read('set/fix.diff')}`, { cause: error });
  }
}

test('random edits that diff makes into a patch give the edited tree', async ({ project }) => {
  const edits = fc.array(
    edit.filter(({ kind }) => kind !== 'mode' && kind !== 'binary'),
    { minLength: 1, maxLength: 6 },
  );
  const property = fc.asyncProperty(
    tree,
    edits,
    fc.constantFrom('-u', '-U1', '-c'),
    async (before, changes, format) => {
      const after = edited(before, changes);
      // These formats cannot tell an empty file from none.
      fc.pre([before, after].flatMap(Object.values).every((each) => textOf(each) !== ''));
      await expectRoundTrip(project, before, after, `diff -rN ${format} a b`);
    },
  );
  await fc.assert(property, RUNS);
});

test.skipIf(!has('git'))('random edits that git makes into a patch give the edited tree', async ({ project }) => {
  const edits = fc.array(edit, { minLength: 1, maxLength: 6 });
  const property = fc.asyncProperty(
    tree,
    edits,
    fc.constantFrom('-M', '-C -C', '--no-renames'),
    (before, changes, options) =>
      expectRoundTrip(
        project,
        before,
        edited(before, changes),
        `git init -q --template=; git --work-tree=a add -A; old=$(git write-tree)
      rm -f .git/index; git --work-tree=b add -A; git diff --cached --binary ${options} $old`,
      ),
  );
  await fc.assert(property, RUNS);
});
