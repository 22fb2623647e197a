import { expect } from 'vitest';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import { sha256, test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

const APP = 'builder/release/app';
const STAMP = '$writeVersions($release/REVISIONS.txt)';
const LOW =
  'low:file:low\nURL:low\n\tPatches applied to low:\n\tfixes:file\n\t\tURL:fixes\n\t\tPREFIX: 1\n\t\tFILE: 01.diff\n';
const plain = (name) => `${name}:file:${name}\nURL:${name}\n\tNo Patches\n`;
const WHOLE_STAMP = `Source Version Information:\n${plain('own')}${plain('mid')}${LOW}`;

/** app needs left and right, and both of those need base. */
function diamond(project, { base = '', app = STAMP, license } = {}) {
  if (!project.exists('low'))
    project.write({ 'low/a': 'one\n', 'mid/b': '', 'own/c': '', 'fixes/01.diff': patchOf('a', 'one', 'two') });
  project.configure({
    sources: [
      { name: 'low', url: 'low', version: '4.5.6', license },
      { name: 'mid', url: 'mid' },
      { name: 'own', url: 'own' },
    ],
    patches: [{ name: 'fixes', url: 'fixes', source: 'low', prefix: 1 }],
    builds: [
      { name: 'base', sources: 'low', release: `echo same > $release/base; ${base}` },
      { name: 'left', sources: 'mid', builds: 'base', release: 'touch $release/left' },
      { name: 'right', sources: 'own', isolated: true, builds: 'base', release: 'touch $release/right' },
      { name: 'app', sources: 'own', builds: ['left', 'right'], release: app },
    ],
  });
}

test('every record of a release covers the builds under it, once each', async ({ project }) => {
  diamond(project);
  expect(await project.run()).toSucceed();
  expect(project.read(`${APP}/REVISIONS.txt`)).toBe(WHOLE_STAMP);

  const manifest = project.json(`${APP}/release.json`);
  const digestOf = (build) => sha256(project.read(`builder/release/${build}/release.json`));
  expect([manifest.sources, manifest.neededSources]).toMatchObject([
    [{ name: 'own' }],
    [{ name: 'mid' }, { name: 'low' }],
  ]);
  expect(manifest.neededBuilds).toEqual([
    { name: 'left', manifest: digestOf('left'), sources: ['mid'], needs: ['base'] },
    { name: 'base', manifest: digestOf('base'), sources: ['low'], needs: [] },
    { name: 'right', manifest: digestOf('right'), sources: ['own'], needs: ['base'] },
  ]);

  const sbom = project.json(`${APP}/sbom.cdx.json`);
  expectCycloneDx(sbom);
  expect(sbom.components.map(({ name }) => name)).toEqual(['own', 'mid', 'low', 'left', 'base', 'right']);
  expect(sbom.components[2]).toMatchObject({ version: '4.5.6', pedigree: { patches: [{ type: 'unofficial' }] } });
  expect(sbom.dependencies).toEqual([
    { ref: 'build:app', dependsOn: ['source:own', 'build:left', 'build:right'] },
    { ref: 'build:left', dependsOn: ['source:mid', 'build:base'] },
    { ref: 'build:base', dependsOn: ['source:low'] },
    { ref: 'build:right', dependsOn: ['source:own', 'build:base'] },
  ]);
  const { resolvedDependencies } = project.json(`${APP}/provenance.intoto.json`).predicate.buildDefinition;
  expect(resolvedDependencies.map(({ name }) => name).join()).toBe(
    'own,mid,low,fixes/01.diff,release of left,release of base,release of right',
  );

  expect(await project.run('report')).toSucceed();
  expect(project.read('builder/logs/report.html')).toMatch(
    /What app holds[^]*low[^]*4\.5\.6[^]*base[^]*fixes\/01\.diff/,
  );
});

test.for([
  ['an ordinary release', ''],
  ['a release whose script wrote its own release.json', 'echo {} > $release/release.json'],
])('the stack is known when %s comes from the cache, with no trees', async ([, base], { project }) => {
  diamond(project, { base });
  expect(await project.run('--incremental', 'full', 'base')).toSucceed();
  project.sh('rm -rf builder');
  expect(await project.run('--incremental')).toSucceed(/base.*restored/);
  expect(project.exists('builder/build/low')).toBe(false);
  expect(project.read(`${APP}/REVISIONS.txt`)).toBe(WHOLE_STAMP);
  const restored = project.tree(APP);
  expect(await project.run()).toSucceed();
  expect(project.tree(APP)).toEqual(restored);
});

test('a patch far below reaches the stamp and diff, even if no file in between changes', async ({ project }) => {
  diamond(project, { license: 'MIT' });
  expect(await project.run('--incremental')).toSucceed();
  project.sh(`cp -R ${APP} old`);
  project.write({ 'fixes/02.diff': patchOf('a', 'two', 'three') });
  diamond(project, { license: 'ISC' });
  expect(await project.run('--incremental')).toSucceed();
  expect(project.read(`${APP}/REVISIONS.txt`)).toContain('FILE: 02.diff');
  expect(await project.run('diff', 'old', APP)).toSucceed(
    '- added: `fixes/02.diff` (low)',
    '- `source low: license`: `MIT` → `ISC`',
    '- changed: release of base',
  );

  const shallow = { ...project.json('old/release.json'), neededBuilds: undefined, neededSources: undefined };
  project.write({ 'shallow.json': JSON.stringify(shallow) });
  const run = await project.run('diff', 'shallow.json', APP);
  expect(run).toSucceed('shallow.json does not record the sources of its needed builds');
  expect(run.stdout).not.toContain('added');
});

test('a manifest of a lattice grows with the builds, not with the paths through them', async ({ project }) => {
  const layer = (depth) => (depth < 0 ? [] : [`a${depth}`, `b${depth}`]);
  const builds = [...Array(12).keys()].flatMap((depth) =>
    layer(depth).map((name) => ({ name, builds: layer(depth - 1) })),
  );
  project.configure({ builds });
  expect(await project.run()).toSucceed();
  const sizeOf = (name) => project.read(`builder/release/${name}/release.json`).length;
  expect(project.json('builder/release/a11/release.json').neededBuilds).toHaveLength(22);
  expect(sizeOf('a11')).toBeLessThan(2 * sizeOf('a5') + sizeOf('a1'));
});

test('a copy of a whole needed release gets records of its own', async ({ project }) => {
  diamond(project, { app: 'cp -a $releaseOf(left)/. $release/; cp -a $releaseOf(right) $release/inner' });
  const run = await project.run();
  expect(run).toSucceed();
  expect(run.stderr).toBe('');
  expect(await project.run('verify', APP)).toSucceed('of app as recorded');
  expect(await project.run('verify', `${APP}/inner`)).toSucceed('of right as recorded');
});

test('a rebuild gives a needed release the records that the bundle carries, if it is the same', async ({ project }) => {
  diamond(project, { base: 'ls ~ > $release/home', app: 'cp -R $releaseOf(left) $release/left' });
  // A single target gives other records than the `full` of a rebuild would.
  expect(await project.run('release', 'app')).toSucceed();
  expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
  expect(JSON.parse(project.sh('tar xOf ../source.tar source-bundle/bundle.json')).formatVersion).toBe(1);
  const [same, other] = [project.sibling('same'), project.sibling('other')];
  expect(await same.run('rebuild', '../source.tar')).toSucceed();
  expect(same.json('builder/release/base/release.json').trees).toBe('rerun');

  other.sh('touch ~/surprise');
  expect(await other.run('rebuild', '../source.tar')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('home: differs in content'),
  });
  expect(await other.run('verify', 'builder/release/base')).toSucceed();
});
