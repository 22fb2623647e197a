import { expect } from 'vitest';
import { test, TOP } from '../../rig/project.js';

// Version 0.2.0 made it. It has an undone fix, a diff --git line that disagrees, MIT-LICENSE, and a build's own $version.
test('an old bundle rebuilds with the patches and licence texts of its day', async ({ project }) => {
  expect(await project.run('rebuild', `${TOP}/test/samples/v2/patches-bundle.tar.gz`)).toSucceed('identical');
  expect(project.exists('builder/release/app/outer/include/b.h')).toBe(true);
  expect(project.read('builder/release/app/NOTICES')).not.toContain('MIT-LICENSE');
  expect(await project.run('check')).toFailWith('app sets version for itself');
});
