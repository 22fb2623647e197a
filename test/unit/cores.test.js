import { availableParallelism } from 'node:os';
import { expect } from 'vitest';
import { usableCores } from '../../src/system/cores.ts';
import { test } from '../rig/project.js';

const all = availableParallelism();

test.for([
  ['no limit', '0::/a/b', { 'a/b/cpu.max': 'max 100000' }, all],
  ['half a core', '0::/a/b', { 'a/b/cpu.max': '50000 100000' }, 1],
  ['a limit on a group above', '0::/a/b', { 'a/b/cpu.max': 'max 100000', 'a/cpu.max': '100000 100000' }, 1],
  ['more than the machine has', '0::/', { 'cpu.max': '900000000 100000' }, all],
  [
    'version 1 of cgroups',
    '5:memory:/x\n4:cpu,cpuacct:/x',
    { 'cpu,cpuacct/x/cpu.cfs_quota_us': '100000', 'cpu,cpuacct/x/cpu.cfs_period_us': '100000' },
    1,
  ],
  ['version 1 with no limit', '4:cpu:/', { 'cpu/cpu.cfs_quota_us': '-1', 'cpu/cpu.cfs_period_us': '100000' }, all],
])('the usable cores under %s', ([, membership, files, expected], { project }) => {
  project.write({ membership: `${membership}\n`, ...files });
  expect(usableCores(project.dir, project.path('membership'))).toBe(expected);
});
