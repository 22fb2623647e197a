import fs from 'node:fs';
import net from 'node:net';
import { describe, expect, onTestFinished } from 'vitest';
import { COMMAND, has, test } from '../../rig/project.js';
import { MARKER, smallRoot } from '../../rig/small-root.js';

const actions = async (project, ...args) =>
  JSON.parse(await project.stdoutOf('why', '--json', ...args)).groups.map(({ action, reasons }) =>
    [action, ...reasons].join(': '),
  );

describe.runIf(has('bwrap'))("a sandbox's tools", () => {
  test("are the host's by default, and the provenance lists its packages", async ({ project }) => {
    project.configure({ sandbox: {}, builds: [{ name: 'app', build: 'echo 1 | awk "{ print }" >$release/out' }] });
    expect(await project.run('--incremental')).toSucceed();
    const { predicate } = project.json('builder/release/app/provenance.intoto.json');
    const tools = predicate.buildDefinition.resolvedDependencies.find(({ name }) => name === 'host, not pinned');
    expect(tools.annotations.packages.split('\n').sort()).toEqual(
      project
        .sh(
          `dpkg-query -Wf '\${db:Status-Status} \${Package}:\${Architecture} \${Version}\\n' | grep -v '^config-files\\|^not-installed' | cut -d' ' -f2-`,
        )
        .trim()
        .split('\n')
        .sort(),
    );

    // The same machine with another list of packages, and with none.
    const why = (status) =>
      project.sh(`bwrap --dev-bind / / --ro-bind ${status} /var/lib/dpkg/status node "$COMMAND" why`, { COMMAND });
    project.sh(`cp /var/lib/dpkg/status same; sed 's/^Version: .*/&+1/' same >newer; touch none`);
    expect(why('same')).not.toContain('set of tools');
    for (const status of ['newer', 'none']) expect(why(status)).toContain("the host's set of tools changed");
  });

  test('may be an image, which is unpacked once, and is an input', async ({ project }) => {
    smallRoot(project);
    project.write({ '../opt/jdk/version': '17' });
    const jdk = project.path('../opt/jdk');
    project.configure({
      sandbox: { image: 'tools', mount: jdk },
      installPrefix: '/usr/bin/app',
      environment: { mark: '$(cat /etc/marker)' },
      sources: [{ name: 'tools', url: 'root.tar' }],
      builds: ['a', 'b'].map((name) => ({
        name,
        build: `cat /etc/marker-link ${jdk}/version >$release/out; echo " $mark" >>$release/out; touch $prefix/f; ! type awk && ! touch /etc/marker`,
      })),
    });
    expect(await project.run('check', '--strict')).toSucceed();
    expect((await project.stdoutOf('--incremental')).match(/unpacking the image tools/g)).toHaveLength(1);
    expect(project.read('builder/release/b/out')).toBe(`${MARKER}\n17 ${MARKER}\n`);
    expect(await project.stdoutOf()).not.toContain('unpacking');
    expect(project.exists('builder/build/tools')).toBe(false);
    expect(await actions(project)).toEqual(['keep', 'keep']);

    project.write({ '../opt/jdk/version': '21' });
    expect(await actions(project, 'a')).toEqual([`redo: mount ${jdk} changed`]);
    smallRoot(project, { marker: 'newer' });
    expect(await project.run('--incremental')).toSucceed('image tools changed');
    expect(project.read('builder/release/a/out')).toBe('newer\n21 newer\n');
    expect(project.list('builder/.buildcreator/images/tools')).toHaveLength(1);
    expect(await project.run('distclean')).toSucceed();
    expect(project.exists('builder')).toBe(false);
  });

  test('are recorded with the settings that the image has now', async ({ project }) => {
    const url = smallRoot(project);
    for (const version of ['1', '2']) {
      project.configure({
        sandbox: { image: 'tools' },
        sources: [{ name: 'tools', url, version }],
        builds: [{ name: 'app', build: 'true' }],
      });
      expect(await project.run('--incremental')).toSucceed();
      expect(project.json('builder/release/app/release.json').sandbox.image.version).toBe(version);
    }
  });

  test('are not in the bundle of a run with --no-sandbox, which `rebuild` says', async ({ project }) => {
    project.configure({
      sandbox: { image: 'tools' },
      sources: [{ name: 'tools', url: smallRoot(project) }],
      builds: [{ name: 'app', build: 'true' }],
    });
    expect(await project.run('--no-sandbox')).toSucceed();
    expect(await project.run('bundle', '--no-sandbox', '-o', '../b.tar')).toSucceed();
    const other = project.sibling('other');
    expect(await other.run('rebuild', '../b.tar')).toFailWith('rebuild it with --no-sandbox too');
    expect(await other.run('rebuild', '../b.tar', '--no-sandbox')).toSucceed('identical');
  });

  test('are named when an image has no bash', async ({ project }) => {
    project.sh('mkdir -p root/etc; tar -cf root.tar -C root .');
    project.configure({
      sandbox: { image: 'tools' },
      sources: [{ name: 'tools', url: 'root.tar' }],
      builds: [{ name: 'app', build: 'true' }],
    });
    expect(await project.run()).toFailWith('the sandbox of app did not start', 'the image tools must have bash');
  });

  test('travel in a bundle, or are left out of it and fetched at their pin', async ({ project }) => {
    const root = smallRoot(project, { file: '../root.tar' });
    project.configure({
      sandbox: { image: 'tools' },
      sources: [{ name: 'tools', url: root }],
      builds: [{ name: 'app', build: 'cp /etc/marker $release' }],
    });
    expect(await project.run()).toSucceed();
    expect(await project.run('bundle', '-o', '../whole.tar')).toSucceed();
    expect(await project.run('bundle', '--without-image', '-o', '../small.tar')).toSucceed();
    expect(project.sh('tar -tf ../small.tar')).not.toContain('root.tar');

    const other = project.sibling('other');
    expect(await other.run('rebuild', '../small.tar')).toFailWith('the image tools is fetched from', '--allow-host');
    expect(await other.run('rebuild', '../small.tar', '--allow-host')).toSucceed('identical');
    smallRoot(project, { file: '../root.tar', marker: 'another' });
    expect(await project.sibling('third').run('rebuild', '../small.tar', '--allow-host')).toFailWith(
      'but the bundle was made with',
    );
    fs.rmSync(root);
    expect(await project.sibling('fourth').run('rebuild', '../whole.tar')).toSucceed('identical');
  });

  test('reach the network only when asked, which the records say and `rebuild` has to grant', async ({ project }) => {
    const server = net.createServer((socket) => socket.end('served\n'));
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => server.close());
    project.write({ '../data/file': 'mounted\n' });
    const mount = project.path('../data/file');
    const builds = [
      { name: 'app', build: `cat - ${mount} </dev/tcp/localhost/${server.address().port} >$release/out` },
    ];
    project.configure({ sandbox: { mount }, builds });
    expect(await project.run()).toFailWith('add <network>true</network>');
    project.configure({ sandbox: { mount, network: true }, builds });
    expect(await project.run()).toSucceed();
    expect(project.read('builder/release/app/out')).toBe('served\nmounted\n');
    expect(project.json('builder/release/app/release.json').sandbox).toMatchObject({
      network: true,
      mounts: { [mount]: expect.any(String) },
    });
    expect(await project.run('bundle', '-o', '../b.tar')).toSucceed();
    const other = project.sibling('other');
    expect(await other.run('rebuild', '../b.tar')).toFailWith(
      `app reads ${mount}`,
      'app uses the network',
      'nothing has run',
    );
    expect(other.list('.')).toEqual([]);
    expect(await other.run('rebuild', '../b.tar', '--allow-host')).toSucceed('app uses the network', 'identical');
  });

  test('can keep a <cache>, which is no input, counts toward the size, and is empty in `rebuild`', async ({
    project,
  }) => {
    const config = {
      sandbox: { cache: '/cache/c' },
      builds: [
        {
          name: 'app',
          build: 'echo "runs before: $(ls /cache/c | wc -l)"; head -c 100000 /dev/zero >$(mktemp -p /cache/c)',
        },
      ],
    };
    const [other, options] = [project.sibling('other'), { env: { BUILDCREATOR_CACHE_DIR: project.path('../cache') } }];
    for (const each of [project, other]) each.configure(config);
    expect(await project.run('-v', options)).toSucceed('runs before: 0');
    expect(await other.run('-v', options)).toSucceed('runs before: 1');
    expect(await project.run('--incremental', options)).toSucceed('up to date');
    expect(await project.run('bundle', '-o', '../b.tar')).toSucceed();
    expect(await project.sibling('third').run('rebuild', '../b.tar', '-v', options)).toSucceed('runs before: 0');
    expect(await project.run('-v', '--cache-size', '250K', options)).toSucceed('runs before: 2');
    expect(await project.run('-v', options)).toSucceed('runs before: 0');
  });
});
