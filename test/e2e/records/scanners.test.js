import { describe, expect } from 'vitest';
import { REAL_SOURCES } from '../../../scripts/system-packages.js';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test } from '../../rig/project.js';
import { ran, smallProject } from '../../rig/small-project.js';
import { patchOf } from '../../rig/xml.js';

const [A, B] = ['CVE-2020-0001', 'CVE-2020-22222'];
const lib = { name: 'lib', url: 'lib' };
const set = (settings) => ({ patches: [{ name: 'fixes', url: 'fixes', source: 'lib', prefix: 1, ...settings }] });

function sbomOf(project, build = 'app') {
  const sbom = project.json(`builder/release/${build}/sbom.cdx.json`);
  expectCycloneDx(sbom);
  return sbom;
}
const resolved = (project) => (sbomOf(project).vulnerabilities ?? []).map(({ id }) => id);

describe('identifiers', () => {
  test('take the version, count as an input, and need the new bundle format', async ({ project }) => {
    const configure = (names) => smallProject(project, { sources: [{ ...lib, version: '$version.2+b', ...names }] });
    configure();
    expect(await project.run('--incremental')).toSucceed();
    configure({ cpe: ['cpe:2.3:a:Acme:lib', 'cpe:2.3:a:acme:lib\\+\\+:1.2:p1'], purl: 'pkg:npm/@acme/JSONLib' });
    expect(await project.run('why')).toSucceed('would get new records', 'the <cpe> of source lib is new');
    expect(await project.run('--incremental')).toSucceed();
    expect(sbomOf(project).components[0]).toMatchObject({
      'bom-ref': 'source:lib',
      name: '@acme/JSONLib',
      version: '1.2+b',
      cpe: 'cpe:2.3:a:acme:lib:1.2\\+b:*:*:*:*:*:*:*',
      purl: 'pkg:npm/%40acme/JSONLib@1.2%2Bb',
      properties: expect.arrayContaining([
        { name: 'syft:cpe23', value: 'cpe:2.3:a:acme:lib\\+\\+:1.2:p1:*:*:*:*:*:*' },
      ]),
    });
    expect(await project.run('check', '--strict')).toSucceed();
    expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
    expect(JSON.parse(project.sh('tar xOf ../source.tar source-bundle/bundle.json')).formatVersion).toBe(2);
    const other = project.sibling('other');
    expect(await other.run('rebuild', '../source.tar')).toSucceed('identical');
    expect(sbomOf(other)).toEqual(sbomOf(project));
  });

  test('a credential in a qualifier of a purl stays out of the records', async ({ project }) => {
    project.write({ 'lib/a': '' });
    const purl =
      'pkg:maven/a/b?repository_url=https://me:hunter22@repo.invalid/x&download_url=https://repo.invalid/$API_TOKEN/b';
    project.configure({
      sources: [{ name: 'lib', url: 'lib', version: '1', purl }],
      builds: [{ name: 'app', sources: 'lib', release: 'cp $lib/a $release/' }],
    });
    expect(await project.run({ env: { API_TOKEN: 'hunter33:a/b!' } })).toSucceed();
    expect(project.sh('cat builder/release/app/*')).not.toContain('hunter');
    expect(project.json('builder/release/app/sbom.cdx.json').components[0].purl).toContain(
      'repository_url=https:%2F%2Frepo.invalid%2Fx',
    );
  });

  test('a tree digest is not passed off as a SHA-256', async ({ project }) => {
    smallProject(project);
    expect(await project.run()).toSucceed();
    const [{ treeDigest }] = project.json('builder/release/app/release.json').sources;
    const [{ hashes, purl, properties }] = sbomOf(project).components;
    expect([hashes, purl]).toEqual([undefined, 'pkg:generic/lib']);
    expect(properties).toEqual([{ name: 'buildcreator:treeDigest', value: treeDigest }]);
    const { buildDefinition } = project.json('builder/release/app/provenance.intoto.json').predicate;
    expect(buildDefinition.resolvedDependencies[0].digest).toEqual({ buildcreatorTree: treeDigest });
  });

  test("a registry's URL settles the purl, and --audit lists the rest", async ({ project }) => {
    const path = '/maven2/org/example/core/1.4/core-1.4.jar';
    const server = await serveHttp({ [path]: 'jar' });
    const sources = [
      { name: 'jar', url: server.url + path, sha256: sha256('jar') },
      lib,
      { ...lib, name: 'forge', version: '1', purl: 'pkg:github/acme/forge' },
      { ...lib, name: 'known', version: '1', cpe: 'cpe:2.3:a:acme:known' },
    ];
    smallProject(project, { sources, build: { sources: sources.map(({ name }) => name) } });
    expect(await project.run()).toSucceed();
    expect(sbomOf(project).components[0]).toMatchObject({
      group: 'org.example',
      name: 'core',
      version: '1.4',
      purl: expect.stringMatching(/^pkg:maven\/org\.example\/core@1\.4\?checksum=sha256:/),
    });
    expect(await project.stdoutOf('check')).not.toContain('scanner');
    const listed = await project.stdoutOf('check', '--audit', '--strict');
    expect(listed.match(/(?<=no scanner could match )\w+/g)).toEqual(['lib', 'forge']);
  });

  test.for([
    [{ cpe: 'cpe:2.3:a:acme:lib', version: undefined }, '<cpe> needs a version'],
    [{ purl: 'pkg:pypi/lib', version: undefined }, '<purl> needs a version'],
    [{ cpe: 'cpe:/a:acme:lib' }, 'write cpe:2.3:a:acme:lib'],
    [{ cpe: 'cpe:2.3:a:*:lib' }, 'VENDOR:PRODUCT'],
    [{ cpe: 'cpe:2.3:a:acme:c++' }, 'c++ cannot be a field'],
    [{ cpe: 'cpe:2.3:a::lib' }, 'a field is empty'],
    [{ cpe: `cpe:2.3:a:acme:lib${':*'.repeat(9)}` }, 'more than 11 fields'],
    [{ purl: 'lib' }, 'pkg:TYPE/NAME'],
    [{ purl: 'pkg:maven/lib' }, 'pkg:maven/NAMESPACE/NAME'],
    [{ cpe: 'cpe:2.3:a:acme:lib:1.2' }, 'names the version 1.2, but <version> is 1.21'],
    [{ cpe: 'cpe:2.3:a:acme:lib:1.21.1' }, 'names the version 1.21.1'],
    [{ cpe: 'cpe:2.3:a:acme:lib:3.1.21' }, 'names the version 3.1.21'],
    [{ cpe: 'cpe:2.3:a:acme:lib:1' }, 'names the version 1,'],
    [{ purl: 'pkg:github/acme/lib@main' }, 'names the version main'],
    [{ purl: 'pkg:github/acme/lib@v1.20' }, 'names the version v1.20'],
  ])('%j is refused', async ([names, message], { project }) => {
    smallProject(project, { sources: [{ ...lib, version: '1.21', ...names }] });
    const line = project.lineOf(names.cpe ? '<cpe>' : '<purl>');
    expect(await project.run('check', '--strict')).toFailWith(message, `build.config:${line}`);
  });
});

