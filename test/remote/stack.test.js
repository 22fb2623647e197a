import { expect } from 'vitest';
import { test } from '../rig/project.js';
import { SERVER } from '../rig/reapi.js';
import { smallProject } from '../rig/small-project.js';

test('a stack built on a worker has the stamps and SBOM of a local one, and rebuilds here', async ({ project }) => {
  smallProject(project, {
    builds: [
      { name: 'low', sources: 'lib', release: 'cp $lib/a.txt $release/' },
      { name: 'mid', builds: 'low', release: 'cp -R $releaseOf(low) $release/low' },
      {
        name: 'app',
        builds: 'mid',
        release: '$writeVersions($release/REVISIONS.txt)\n$writeLicenses($release/NOTICES)',
      },
    ],
  });
  project.write({ 'lib/COPYING': Buffer.from('\xa9 terms\n', 'latin1') });
  const APP = 'builder/release/app';
  expect(await project.run()).toSucceed();
  const local = [project.read(`${APP}/REVISIONS.txt`), project.json(`${APP}/sbom.cdx.json`).components];
  expect(local[0]).toContain('FILE: 01.diff');

  project.sh('rm -rf builder');
  expect(await project.run('--remote-executor', SERVER)).toSucceed(/remote +app.*sent/);
  expect([project.read(`${APP}/REVISIONS.txt`), project.json(`${APP}/sbom.cdx.json`).components]).toEqual(local);

  expect(project.read(`${APP}/NOTICES`, 'latin1')).toContain('--- COPYING ---\n\n\xa9 terms\n');

  // mid holds the provenance of low, which names the executor.
  expect(project.read('builder/release/mid/low/provenance.intoto.json')).toContain(SERVER);
  expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
  expect(await project.sibling('other').run('rebuild', '../source.tar')).toSucceed('identical: builder/release/mid');
});
