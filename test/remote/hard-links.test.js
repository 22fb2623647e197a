import { expect } from 'vitest';
import { writeLinkedStack } from '../rig/linked-stack.js';
import { test } from '../rig/project.js';
import { SERVER } from '../rig/reapi.js';
import { smallRoot } from '../rig/small-root.js';

test('modes and hard links last through a worker and the remote cache', async ({ project }) => {
  const image = smallRoot(project);
  writeLinkedStack(project, undefined, image);
  expect(await project.run()).toSucceed();
  const local = project.read('builder/release/app/app.tar', 'hex');
  for (const [name, ...flags] of [
    ['worker', '--remote-executor', SERVER],
    ['stores', '--incremental', '--remote-cache', SERVER],
    ['restores', '--incremental', '--remote-cache', SERVER],
  ]) {
    const other = project.sibling(name);
    writeLinkedStack(other, `$release/${name}.tar`, image);
    expect(await other.run(...flags)).toSucceed();
    expect(other.read(`builder/release/app/${name}.tar`, 'hex')).toBe(local);
  }
});