describe('fixes', () => {
  test('come from the config and from headers, and reach the builds above', async ({ project }) => {
    smallProject(project, {
      ...set({ fixes: { id: [A.toLowerCase(), 'GHSA-2345-6789-cfgh'], file: './01.diff' } }),
      builds: [
        { name: 'base', sources: 'lib', release: 'cp $lib/a.txt $release' },
        { name: 'app', builds: 'base', release: 'touch $release/app' },
      ],
    });
    const hunk = patchOf('a.txt', 'two', 'CVE: CVE-2020-0005');
    const header = `CVE: ${A}, ${B}\r\nCVE: not CVE-2020-0003\n> CVE: CVE-2020-0004\n\n`;
    project.write({ 'fixes/02-cve-2020-0006.diff': header + hunk });
    expect(await project.run()).toSucceed();
    const { components, vulnerabilities } = sbomOf(project);
    expect(components[0].pedigree.patches.map(({ resolves }) => resolves.map(({ id }) => id))).toEqual([
      [A, 'GHSA-2345-6789-cfgh'],
      [A, B],
    ]);
    expect(vulnerabilities).toMatchObject(
      ['NVD', 'NVD', 'GITHUB'].map((name) => ({
        source: { name },
        analysis: { state: 'resolved_with_pedigree' },
        affects: [{ ref: 'source:lib' }],
      })),
    );
    expect(await project.run('check', '--strict')).toSucceed(
      '02-cve-2020-0006.diff mentions CVE-2020-0006, CVE-2020-0003, CVE-2020-0004, and is not claimed',
    );
  });

  test('a fix that a later set takes back is not claimed', async ({ project }) => {
    const fix = patchOf('a', 'flawed', 'fixed');
    const header = 'CVE: CVE-2020-1111\n';
    project.write({ 'lib/a': 'flawed\n', 'ours/series': 'copy.diff -R\n' });
    const configure = (fixes) =>
      project.configure({
        sources: [{ name: 'lib', url: 'lib' }],
        patches: [
          { name: 'theirs', url: 'theirs', source: 'lib', prefix: 1, fixes },
          { name: 'ours', url: 'ours', source: 'lib' },
        ],
        builds: [{ name: 'app', sources: 'lib', release: 'cp $lib/a $release/' }],
      });
    project.write({ 'theirs/fix.diff': header + fix, 'ours/copy.diff': `Refreshed.\n${header}${fix}` });
    configure();
    expect(await project.run()).toSucceed();
    expect(project.read('builder/release/app/a')).toBe('flawed\n');
    expect(project.read('builder/release/app/sbom.cdx.json')).not.toContain('CVE-2020-1111');
    project.write({ 'theirs/fix.diff': fix, 'ours/copy.diff': fix });
    configure({ id: 'CVE-2020-1111', file: 'fix.diff' });
    expect(await project.run()).toFailWith('fix.diff is said to fix CVE-2020-1111, but ours takes that back');
  });

  test('a new claim is not answered from the tree or the cache', async ({ project }) => {
    smallProject(project);
    expect(await project.run('--incremental')).toSucceed();
    smallProject(project, set({ fixes: { id: A, file: '01.diff' } }));
    expect(await project.run('--incremental')).toSucceed();
    expect(resolved(project)).toEqual([A]);
    smallProject(project, set({ fixes: { id: B, file: '01.diff' } }));
    expect(await project.run('release')).toSucceed();
    expect(resolved(project)).toEqual([B]);
  });

  test.for([
    ['is not in the series', '# 02.diff', {}, 'fixes applies no such patch'],
    ['is reversed', '02.diff\n02.diff -R', {}, 'the series gives it -R'],
    ['is excluded', '02.diff', { exclude: 'b.txt' }, '<exclude> leaves out all that it changes'],
  ])('a patch that %s fixes nothing', async ([, line, settings, why], { project }) => {
    smallProject(project, set(settings));
    project.write({
      'lib/b.txt': 'old\n',
      'fixes/02.diff': `CVE: ${A}\n${patchOf('b.txt', 'old', 'new')}`,
      'fixes/series': `01.diff\n${line}\n`,
    });
    expect(await project.run()).toSucceed();
    expect([resolved(project), ran(project).length]).toEqual([[], 2]);
    smallProject(project, set({ ...settings, fixes: { id: A, file: '02.diff' } }));
    const said = [`02.diff is said to fix ${A}, but ${why}`, `:${project.lineOf('02.diff')}`];
    expect(await project.run()).toFailWith(...said);
    expect(ran(project)).toEqual([]);
    if (!settings.exclude) expect(await project.run('check')).toFailWith(...said);
  });

  test('only the same name is suggested for a patch that is gone', async ({ project }) => {
    smallProject(project, set({ fixes: { id: A, file: 'fixes/01' } }));
    expect(await project.run('check')).toFailWith('did you mean 01.diff?');
    smallProject(project, set({ fixes: { id: A, file: '02.diff' } }));
    expect(await project.run('check')).toFailWith('hint: put the patch back');
  });

  test('check needs no temporary folder', async ({ project }) => {
    smallProject(project, set({ fixes: { id: A, file: '01.diff' } }));
    expect(await project.run('check', { env: { TMPDIR: project.path('gone') } })).toSucceed('were not read');
  });

  test('a fix that is partly excluded draws a warning', async ({ project }) => {
    smallProject(project, set({ exclude: 'b.txt', fixes: { id: A, file: '01.diff' } }));
    project.write({ 'fixes/01.diff': patchOf('a.txt', 'one', 'two') + patchOf('b.txt', 'old', 'new') });
    expect(await project.run()).toSucceed('leaves out its change to b.txt');
  });

  test('-i publishes no claim for a set that failed', async ({ project }) => {
    smallProject(project, set({ fixes: { id: A, file: '01.diff' } }));
    project.write({ 'lib/a.txt': 'other\n' });
    expect(await project.run('-i')).toSucceed('no records');
    expect(project.exists('builder/release/app/sbom.cdx.json')).toBe(false);
  });

  test('check reads a remote set once it has been fetched, and refuses a claim that is not whole', async ({
    project,
  }) => {
    const server = await serveHttp({ '/fix.diff': `For ${B}\n${patchOf('a.txt', 'one', 'two')}` });
    const configure = (fixes) => smallProject(project, set({ url: `${server.url}/fix.diff`, fixes }));
    configure({ id: A, file: 'fix.diff' });
    expect(await project.run('check')).toSucceed('the patches of fixes were not read');
    expect(await project.run('retrieve')).toSucceed();
    expect(await project.run('check')).toSucceed(`fix.diff mentions ${B}`);
    configure([{ id: 'CVE-2020-1', file: 'fix.diff' }, { id: A }]);
    expect(await project.run('check')).toFailWith('CVE-2020-1 is not the id of a flaw', '<fixes> has no <file>');
  });

  test('diff leads with them', async ({ project }) => {
    const release = async (name, fixes) => {
      smallProject(project, set({ fixes }));
      expect(await project.run()).toSucceed();
      project.sh(`cp -R builder/release/app ../${name}`);
    };
    const flaws = async (...names) =>
      /^# .*\n\n## Flaws\n\n((?:- .*\n)*- .*)/.exec(
        await project.stdoutOf('diff', ...names.map((name) => `../${name}`)),
      )[1];
    await release('plain');
    await release('claimed', { id: A, file: '01.diff' });
    project.sh('rm fixes/01.diff; echo two > lib/a.txt');
    project.write({ 'fixes/02.diff': `CVE: ${B}\n${patchOf('a.txt', 'two', 'three')}` });
    await release('next');
    expect(await flaws('plain', 'claimed')).toBe(`- now recorded as fixed: ${A} in lib, by \`fixes/01.diff\``);
    expect((await flaws('claimed', 'next')).split('\n')).toEqual([
      `- **no longer fixed**: ${A} in lib, formerly by \`fixes/01.diff\`. Check that the new lib has the fix.`,
      `- fixed: ${B} in lib, by \`fixes/02.diff\``,
    ]);
  });

  test.skipIf(!has('signed-sources'))(
    "Debian's cpio: the patch that is named for a fix takes it out",
    async ({ project }) => {
      const file = '992045-CVE-2021-38185-rewrite-dynamic-string-support';
      project.configure({
        sources: [{ name: 'cpio', url: `${REAL_SOURCES}/cpio/upstream.tar.bz2`, strip: 1 }],
        patches: [
          {
            name: 'debian',
            url: `${REAL_SOURCES}/cpio/patches`,
            source: 'cpio',
            fixes: { id: 'CVE-2021-38185', file },
          },
        ],
        builds: [{ name: 'app', sources: 'cpio', release: 'cp $cpio/NEWS $release' }],
      });
      expect(await project.run('check')).toSucceed('revert-CVE-2015-1197-handling.patch mentions CVE-2015-1197');
      expect(await project.run()).toSucceed();
      expect(resolved(project)).toEqual(['CVE-2021-38185']);
    },
  );
});
