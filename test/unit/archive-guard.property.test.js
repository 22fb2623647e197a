import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import fc from 'fast-check';
import { expect } from 'vitest';
import { TarHeaders } from '../../src/archive/tar-headers.js';
import { unpack } from '../../src/archive/unpack.js';
import { BuildError } from '../../src/events/error.js';
import { jobFor, stepName } from '../../src/events/job.js';
import { paxOf, tarMember, tarOf, zipOf } from '../rig/archives.js';
import { test } from '../rig/project.js';

const runs = (numRuns) => ({ seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? numRuns) });
const pathOf = (...names) =>
  fc.array(fc.constantFrom(...names), { minLength: 1, maxLength: 3 }).map((each) => each.join('/'));

test('the guard sees the members that GNU tar sees, however the stream is cut', () => {
  const path = pathOf('a', 'b', 'é', 'n'.repeat(30));
  // Content that is itself a header shows where the two would lose step.
  const content = fc.constantFrom('', 'text', tarMember({ path: 'hidden' }));
  const format = fc.constantFrom('ustar', 'gnu', 'v7');
  const fields = fc.record(
    { path, linkpath: path, size: fc.constantFrom(0, 4, 512), comment: path },
    { requiredKeys: [] },
  );
  const extension = fc.oneof(
    fc.record({ type: fc.constantFrom('L', 'K'), content: path }),
    fc.record({ type: fc.constantFrom('x', 'g'), content: fields.map(paxOf) }),
  );
  const member = fc.oneof(
    fc.record({ path, format, content, type: fc.constantFrom('0', '\0', '7'), prefix: fc.constantFrom('', 'p') }),
    fc.record({ path, format, target: path, type: fc.constantFrom('1', '2', '5'), size: fc.constantFrom(0, 0, 512) }),
  );
  const group = fc.tuple(
    fc.array(
      extension.map((each) => ({ path: 'extension', ...each })),
      { maxLength: 2 },
    ),
    member,
  );
  const global = (values) => ({ path: 'extension', type: 'g', content: paxOf(values) });
  // Too rare to be drawn: a second global header ends what the first one said.
  const examples = [[[[[global({ path: 'a' }), global({ comment: 'c' })], { path: 'b' }]], 512]];
  let compared = 0;
  const agree = (groups, step) => {
    const tar = tarOf(groups.flat(2));
    const seen = [];
    const headers = new TarHeaders('a.tar', (each) => seen.push([each.path, each.target].filter(Boolean).join(' > ')));
    try {
      for (let at = 0; at < tar.length; at += step) headers.write(tar.subarray(at, at + step));
    } catch (error) {
      if (error instanceof BuildError) return;
      throw error;
    }
    const input = Buffer.concat([tar, Buffer.alloc(1024)]);
    const { stdout } = spawnSync('tar', ['tvf', '-', '--quoting-style=literal'], { input, encoding: 'utf8' });
    const lines = stdout.split('\n').slice(0, -1);
    expect(seen).toEqual(lines.map((line) => line.replace(/^.*? \d\d:\d\d /, '').replace(/ (->|link to) /, ' > ')));
    compared++;
  };
  fc.assert(fc.property(fc.array(group, { minLength: 1, maxLength: 4 }), fc.integer({ min: 1, max: 2000 }), agree), {
    ...runs(300),
    examples,
  });
  expect(compared).toBeGreaterThan(100);
});

test.for([
  ['tar', tarOf, ['0', '1', '2', '2', '5']],
  ['zip', zipOf, ['0', '2', '2', '5']],
])('no mix of links, folders and files in a %s touches anything outside', async ([, archiveOf, types], { project }) => {
  const job = jobFor(stepName('prepare', 'lib'), () => {}, new AbortController().signal, 'test');
  project.write({ 'around/a/b': 'kept', 'around/b/a/b': 'kept' });
  const [file, into] = [project.path('archive'), project.path('around/tree')];
  const outside = () =>
    fs.readdirSync(project.path('around'), { recursive: true }).map((path) => {
      const { mode, nlink, ctimeMs } = fs.lstatSync(project.path('around', path));
      return [path, mode, nlink, ctimeMs];
    });
  const before = outside();
  const target = fc.constantFrom('a', 'b', '.', 'a/b', '..', '../b', project.path('around'));
  const member = fc.record({
    path: pathOf('a', 'b'),
    type: fc.constantFrom(...types),
    target,
    mode: fc.constant(0o700),
  });
  let unpacked = 0;
  const staysInside = async (members) => {
    fs.writeFileSync(file, archiveOf(members));
    fs.mkdirSync(into);
    try {
      await unpack(job, file, 'archive', into);
      unpacked++;
    } catch (error) {
      if (!(error instanceof BuildError || error.syscall)) throw error;
    } finally {
      fs.rmSync(into, { recursive: true });
    }
    expect(outside()).toEqual(before);
  };
  await fc.assert(fc.asyncProperty(fc.array(member, { minLength: 2, maxLength: 6 }), staysInside), runs(80));
  expect(unpacked).toBeGreaterThan(10);
});
