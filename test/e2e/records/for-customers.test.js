import { expect } from 'vitest';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import { has, sha256, test } from '../../rig/project.js';

const env = { SOURCE_DATE_EPOCH: '1700000000' };

test('the SBOM has the minimum elements, check --audit names those that it lacks, and adding them runs no script', async ({
  project,
}) => {
  project.write({ 'lib/a': 'a\n', 'notes.txt': 'notes\n' });
  project.sh('git init -q lib; git -C lib add .; git -C lib commit -qm a');
  const configure = ({ supplier, ofSources, version, environment }) =>
    project.configure({
      supplier,
      environment,
      sources: [
        { name: 'lib', type: 'git', url: 'lib', supplier: ofSources },
        { name: 'notes', url: 'notes.txt', supplier: ofSources, version },
      ],
      builds: [{ name: 'app', sources: ['lib', 'notes'], release: 'echo ran >>runs; echo sums >$release/SHA256SUMS' }],
    });
  const lacking = async (options = {}) =>
    (await project.stdoutOf('check', '--audit', '--json', options)).match(/(?<=the SBOM lacks )[^:,]+/g) ?? [];
  const sbom = () => project.json('builder/release/app/sbom.cdx.json');

  configure({});
  expect(await lacking()).toEqual([
    'a timestamp',
    'its author and the supplier of the release',
    'a version of app',
    'the supplier of lib',
    'the supplier of notes',
    'a version of notes',
  ]);
  expect(await project.run('--incremental', { env })).toSucceed();
  expect(sbom().metadata.timestamp).toBe('2023-11-14T22:13:20Z');
  expect([sbom().metadata.component, ...sbom().components].map(({ version }) => version)).toEqual([
    `sha256:${sha256(project.read('builder/release/app/release.json'))}`,
    project.sh('git -C lib rev-parse HEAD').trim(),
    `sha256:${sha256('notes\n')}`,
  ]);

  for (const more of [
    { supplier: 'Example & Co' },
    { supplier: 'Example & Co', ofSources: 'Upstream', version: '3' },
  ]) {
    configure(more);
    expect(await project.run('--incremental', { env })).toSucceed('new records');
    expect(sbom().metadata).toMatchObject({
      supplier: { name: 'Example & Co' },
      manufacturer: { name: 'Example & Co' },
    });
  }
  expect(project.read('runs')).toBe('ran\n');
  expect(sbom().components.map(({ supplier }) => supplier.name)).toEqual(['Upstream', 'Upstream']);
  expectCycloneDx(sbom());
  // With a script's own list of sums, verify makes the SBOM again from the manifest.
  expect(await project.run('verify', 'builder/release/app')).toSucceed();

  configure({ supplier: 'Example', ofSources: 'Upstream', version: '3', environment: { version: '1' } });
  expect(await lacking({ env })).toEqual([]);
});

test.runIf(has('bwrap'))(
  'verify accepts a release without its whole prefix folder, and says so',
  async ({ project }) => {
    project.configure({
      sandbox: {},
      installPrefix: '/opt/acme',
      builds: [
        { name: 'lib', environment: { version: '7' }, build: 'true' },
        {
          name: 'app',
          builds: 'lib',
          build: 'mkdir $prefix/empty; echo a >$prefix/a; echo b >$prefix/b; chmod 600 $prefix/b',
          archive: { from: '$prefix', to: '$release/app.tar' },
        },
      ],
    });
    expect(await project.run()).toSucceed();
    const sbom = project.json('builder/release/app/sbom.cdx.json');
    expect(sbom.metadata.timestamp).toBeUndefined();
    expect(sbom.components).toMatchObject([{ name: 'lib', version: '7' }]);
    project.sh('cp -a builder/release/app copy');
    expect(await project.stdoutOf('verify', 'copy')).not.toContain('prefix/');
    project.sh('rm copy/prefix/a');
    expect(await project.run('verify', 'copy')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('missing  prefix/a'),
    });
    project.sh('rm -r copy/prefix');
    expect(await project.run('verify', 'copy')).toSucceed('prefix/, which only later builds use', '1 file of app');
    project.sh('rm copy/app.tar');
    expect(await project.run('verify', 'copy')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('missing  app.tar'),
    });
  },
);
