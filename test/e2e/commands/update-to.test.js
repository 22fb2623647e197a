import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { serveGit } from '../../rig/git-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { layerOf, serveOci } from '../../rig/oci-registry.js';
import { has, sha256, test } from '../../rig/project.js';
import { signedUpstream, tarball } from '../../rig/signing.js';
import { serveSvn } from '../../rig/svn-server.js';
import { configText, patchOf } from '../../rig/xml.js';

const BUILDS = [{ name: 'app', sources: 'lib', release: 'cp $lib/a.txt $release/' }];
const released = async (project) => {
  expect(await project.run('--locked')).toSucceed();
  return project.read('builder/release/app/a.txt');
};

/** A server with lib 1.2 and 1.3. `source(version)` is how a config pins one of them. */
async function upstream(project, filesOf = () => undefined) {
  const files = Object.fromEntries(
    ['1.2', '1.3'].map((version) => [version, project.read(tarball(project, version, filesOf(version)), null)]),
  );
  const server = await serveHttp({ '/lib-1.2.tar.gz': files['1.2'], '/lib-1.3.tar.gz': files['1.3'] });
  const source = (version) => ({
    name: 'lib',
    url: `${server.url}/lib-${version}.tar.gz`,
    sha256: sha256(files[version]),
    strip: 1,
    version,
  });
  return { files, server, source };
}

async function expectRefusal(project, args, ...said) {
  const before = project.tree('.');
  expect(await project.run('update', 'lib', '--to', ...args.split(' '))).toFailWith(...said);
  expect(project.tree('.')).toEqual(before);
}

test('rewrites all that names the version, and the lock; -n only shows it', async ({ project }) => {
  const { files, server, source } = await upstream(project, (version) => ({ 'a.txt': `${version}\n`, b: 'old\n' }));
  project.write({ 'fix.diff': patchOf('b', 'old', 'new') });
  const textOf = (version) =>
    configText({
      sources: [
        {
          ...source(version),
          strip: undefined,
          path: `lib-${version}`,
          mirror: [`${server.url}/m/lib_${version.replace('.', '_')}.tgz`, `${server.url}/${sha256(files[version])}`],
          sha512: createHash('sha512').update(files[version]).digest('hex').toUpperCase().replace(/.{64}/, '$&\n  '),
          cpe: 'cpe:2.3:a:acme:lib',
          purl: `pkg:github/acme/lib@v${version}`,
        },
        { ...source('1.2'), name: 'other' },
      ],
      patches: [{ name: 'fix', url: 'fix.diff', source: 'lib', prefix: 1, path: `lib-${version}` }],
      builds: [{ ...BUILDS[0], release: 'cp $lib/*/a.txt $release/ # as of 1.2' }],
    }).replace('<version>', '<version><!-- was 1.2 -->');
  project.write({ 'build.config': textOf('1.2') });
  expect(await project.run('lock')).toSucceed();
  const before = project.tree('.');
  expect(await project.run('update', 'lib', '--to', '1.3', '-n')).toSucceed(
    `+ <sha256>${sha256(files['1.3'])}`,
    'would move lib from 1.2 to 1.3',
    'this may name the old version',
  );
  expect(project.tree('.')).toEqual(before);
  expect(await project.run('update', 'lib', '--to', 'v1.3')).toSucceed('applies', 'in build.config and build.lock');
  expect(project.read('build.config')).toBe(textOf('1.3'));
  expect(await project.run('lock')).toSucceed('unchanged');
  expect(await project.run('update', 'lib', '--to', '1.3')).toSucceed('lib stays at 1.3');
});

