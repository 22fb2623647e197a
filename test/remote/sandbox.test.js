import { describe, expect } from 'vitest';
import { serveOci } from '../rig/oci-registry.js';
import { has, test } from '../rig/project.js';
import { ownServer, SERVER } from '../rig/reapi.js';
import { MARKER, smallRoot } from '../rig/small-root.js';
import { redoneBy } from '../rig/stack.js';

function configure(project, more = {}) {
  if (!project.exists('root.tar')) smallRoot(project);
  project.write({ 'lib/code': 'one\n', 'notes/a': 'declared\n' });
  project.configure({
    sandbox: { image: 'tools', cache: '/cache/c' },
    installPrefix: '/opt/app',
    environment: { mark: '$(cat /etc/marker)' },
    sources: [
      { name: 'tools', url: 'root.tar' },
      { name: 'lib', url: 'lib' },
    ],
    builds: [
      {
        name: 'low',
        sources: ['lib'],
        files: ['notes'],
        build:
          'mkdir $prefix/include $lib/out; cp $lib/code notes/a $prefix; echo "$PWD $lib $mark $(id -un)" >$lib/out/facts; touch /cache/c/x',
        release: 'ln $lib/out/facts $release; ln -s $lib/out link',
        archive: { from: 'link', to: '$release/out.tar' },
      },
      {
        name: 'app',
        builds: ['low'],
        build: 'rm -r $prefix/include; ls -A $releaseOf(low) >$prefix/seen',
        archive: { from: '$prefix', to: '$release/app.tar' },
      },
    ],
    ...more,
  });
}

const withoutProvenance = (project) => project.tree('builder/release', ['provenance.intoto.json', 'SHA256SUMS']);

describe.runIf(has('bwrap'))('a sandboxed build on a worker', () => {
  test('gives the bytes of a local one', async ({ project }) => {
    configure(project);
    expect(await project.run()).toSucceed();
    const local = withoutProvenance(project);
    expect(local['low/facts']).toBe(`/build/_project /build/lib ${MARKER} builder\n`);
    project.sh('rm -r builder');
    expect(await project.run('--remote-executor', SERVER)).toSucceed(/remote +app.*sent/);
    expect(withoutProvenance(project)).toEqual(local);
  });

  test.for([{ image: 'tools' }, false])(
    'is ended by its <timeout>, with the sandbox %j',
    async (sandbox, { project }) => {
      const builds = [{ name: 'app', sandbox, timeout: 1, build: 'echo waiting; sleep 600' }];
      configure(project, { installPrefix: undefined, environment: {}, builds });
      expect(await project.run('--remote-executor', SERVER)).toFailWith('longer than its <timeout> of 1 s', 'waiting');
    },
  );

  test.runIf(has('docker-registry'))("has the image's Env, and its host name with the network", async ({ project }) => {
    const registry = await serveOci(project);
    await registry.push('tools:1', [smallRoot(project)], { env: ['PATH=/opt/set/bin:/usr/bin', 'KEPT=yes'] });
    project.configure({
      sandbox: { image: 'tools', network: true },
      environment: { PATH: '/tmp/bin:$PATH' },
      sources: [{ name: 'tools', type: 'oci', url: `${registry.url}/tools:1` }],
      builds: [
        {
          name: 'app',
          build: 'touch /var/tmp/x; [[ $(</etc/hosts) = *buildcreator* ]]; echo $PATH $KEPT >$release/out',
        },
      ],
    });
    expect(await project.run('--remote-executor', SERVER)).toSucceed();
    expect(project.read('builder/release/app/out')).toBe('/tmp/bin:/opt/set/bin:/usr/bin yes\n');
    await registry.close();
  });

  test('is not sent a secret file', async ({ project }) => {
    configure(project, {
      environment: { token: '$(cat notes/a)' },
      builds: [{ name: 'app', files: 'notes', build: 'true' }],
    });
    expect(await project.run('--remote-executor', SERVER)).toFailWith('notes/a is secret');
  });

  test("gets a source's credential only if it declares it", async ({ project }) => {
    const build = 'names=$(compgen -e); [[ $names != *TOKEN* ]] || touch $release/has';
    configure(project, {
      environment: { TOKEN: 'for-the-download' },
      sources: [
        { name: 'tools', url: 'root.tar' },
        { name: 'unused', type: 'http', url: 'http://example.invalid/a.tar?token=$TOKEN' },
      ],
      builds: [
        { name: 'declares', env: ['TOKEN'], build },
        { name: 'other', build },
      ],
    });
    expect(await project.run('full', 'declares', 'other', '--remote-executor', SERVER)).toSucceed();
    expect(['declares', 'other'].map((name) => project.exists(`builder/release/${name}/has`))).toEqual([true, false]);
  });

  test('has its failing line named', async ({ project }) => {
    configure(project, { builds: [{ name: 'app', build: 'true\ncat notes/a' }] });
    expect(await project.run('--remote-executor', SERVER)).toFailWith(
      `build.config:${project.lineOf('cat notes/a')}`,
      'add <file>notes/a</file>',
    );
  });

  test('is refused without an image, with a mount, and by a worker that cannot sandbox', async ({ project }) => {
    configure(project, { sandbox: {} });
    expect(await project.run('--remote-executor', SERVER)).toFailWith('its sandbox has no <image>');
    configure(project, { sandbox: { image: 'tools', mount: project.path('notes') } });
    expect(await project.run('--remote-executor', SERVER)).toFailWith('put that in the image');
    expect(project.exists('builder')).toBe(false);
    configure(project);
    const { url } = await ownServer('', ['bwrap', '--dev-bind', '/', '/', '--unshare-user', '--disable-userns']);
    expect(await project.run('--remote-executor', url, '--remote-fallback')).toFailWith(
      'the worker cannot sandbox the build script of low',
      'bwrap: ',
    );
  });

  test('and the remote cache are taken into account by `why` and -n', async ({ project }) => {
    const { url } = await ownServer();
    const other = project.sibling('other');
    smallRoot(project);
    project.sh('cp root.tar ../other');
    for (const each of [project, other]) configure(each, { environment: undefined });
    expect(await redoneBy(project, '--remote-cache', url)).toEqual(['app', 'low']);
    const actions = async (...args) =>
      JSON.parse(await other.stdoutOf('why', '--json', ...args)).groups.map(({ action }) => action);
    expect([await actions(), await actions('--remote-cache', url)]).toEqual([
      ['redo', 'redo'],
      ['restore', 'restore'],
    ]);
    expect(await other.stdoutOf('-n', '--remote-cache', url)).not.toContain('would build');
    expect(other.exists('builder')).toBe(false);
    expect(await redoneBy(other, '--remote-cache', url)).toEqual([]);
  });
});
