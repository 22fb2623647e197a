import { spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compareVersions } from '../../src/outputs/package/debian-versions.js';
import { SEEDED } from '../rig/build-graphs.js';
import { has } from '../rig/project.js';

const version = fc.stringMatching(/^([12]:)?[0-2][012.ab+~]{0,4}(-[01][1.a~]{0,2})?$/);

test.runIf(has('dpkg-source'))('versions are in the order that dpkg gives them', () => {
  fc.assert(
    fc.property(version, version, (a, b) => {
      const operator = ['lt', 'eq', 'gt'][Math.sign(compareVersions(a, b)) + 1];
      expect(spawnSync('dpkg', ['--compare-versions', a, operator, b]).status).toBe(0);
    }),
    SEEDED,
  );
});