test.for([
  ['UTF-8 with a mark and mixed line ends', (text) => Buffer.from(`\ufeff${text.replace(/>\n(?=<[su])/g, '>\r\n')}`)],
  ['Latin-1 with CR', (text) => Buffer.from(text.replaceAll('\n', '\r'), 'latin1')],
  ['UTF-16LE', (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['UTF-16BE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  [
    'Shift_JIS',
    (text) => Buffer.from(`<?xml version="1.0" encoding="Shift_JIS"?>${text.replaceAll('é', '\x83\x61')}`, 'latin1'),
  ],
])('keeps every other byte of a config in %s, its mode and a link to it', async ([, encode], { project }) => {
  const { source } = await upstream(project);
  const bytesOf = (version) => encode(`<!-- éééé 1.2 -->\n${configText({ sources: [source(version)] })}`);
  project.write({ 'real.xml': bytesOf('1.2') });
  project.sh('chmod 640 real.xml; ln -s real.xml build.config');
  expect(await project.run('update', 'lib', '--to', '1.3')).toSucceed();
  expect(project.read('real.xml', 'hex')).toBe(bytesOf('1.3').toString('hex'));
  expect([project.list('.'), fs.statSync(project.path('real.xml')).mode & 0o777]).toEqual([
    ['build.config', 'real.xml'],
    0o640,
  ]);
});

test('edits a variable, moves what else is fetched by it, and names its other readers', async ({ project }) => {
  const { files, server } = await upstream(project);
  const fixOf = (version) => patchOf('a.txt', version, `${version} patched`);
  for (const version of ['1.2', '1.3']) server.routes[`/fix-${version}.diff`] = fixOf(version);
  const textOf = (version) =>
    configText({
      environment: { libVersion: version, file: 'lib-$libVersion.tar.gz', sum: sha256(files[version]), own: '1.2' },
      sources: [{ name: 'lib', url: `${server.url.replace('//', '//me:hunter22@')}/$file`, sha256: '$sum', strip: 1 }],
      patches: [
        { name: 'fix', url: `${server.url}/fix-$libVersion.diff`, sha256: sha256(fixOf(version)), source: 'lib' },
      ],
      builds: [{ ...BUILDS[0], build: 'true\necho $file' }],
    });
  project.write({ 'build.config': textOf('1.2') });
  expect(await project.run('lock')).toSucceed();
  await expectRefusal(project, '1.3 -D libVersion=1.2', 'the <url> of lib cannot be rewritten', '$libVersion from -D');
  const run = await project.run('update', 'lib', '--to', '1.3');
  expect(run).toSucceed('fix reads the same variable', `:${project.lineOf('echo $file')}: warning: $file changes`);
  expect([project.read('build.config'), run.all.includes('hunter22')]).toEqual([textOf('1.3'), false]);
  expect(await released(project)).toBe('1.3 patched\n');
});

test('never takes the old version for the new', async ({ project }) => {
  const { files, server, source } = await upstream(project);
  const configure = (more) => project.configure({ sources: [{ ...source('1.2'), ...more }] });
  delete server.routes['/lib-1.3.tar.gz'];
  server.routes['/stale/lib-1.3.tar.gz'] = files['1.2'];
  const mirror = `${server.url}/stale/lib-1.2.tar.gz`;
  for (const digests of [{}, { sha256: undefined }]) {
    configure({ mirror, ...digests });
    await expectRefusal(project, '1.3', 'what came for lib 1.3 is the old version');
  }
  project.sh(
    'gzip -d < ../lib-1.2.tar.gz | gzip -1 > ../again.gz; echo >> ../lib-1.2/a.txt; tar czf ../again.gz -C .. lib-1.2',
  );
  server.routes['/stale/lib-1.3.tar.gz'] = project.read('../again.gz', null);
  configure({ mirror });
  await expectRefusal(project, '1.3', 'holds the folder lib-1.2');
  configure({ mirror: `${server.url}/lib.tar.gz` });
  server.routes['/lib.tar.gz'] = files['1.3'];
  await expectRefusal(project, '1.3', '404');
  server.routes['/lib-1.3.tar.gz'] = files['1.3'];
  await expectRefusal(project, '1.3', 'the <mirror> of lib would still be that of the old version');
});

test.for([
  ['1.2', '1.2.1'],
  ['1.2', '1.20'],
  ['1.2rc1', '1.2'],
  ['643', '661'],
])('%s packed again does not pass for %s', async ([from, to], { project }) => {
  const old = project.read(tarball(project, from), null);
  const again = project.read(tarball(project, from, { extra: 'x\n' }), null);
  const server = await serveHttp({ [`/lib-${from}.tar.gz`]: old, [`/lib-${to}.tar.gz`]: again });
  project.configure({ sources: [{ name: 'lib', url: `${server.url}/lib-${from}.tar.gz`, sha256: sha256(old) }] });
  await expectRefusal(project, to, `holds the folder lib-${from}`);
  server.routes[`/lib-${to}.tar.gz`] = project.read(tarball(project, to), null);
  expect(await project.run('update', 'lib', '--to', to)).toSucceed(`from ${from} to ${to}`);
});

test('a source that takes only its version from the variable is not left behind under it', async ({ project }) => {
  const { source } = await upstream(project);
  const textOf = (v) =>
    configText({ environment: { v }, sources: ['lib', 'two'].map((name) => ({ ...source(v), name, version: '$v' })) });
  project.write({ 'build.config': textOf('1.2') });
  expect(await project.run('update', 'lib', '--to', '1.3')).toSucceed('two reads the same variable');
  expect(project.read('build.config')).toBe(textOf('1.3'));
});

test.runIf(has('git'))('a source that is pinned by the same commit moves with the same checks', async ({ project }) => {
  project.sh(`git init -q ../repo; cd ../repo
    for v in 1.2 1.3; do echo $v > a.txt; git add .; git commit -qm $v; git tag v$v; done`);
  project.write({ 'fix.diff': patchOf('a.txt', '1.2', 'patched') });
  const textOf = (version, patches) =>
    configText({
      environment: { commit: project.sh(`git -C ../repo rev-parse v${version}`).trim() },
      sources: ['lib', 'two'].map((name) => ({ name, type: 'git', url: '../repo', revision: '$commit', version })),
      patches,
      builds: BUILDS,
    });
  project.write({ 'build.config': textOf('1.2', [{ name: 'fix', url: 'fix.diff', source: 'two', prefix: 1 }]) });
  await expectRefusal(project, '1.3', 'a patch conflicts');
  project.write({ 'build.config': textOf('1.2') });
  expect(await project.run('lock')).toSucceed();
  expect(await project.run('update', 'lib', '--to', '1.3')).toSucceed('two reads the same variable');
  expect(project.read('build.config')).toBe(textOf('1.3'));
  expect(await released(project)).toBe('1.3\n');
});

test.runIf(has('git'))('a new tag on the old commit is no new version', async ({ project }) => {
  project.sh('git init -q ../repo; cd ../repo; git commit -qm one --allow-empty; git tag v1.2; git tag v1.3');
  for (const revision of ['v1.2', project.sh('git -C ../repo rev-parse HEAD').trim()]) {
    project.configure({ sources: [{ name: 'lib', type: 'git', url: '../repo', revision, version: '1.2' }] });
    await expectRefusal(project, '1.3', 'the tag of lib 1.3 is at the old commit');
  }
});

test('a token that happens to hold the version stays as it is', async ({ project }) => {
  const { server, source } = await upstream(project);
  const textOf = (version) =>
    configText({ sources: [{ ...source(version), mirror: `${server.url}/get?v=${version}&token=ab1-2cd` }] });
  project.write({ 'build.config': textOf('1.2') });
  expect(await project.run('update', 'lib', '--to', '1.3')).toSucceed();
  expect(project.read('build.config')).toBe(textOf('1.3'));
});

test('refuses what it cannot rewrite', async ({ project }) => {
  const { server, source } = await upstream(project);
  for (const [more, said] of [
    [{ url: `${server.url}/lib-$major.$minor.tar.gz` }, 'the <url> of lib cannot be rewritten'],
    [{ url: `${server.url}/lib.tar.gz` }, 'the <url> of lib holds no version'],
    [{ version: 'twelve' }, 'the <version> of lib would still be'],
    [{ cpe: 'cpe:2.3:a:acme:lib:1:2' }, 'the <cpe> of lib would still be'],
    [{ path: 'gone' }, 'gone'],
  ]) {
    project.configure({ environment: { major: 1, minor: 2 }, sources: [{ ...source('1.2'), ...more }] });
    await expectRefusal(project, '1.3', said);
  }
  await expectRefusal(project, '1.3</url>', '--to takes a version or latest');
  await expectRefusal(project, '1.3 --offline', 'has to be fetched');
  await expectRefusal(project, '1.3 --locked', '--locked does not go with --to');
  await expectRefusal(project, '1.3 other', '--to moves one source');
});

test('changes nothing on a conflict, and names what upstream has merged', async ({ project }) => {
  const { source } = await upstream(project, (version) => ({ 'a.txt': version, b: `${version}\n`, c: `${version}\n` }));
  project.write({ 'fixes/1.diff': patchOf('b', '1.2', '1.3'), 'fixes/2.diff': patchOf('c', '1.2', 'ours') });
  project.configure({ sources: [source('1.2')], patches: [{ name: 'fixes', url: 'fixes', source: 'lib', prefix: 1 }] });
  await expectRefusal(project, '1.3 -i', 'a patch conflicts with lib 1.3', 'nothing was changed');
  project.sh('rm fixes/2.diff');
  expect(await project.run('update', 'lib', '--to', '1.3', '-n')).toSucceed('drop fixes/1.diff');
  expect(JSON.parse(await project.stdoutOf('update', 'lib', '--to', '1.3', '--json'))).toMatchObject({
    ok: true,
    from: '1.2',
    to: '1.3',
    forecasts: [{ patches: [{ file: '1.diff', verdict: 'merged' }] }],
    edits: [
      {},
      {},
      { line: project.lineOf('<version>'), old: '<version>1.2</version>', new: '<version>1.3</version>' },
    ],
    written: ['build.config'],
  });
});

test('a config and a lock that are both links stay in step', async ({ project }) => {
  const { source } = await upstream(project);
  project.configure({ sources: [source('1.2')], builds: BUILDS });
  expect(await project.run('lock')).toSucceed();
  project.sh('mv build.config build.lock ..; ln -s ../build.config ../build.lock .');
  expect(await project.run('update', 'lib', '--to', '1.3')).toSucceed();
  expect(fs.readlinkSync(project.path('build.lock'))).toBe('../build.lock');
  expect(project.json('../build.lock').sources.lib.sha256).toBe(source('1.3').sha256);
});

test('leaves a config that was edited meanwhile', async ({ project }) => {
  const { files, server, source } = await upstream(project);
  project.configure({ sources: [source('1.2')] });
  const edited = `${project.read('build.config')}<!-- mine -->`;
  server.routes['/lib-1.3.tar.gz'] = (_, response) => {
    project.write({ 'build.config': edited });
    response.end(files['1.3']);
  };
  expect(await project.run('update', 'lib', '--to', '1.3')).toFailWith('build.config was changed meanwhile');
  expect(project.read('build.config')).toBe(edited);
});

test('latest is the newest release in the listing', async ({ project }) => {
  const { server, source } = await upstream(project);
  project.configure({ sources: [source('1.2')] });
  await expectRefusal(project, 'latest', 'there is no listing beside it');
  const links = ['1.2', '1.3', '2.0-rc1'].map((version) => `<a href="lib-${version}.tar.gz">x</a>`);
  server.routes['/'] = `<html><title>Index of /</title>${links.join('\n')}</html>`;
  expect(await project.run('update', 'lib', '--to', 'latest')).toSucceed('from 1.2 to 1.3');
  expect(await project.run('update', 'lib', '--to', 'latest')).toSucceed('lib stays at 1.3');
});

test.skipIf(!has('gpg', 'gpgv'))('checks the new signature, and locks its signer', async ({ project }) => {
  const { keys, alice, server, configure } = await signedUpstream(project);
  const file = tarball(project, '1.1');
  server.routes['/lib-1.1.tar.gz'] = project.read(file, null);
  configure({ signature: `${server.url}/lib.asc` });
  await expectRefusal(project, '1.1', 'the <signature> of lib holds no version');
  configure();
  expect(await project.run('lock')).toSucceed();
  server.routes['/lib-1.1.tar.gz.asc'] = server.routes['/lib-1.0.tar.gz.asc'];
  await expectRefusal(project, '1.1', 'does not match its signature');
  server.routes['/lib-1.1.tar.gz.asc'] = keys.sign('alice', file);
  expect(await project.run('update', 'lib', '--to', '1.1')).toSucceed(`lib is signed by ${alice}`);
  expect(project.json('build.lock').sources.lib.signedBy).toEqual([alice]);
  expect(await released(project)).toBe('1.1\n');
});

test('patches in a folder for each version may be the same for both', async ({ project }) => {
  const { source } = await upstream(project, (version) => ({ 'a.txt': 'old\n', version }));
  for (const version of ['1.2', '1.3']) project.write({ [`fixes/${version}/1.diff`]: patchOf('a.txt', 'old', 'new') });
  project.configure({
    environment: { v: '1.2' },
    sources: [{ ...source('1.2'), version: '$v' }],
    patches: [{ name: 'fixes', url: 'fixes/$v', source: 'lib', prefix: 1 }],
  });
  expect(await project.run('update', 'lib', '--to', '1.3')).toSucceed('fixes reads the same variable', '1 applies');
});

test.skipIf(!has('docker-registry'))('an image moves with its digest', async ({ project }) => {
  const registry = await serveOci(project);
  const textOf = async (version) => {
    const { digest } = await registry.push(`tools:${version}`, [layerOf({ 'a.txt': version })]);
    const url = `${registry.url}/tools:${version}@${digest}`;
    return configText({ sources: [{ name: 'lib', type: 'oci', url }], builds: BUILDS });
  };
  const [old, now] = [await textOf('1.2'), await textOf('1.3')];
  project.write({ 'build.config': old });
  expect(await project.run('lock')).toSucceed();
  expect(await project.run('update', 'lib', '--to', '1.3')).toSucceed();
  expect([project.read('build.config'), await released(project)]).toEqual([now, '1.3']);
});

describe.skipIf(!has('git', 'svn'))('a repository', () => {
  test.for(['1.3', 'latest'])('git: a tag or a commit moves to %s, and a branch does not', async (to, { project }) => {
    const git = await serveGit(project);
    const commits = ['1_2', '1_3', '1_4-rc1'].map((version) => {
      const commit = git.commit({ 'a.txt': version });
      git.sh(`git tag -a -m x lib-${version}`);
      return commit;
    });
    const textOf = (revision, version) =>
      configText({ sources: [{ name: 'lib', type: 'git', url: git.url, revision, version }], builds: BUILDS });
    for (const [old, now] of [
      [textOf('lib-1_2', '1.2'), textOf('lib-1_3', '1.3')],
      [textOf(commits[0], '1.2'), textOf(commits[1], '1.3')],
      [textOf(commits[0]), textOf(commits[1])],
    ]) {
      project.write({ 'build.config': old });
      expect(await project.run('lock')).toSucceed();
      expect(await project.run('update', 'lib', '--to', to)).toSucceed();
      expect([project.read('build.config'), await released(project)]).toEqual([now, '1_3']);
    }
    await expectRefusal(project, '9.9', 'has no tag of 9.9');
    project.write({ 'build.config': textOf('main') });
    await expectRefusal(project, to, 'the <revision> of lib holds no version');
  });

  test('svn: a tag moves with its revision or peg', async ({ project }) => {
    const svn = await serveSvn(project);
    const revisions = ['1.2', '1.3'].map((version) => svn.commit({ [`tags/${version}/a.txt`]: version }));
    for (const place of [(url, revision) => ({ url, revision }), (url, revision) => ({ url: `${url}@${revision}` })]) {
      const [old, now] = ['1.2', '1.3'].map((version, index) => {
        const source = { name: 'lib', type: 'svn', ...place(`${svn.url}/tags/${version}`, revisions[index]) };
        return configText({ sources: [source], builds: BUILDS });
      });
      project.write({ 'build.config': old });
      expect(await project.run('lock')).toSucceed();
      expect(await project.run('update', 'lib', '--to', 'latest')).toSucceed();
      expect([project.read('build.config'), await released(project)]).toEqual([now, '1.3']);
    }
  });
});
