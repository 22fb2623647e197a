import { PackageURL } from 'packageurl-js';
import { describe, expect } from 'vitest';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import { serveGit } from '../../rig/git-server.js';
import { makeKey } from '../../rig/gpg.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test } from '../../rig/project.js';
import { smallProject } from '../../rig/small-project.js';
import { serveSvn } from '../../rig/svn-server.js';

const FOLDER = 'builder/release/app';
const RECORDS = ['SHA256SUMS', 'provenance.intoto.json', 'release.json', 'sbom.cdx.json'];
const recordsIn = (project) => project.list(FOLDER).filter((name) => /^SHA256SUMS|\.json$/.test(name));

test('a release records its inputs and every file, and sha256sum agrees', async ({ project }) => {
  const release =
    "mkdir $release/bin; cp $lib/out $release/bin/run; chmod +x $release/bin/run; ln -s $lib $release/link; touch $release/-; echo x > $release/'odd\\ name'";
  smallProject(project, {
    environment: { version: '1', out: project.path('builder/x') },
    sources: [{ name: 'lib', url: project.path('lib') }],
    build: { release },
  });
  expect(await project.run()).toSucceed();
  const manifest = project.json(`${FOLDER}/release.json`);
  expect(manifest).toMatchObject({
    formatVersion: 1,
    trees: 'fresh',
    variables: { version: '1' },
    scripts: { release: sha256(`\n${release}\n`) },
    sources: [
      {
        name: 'lib',
        url: './lib',
        patchSets: [{ files: [{ name: '01.diff', sha256: sha256(project.read('fixes/01.diff')) }] }],
      },
    ],
    files: [
      { path: '-' },
      { path: 'bin/run', kind: 'executable', size: 6, sha256: sha256('1 two\n') },
      { path: 'link', kind: 'link' },
      { path: 'odd\\ name' },
    ],
  });
  for (const name of RECORDS) expect(project.read(`${FOLDER}/${name}`)).not.toContain(project.outside);
  expect(project.sh(`cd ${FOLDER}; sha256sum --strict -c SHA256SUMS`).match(/: OK$/gm)).toHaveLength(5);
  project.sh(`cd ${FOLDER}; sha256sum -c SHA256SUMS <<<'not the file'`);
  expect(await project.run('verify', FOLDER)).toSucceed();
});

test('only a valid SPDX expression is published as one', async ({ project }) => {
  const expressions = ['MIT', '(MIT OR ISC) AND GPL-2.0-only WITH Classpath-exception-2.0', 'LicenseRef-ours'];
  const names = ['Proprietary', 'BSD', 'MIT or ISC', '(MIT', 'MIT OR Ours'];
  project.write({ 'lib/a': '' });
  const sources = [...expressions, ...names].map((license, index) => ({ name: `s${index}`, url: 'lib', license }));
  project.configure({ sources, builds: [{ name: 'app', sources: sources.map(({ name }) => name) }] });
  expect(await project.run()).toSucceed();
  expect(project.json(`${FOLDER}/sbom.cdx.json`).components.flatMap(({ licenses }) => licenses)).toEqual([
    ...expressions.map((expression) => ({ expression })),
    ...names.map((name) => ({ license: { name } })),
  ]);
});

test('a rerun of one target says so, and a script that fails leaves no records', async ({ project }) => {
  smallProject(project, { build: { release: 'ls $release > seen; test ! -e broken' } });
  expect(await project.run()).toSucceed();
  expect(await project.run('release')).toSucceed();
  expect([project.read('seen'), project.json(`${FOLDER}/release.json`).trees]).toEqual(['', 'rerun']);
  expect(await project.run('build')).toSucceed();
  expect(recordsIn(project)).toEqual([]);
  expect(await project.run('release')).toSucceed();
  project.write({ broken: '' });
  expect(await project.run('release')).toFailWith('release script');
  expect(recordsIn(project)).toEqual([]);
});

