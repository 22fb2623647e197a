import { describe, expect } from 'vitest';
import { serveGit } from '../../rig/git-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, test } from '../../rig/project.js';
import { serveSvn } from '../../rig/svn-server.js';
import { buildElement, elements, patchOf } from '../../rig/xml.js';

describe.skipIf(!has('svn', 'patch'))("a config shaped like the manual's example", () => {
  async function example(project) {
    const upstream = project.sibling('upstream');
    upstream.write({ 'relay-M3/relay/java/bin/start': 'classpath=relay\n' });
    upstream.sh('tar czf relay.tar.gz relay-M3');
    const http = await serveHttp({ '/~dev/relay-M3-beta.tar.gz': upstream.read('relay.tar.gz', null) });
    const svn = await serveSvn(project);
    svn.commit({ 'branches/store/store.src': 'store\n' });
    const urls = { relay: `${http.url}/~dev/relay-M3-beta.tar.gz`, store: `${svn.url}/branches/store` };
    const patch = `${project.outside}/classpath.diff`;
    const build = `pushd $relay/java
      mkdir out && cp -R bin out && echo $version > out/relay-$version.jar
      popd
      cd $store
      cat store.src $relay/java/out/relay-$version.jar > store.jar`;
    const release = `mkdir $release/$build-$version
      cd $release/$build-$version
      cp -R $relay/java/out/* $store/store.jar .
      echo "Relay $version" > REVISIONS.txt
      $writeVersions(REVISIONS.txt)
      cd ..
      tar czf $build-$version.tgz $build-$version`;
    project.write({
      [patch]: patchOf('java/bin/start', 'classpath=relay', 'classpath=relay:store'),
      'builds/broker.config': elements({
        builds: { build: buildElement({ name: 'relay-broker', sources: ['relay', 'store'], build, release }) },
      }),
    });
    project.configure({
      environment: { version: 'M3.0-beta' },
      sources: [
        { name: 'relay', type: 'file', url: urls.relay, path: 'relay-M3/relay' },
        { name: 'store', type: 'svn', url: urls.store },
      ],
      patches: [{ name: 'Store-Classpath', url: patch, source: 'relay', prefix: 2, path: 'relay-M3/relay/java/' }],
      include: 'builds/*.config',
    });
    return { ...urls, patch };
  }

  test('gives its .tgz', async ({ project }) => {
    const urls = await example(project);
    expect(await project.run()).toSucceed();
    project.sh('tar xzf builder/release/relay-broker/relay-broker-M3.0-beta.tgz');
    expect(project.tree('relay-broker-M3.0-beta')).toEqual({
      'bin/': '',
      'bin/start': 'classpath=relay:store\n',
      'relay-M3.0-beta.jar': 'M3.0-beta\n',
      'store.jar': 'store\nM3.0-beta\n',
      'REVISIONS.txt': `Relay M3.0-beta
Source Version Information:
relay:file:${urls.relay}
URL:${urls.relay}
\tPatches applied to relay:
\tStore-Classpath:file
\t\tURL:${urls.patch}
\t\tPREFIX: 2
\t\tPATH: relay-M3/relay/java/
\t\tFILE: classpath.diff
store:svn:1
URL:${urls.store}
\tNo Patches
`,
    });
  });

  test('with its unclosed <path>, gets an error that names the line', async ({ project }) => {
    await example(project);
    project.write({ 'build.config': project.read('build.config').replace('java/</path>', 'java/<path>') });
    expect(await project.run()).toFailWith(`build.config:${project.lineOf('java/<path>')}:`, '<path>');
    expect(project.exists('builder')).toBe(false);
  });
});

describe.skipIf(!has('svn', 'git', 'patch'))('the stamp, byte for byte', () => {
  const FIXES = { '01-first.diff': patchOf('a.txt', '0', '1'), '02-second.diff': patchOf('a.txt', '1', '2') };

  async function stampOf(project, core, fixes) {
    project.write({ 'patches/extra.diff': patchOf('java/a.txt', '2', '3') });
    project.sh('mkdir -p vendor; tar czf vendor/lib-1.0.tar.gz patches');
    project.configure({
      sources: [
        { name: 'lib', url: 'vendor/lib-1.0.tar.gz' },
        { name: 'core', ...core },
      ],
      patches: [
        { name: 'fixes', ...fixes, source: 'core', prefix: 1, path: 'java' },
        { name: 'extra', url: 'patches/extra.diff', source: 'core', prefix: 1 },
      ],
      builds: [{ name: 'app', sources: ['core', 'lib'], release: '$writeVersions($release/stamp)' }],
    });
    expect(await project.run()).toSucceed();
    return project.read('builder/release/app/stamp');
  }

  const expected = (core, revision, fixes, revisionLine) => `Source Version Information:
core:${core.type}:${revision}
URL:${core.url}
\tPatches applied to core:
\tfixes:${fixes.type}
\t\tURL:${fixes.url}
\t\t${revisionLine}
\t\tPREFIX: 1
\t\tPATH: java
\t\tFILE: 01-first.diff
\t\tFILE: 02-second.diff
\textra:file
\t\tURL:patches/extra.diff
\t\tPREFIX: 1
\t\tFILE: extra.diff
lib:file:vendor/lib-1.0.tar.gz
URL:vendor/lib-1.0.tar.gz
\tNo Patches
`;

  test("svn gives the checkout's revision, not that of the last change", async ({ project }) => {
    const svn = await serveSvn(project);
    svn.commit({ 'core/java/a.txt': '0\n' });
    svn.commit(Object.fromEntries(Object.entries(FIXES).map(([name, text]) => [`fixes/${name}`, text])));
    svn.commit({ 'elsewhere.txt': '' });
    const [core, fixes] = ['core', 'fixes'].map((name) => ({ type: 'svn', url: `${svn.url}/${name}` }));
    expect(await stampOf(project, core, fixes)).toBe(expected(core, 3, fixes, 'REVISION: 3'));
    expect(await stampOf(project, core, { ...fixes, revision: 3 })).toBe(expected(core, 3, fixes, 'REVISION:3'));
  });

  test('git gives the full commit in the same places', async ({ project }) => {
    const servers = [await serveGit(project), await serveGit(project)];
    const [commit, patched] = [servers[0].commit({ 'java/a.txt': '0\n' }), servers[1].commit(FIXES)];
    const [core, fixes] = servers.map(({ url }) => ({ type: 'git', url }));
    expect(await stampOf(project, core, fixes)).toBe(expected(core, commit, fixes, `REVISION: ${patched}`));
    const pinned = { ...fixes, revision: 'main' };
    expect(await stampOf(project, core, pinned)).toBe(expected(core, commit, fixes, `REVISION:${patched}`));
  });
});