describe.skipIf(!has('svn', 'git'))('with every kind of source', () => {
  test('the SBOM is valid CycloneDX 1.6, the provenance names each input, and no credential is anywhere', async ({
    project,
  }) => {
    const [svn, git] = [
      await serveSvn(project, { login: { user: 'me', password: 'svn-hunter2' } }),
      await serveGit(project, { login: { user: 'me', password: 'git-hunter2' } }),
    ];
    const [revision, commit] = [svn.commit({ s: '' }), git.commit({ g: '' })];
    const { url } = await serveHttp({ '/my%20file.txt': 'file' });
    const login = (plain, password) => plain.replace('//', `//me:${password}@`);
    smallProject(project, {
      environment: { version: '1', apiKey: 'key-hunter2', header: 'Bearer $apiKey' },
      sources: [
        { name: 'lib', url: 'lib', license: 'MIT OR Apache-2.0' },
        {
          name: 'c++',
          type: 'http',
          url: `${login(url, 'http-hunter2')}/my%20file.txt?t=$apiKey`,
          version: '2.0',
          license: 'Our own terms',
        },
        { name: 's', type: 'svn', url: `${login(svn.url, '$SVN_PASSWORD')}@${revision}` },
        { name: 'g', type: 'git', url: login(git.url, 'git-hunter2') },
      ],
      build: { sources: ['lib', 'c++', 's', 'g'], build: 'env; touch $lib/out' },
    });
    const options = ['-d', '-D', 'deploy_token=token-hunter2', { env: { SVN_PASSWORD: 'svn-hunter2' } }];
    for (const args of [
      ['lock'],
      ['full', '--incremental'],
      ['bundle', '-o', 'builder/source.tar'],
      ['report'],
      ['status'],
      ['outdated'],
      ['check'],
    ]) {
      const run = await project.run(...args, ...options);
      expect(run).toSucceed();
      expect(run.all).not.toContain('hunter2');
    }
    expect(project.sh('grep -rl hunter2 builder build.lock "$HOME" || true')).toBe('');

    const sbom = project.json(`${FOLDER}/sbom.cdx.json`);
    expectCycloneDx(sbom);
    const purls = sbom.components.map(({ purl }) => PackageURL.fromString(purl));
    expect(purls.map(({ name, qualifiers = {} }) => [name, qualifiers.vcs_url ?? qualifiers.download_url])).toEqual([
      ['lib', undefined],
      ['c++', `${url}/my%20file.txt?t=***`],
      ['s', `${svn.url}@${revision}`],
      ['g', `git+${git.url}@${commit}`],
    ]);
    expect(sbom.components).toMatchObject([
      {
        name: 'lib',
        licenses: [{ expression: 'MIT OR Apache-2.0' }],
        pedigree: { patches: [{ diff: { url: expect.stringContaining('01.diff') } }] },
      },
      {
        version: '2.0',
        purl: expect.stringMatching(/^pkg:generic\/c%2B%2B@2.0\?checksum=sha256:/),
        hashes: [{ content: sha256('file') }],
      },
      { purl: expect.stringContaining(`pkg:generic/s@${revision}?vcs_url=svn:`) },
      { purl: expect.stringContaining(`pkg:generic/g@${commit}?vcs_url=git%2Bhttp:`) },
    ]);
    const provenance = project.json(`${FOLDER}/provenance.intoto.json`);
    expect(provenance).toMatchObject({
      _type: 'https://in-toto.io/Statement/v1',
      predicateType: 'https://slsa.dev/provenance/v1',
    });
    expect(provenance.subject).toContainEqual({ name: 'app.txt', digest: { sha256: sha256('') } });
    expect(provenance.predicate.buildDefinition.resolvedDependencies.map(({ name }) => name)).toEqual([
      'lib',
      'fixes/01.diff',
      'c++',
      's',
      'g',
    ]);

    // The servers are gone, and the stamp still names them.
    await Promise.all([svn.close(), git.close()]);
    const other = project.sibling('other');
    expect(await other.run('rebuild', project.path('builder/source.tar'))).toSucceed('identical');
    expect(other.read(`${FOLDER}/REVISIONS.txt`)).toContain(`g:git:${commit}\nURL:${git.url}\n`);
  });
});

test('verify needs no config, and names each changed, missing and added file', async ({ project }) => {
  smallProject(project, {
    build: {
      release:
        'mkdir $release/d; for name in a b c d/e d/f; do echo $name > $release/$name; done; ln -s a $release/link',
    },
  });
  expect(await project.run()).toSucceed();
  const other = project.sibling('other');
  const verdictAfter = async (change) => {
    other.sh(`rm -rf copy; cp -RP "$from" copy; cd copy; ${change}`, { from: project.path(FOLDER) });
    const { status, stdout } = await other.run('verify', 'copy', '--json');
    return { status, ...JSON.parse(stdout) };
  };
  expect(await verdictAfter('true')).toMatchObject({ status: 0, ok: true, files: 6 });
  expect(await verdictAfter('echo x >> d/e; chmod +x a; ln -sfn b link; rm c d/f; touch d/new')).toMatchObject({
    status: 1,
    changed: ['a', 'd/e', 'link'],
    missing: ['c', 'd/f'],
    added: ['d/new'],
  });
  expect(await other.run('verify', 'copy')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/changed +d\/e\n[^]*missing +c\n[^]*added +d\/new\n/),
  });
  for (const name of RECORDS) {
    expect(await verdictAfter(`echo x >> ${name}`)).toMatchObject({ status: 1, changed: [name] });
    expect(await verdictAfter(`rm ${name}`)).toMatchObject({ status: 1, missing: [name] });
  }
  expect(await verdictAfter('grep -v sbom SHA256SUMS > ../x; mv ../x SHA256SUMS; echo > sbom.cdx.json')).toMatchObject({
    status: 1,
    changed: ['SHA256SUMS'],
  });
});

test.for([undefined, 'buildcreator 0.2.0'])(
  "verify checks the records beside a script's own SHA256SUMS (%s)",
  async (tool, { project }) => {
    smallProject(project, { build: { release: 'cd $release; echo 1 > app.bin; sha256sum app.bin > SHA256SUMS' } });
    expect(await project.run()).toSucceed();
    if (tool) {
      const [manifest, provenance] = [`${FOLDER}/release.json`, `${FOLDER}/provenance.intoto.json`];
      const text = JSON.stringify({ ...project.json(manifest), tool });
      project.write({
        [provenance]: project.read(provenance).replace(sha256(project.read(manifest)), sha256(text)),
        [manifest]: text,
      });
    }
    expect(await project.run('verify', FOLDER)).toSucceed(tool ? 'checked only for being of this release' : 'ok');
    project.sh(`cd ${FOLDER}; sed -i 's/"${tool ? 'app' : 'lib'}"/"other"/' sbom.cdx.json; rm provenance.intoto.json`);
    const run = await project.run('verify', FOLDER, '--json');
    expect(JSON.parse(run.stdout)).toMatchObject({
      ok: false,
      changed: ['sbom.cdx.json'],
      missing: ['provenance.intoto.json'],
    });
  },
);

describe.skipIf(!has('gpg'))('signing', () => {
  test('gpg and verify accept the signature, and verify refuses another key, none, or a forged list', async ({
    project,
  }) => {
    const [ours, theirs] = [makeKey(project, 'ours'), makeKey(project, 'theirs')];
    smallProject(project);
    expect(await project.run('--incremental', '--sign', ours)).toSucceed();
    project.sh(`gpg --verify ${FOLDER}/SHA256SUMS.asc ${FOLDER}/SHA256SUMS 2>&1`);
    expect(await project.run('verify', FOLDER, '--signer', ours.toLowerCase())).toSucceed(
      `signed by ours@example.invalid, key ${ours}`,
    );
    const refusal = (words) => ({ status: 1, stdout: expect.stringContaining(words) });
    expect(await project.run('verify', FOLDER, '--signer', theirs)).toMatchObject(refusal(`not by ${theirs}`));
    expect(await project.run('verify', FOLDER, '--signer', ours.slice(-8))).toFailWith('whole fingerprint');
    expect(await project.sibling('other').run('verify', project.path(FOLDER))).toMatchObject(
      refusal('gpg lacks the key'),
    );

    project.sh(`cp ${FOLDER}/SHA256SUMS.asc old.asc`);
    expect(await project.run('--incremental')).toSucceed(/check.*up to date; its signature is removed/);
    expect(await project.run('verify', FOLDER, '--signer', ours)).toMatchObject(refusal('there is no signature'));
    expect(await project.run('-D', 'version=2')).toSucceed();
    project.sh(`cp old.asc ${FOLDER}/SHA256SUMS.asc`);
    expect(await project.run('verify', FOLDER)).toMatchObject(refusal('does not match SHA256SUMS'));
  });

  test('each of several signatures is checked, and --signer picks one', async ({ project }) => {
    const [ours, theirs] = [makeKey(project, 'ours'), makeKey(project, 'theirs')];
    const countersign = (file) => project.sh(`gpg -abu ${theirs} -o - ${file} >> ${FOLDER}/SHA256SUMS.asc`);
    smallProject(project);
    expect(await project.run('--sign', ours)).toSucceed();
    countersign('build.config');
    expect((await project.run('verify', FOLDER, '--signer', ours)).stdout).toContain('does not match');

    expect(await project.run('--sign', ours)).toSucceed();
    countersign(`${FOLDER}/SHA256SUMS`);
    expect(await project.run('verify', FOLDER, '--signer', theirs)).toSucceed(`key ${ours}`, `key ${theirs}`);
    project.sh(`gpg --batch --yes --delete-secret-and-public-key ${theirs}`);
    expect(await project.run('verify', FOLDER, '--signer', ours)).toSucceed();
    for (const flags of [[], ['--signer', theirs]])
      expect(await project.run('verify', FOLDER, ...flags)).toMatchObject({
        status: 1,
        stdout: expect.stringContaining(`gpg lacks the key ${theirs}`),
      });
  });

  test("a script's own SHA256SUMS is left alone, and is never signed", async ({ project }) => {
    const key = makeKey(project, 'ours');
    smallProject(project, { build: { release: '[ -e $release/SHA256SUMS ] || echo mine > $release/SHA256SUMS' } });
    expect(await project.run()).toSucceed('wrote SHA256SUMS');
    expect(await project.run('release', '--sign', key)).toFailWith('the signed list would omit the records');
    expect([project.read(`${FOLDER}/SHA256SUMS`), recordsIn(project)]).toEqual(['mine\n', RECORDS]);
  });

  test('a key that gpg lacks is named before any work', async ({ project }) => {
    makeKey(project, 'ours');
    smallProject(project);
    expect(await project.run('--sign', 'nobody')).toFailWith('no secret key for nobody');
    expect(project.exists('builder')).toBe(false);
  });
});
