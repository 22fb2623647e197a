import fs from 'node:fs';
import { PackageURL } from 'packageurl-js';
import { describe, expect } from 'vitest';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import { ARCHITECTURE, layerOf, LOGIN, serveOci } from '../../rig/oci-registry.js';
import { has, test, TOP } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

const hexOf = ({ digest }) => digest.slice('sha256:'.length);
const short = (image) => `sha256 ${hexOf(image).slice(0, 12)}`;
const holding = (text) => [layerOf({ 'etc/a': text })];

function configure(project, source, patches) {
  project.configure({
    sources: [{ name: 'tools', type: 'oci', ...source }],
    patches,
    builds: [{ name: 'app', sources: 'tools', release: 'cp $tools/etc/a $release; $writeVersions($release/stamp)' }],
  });
}

/** Makes the command believe that it runs on another processor. */
function on(project, arch) {
  project.write({ '../arch.cjs': `Object.defineProperty(process, 'arch', { value: process.env.ARCH });` });
  return { env: { ARCH: arch, NODE_OPTIONS: `--require "${project.outside}/arch.cjs"` } };
}

test.for([
  [{ url: 'Debian:12' }, 'is not the name of an image'],
  [{ url: 'debian:' }, 'has no valid tag'],
  [{ url: './tools' }, 'has the type file'],
  [{ url: 'docker://example.org/tools' }, 'is not the name of an image'],
  [{ url: 'example.org/Tools' }, 'in lower case'],
  [{ url: 'example.org/a/../tools' }, 'is not the name of an image'],
  [{ url: 'http://example.org' }, 'is not the name of an image'],
  [{ url: 'example.org/tools:' }, 'has no valid tag'],
  [{ url: 'example.org/tools@sha256:abc' }, 'has no valid digest'],
  [{ url: 'me:$word@example.org/tools' }, 'needs a scheme before it'],
  [{ mirror: '/tools' }, '/tools is not the name of an image'],
  [{ sha256: 'a'.repeat(64) }, 'end its <url> with @sha256:'],
  [{ revision: '12' }, 'an image has no <revision>'],
  [{ strip: 1 }, '<strip> is not for an image'],
  [{ extract: false }, '<extract> is not for an image'],
])('check refuses an image with %j', async ([settings, message], { project }) => {
  configure(project, { url: 'example.org/tools:12', ...settings });
  expect(await project.run('check', '-D', 'word=x')).toFailWith(message, 'build.config:');
});

test.runIf(has('xmllint'))('check and the schema take an image, and check asks for a pin', async ({ project }) => {
  configure(project, { url: 'example.org/tools:12' });
  expect(await project.run('check')).toSucceed('nothing checks what is downloaded', '@sha256:');
  project.sh('xmllint --noout --schema "$TOP/docs/buildcreator.xsd" build.config 2>&1', { TOP });
  configure(project, { url: `localhost:5000/a/b_c:1.0@sha256:${'a'.repeat(64)}` });
  expect(await project.run('check')).toSucceed('0 errors, 0 warnings');
  configure(project, { url: 'example.org/tools' }, [{ name: 'p', type: 'oci', url: 'example.org/p', source: 'tools' }]);
  expect(await project.run('check')).toFailWith('a patch set cannot be of the type oci');
});

describe.runIf(has('docker-registry'))('an oci source', () => {
  test.for(['oci', 'docker'])('has one lock for every platform of an index: %s', async (format, { project }) => {
    const registry = await serveOci(project);
    const images = [];
    for (const name of ['unknown', 'amd64/v3', 'arm64/v8', 'amd64']) {
      const [architecture, variant] = name.split('/');
      images.push(await registry.push('tools', holding(name), { format, architecture, variant }));
    }
    const index = await registry.pushIndex('tools:1', images, { format });
    configure(project, { url: `${registry.url}/tools:1` });
    expect(await project.run('lock', on(project, 'x64'))).toSucceed();
    expect(project.json('build.lock').sources.tools.pin).toEqual({ kind: 'oci', sha256: hexOf(index) });
    const expectRelease = async (arch, text, platform) => {
      expect(await project.run('--locked', '--incremental', on(project, arch))).toSucceed();
      expect(project.read('builder/release/app/a')).toBe(text);
      expect(project.json('builder/release/app/release.json').sources[0].platform).toBe(platform);
    };
    await expectRelease('x64', 'amd64', 'linux/amd64');
    expect(await project.run('retrieve', on(project, 'arm64'))).toSucceed();
    // Asked on the first processor again, the copy for the second is not taken for its own.
    expect(await project.run('why', on(project, 'x64'))).toSucceed(/tools has to be retrieved/);
    expect(await project.run('why', on(project, 'arm64'))).toSucceed(/source tools changed/);
    await expectRelease('arm64', 'arm64/v8', 'linux/arm64');
    expect(await project.run(on(project, 's390x'))).toFailWith('no image for linux/s390x', 'linux/amd64/v3');
  });

  test('warns of an image for another platform, unless a digest names it', async ({ project }) => {
    const registry = await serveOci(project);
    const { digest } = await registry.push('tools:latest', holding('one'), { architecture: 'mips64le' });
    configure(project, { url: `${registry.url}/tools` });
    expect(await project.run()).toSucceed('is an image for linux/mips64le');
    configure(project, { url: `${registry.url}/tools@${digest}` });
    const run = await project.run();
    expect(run).toSucceed();
    expect(run.all).not.toContain('mips64le');
  });

  test('is followed by outdated, status, update and forecast', async ({ project }) => {
    const registry = await serveOci(project);
    const first = await registry.push('tools:12', holding('one\n'));
    project.write({ 'fixes/1.diff': patchOf('etc/a', 'one', 'patched') });
    configure(project, { url: `${registry.url}/tools:12` }, [{ name: 'fixes', url: 'fixes', source: 'tools' }]);
    expect(await project.run('lock')).toSucceed();
    expect(await project.run()).toSucceed();
    expect(project.read('builder/release/app/a')).toBe('patched\n');
    expect(await project.run('status')).toSucceed(`12 (${short(first)})`);
    expect(await project.run('outdated')).toSucceed('nothing');
    const second = await registry.push('tools:12', holding('two\n'));
    for (const tag of ['11', '12.1', '13', '14-slim']) await registry.push(`tools:${tag}`, holding('patched\n'));
    expect(await project.run('outdated')).toSucceed(`the tag has moved to ${short(second)}; 13`);
    expect(JSON.parse(await project.stdoutOf('outdated', '--json')).sources).toMatchObject([
      { type: 'oci', moved: second.digest, versions: ['13'] },
    ]);
    expect(await project.run('forecast', 'tools')).toSucceed('/tools:13', '1 merged');
    expect(await project.run('update')).toSucceed(`${short(first)} → ${short(second)}`);
    expect(project.json('build.lock').sources.tools.pin.sha256).toBe(hexOf(second));

    configure(project, { url: `${registry.url}/tools:12@${first.digest}` });
    expect(await project.run('update')).toSucceed();
    expect(project.json('build.lock').sources.tools.pin.sha256).toBe(hexOf(first));
    expect(await project.run('outdated')).toSucceed('the tag has moved');
    configure(project, { url: `${registry.url}/tools@${first.digest}` });
    expect(await project.run('outdated')).toSucceed('its name has no tag');
  });

  test.for(['index', 'manifest', 'config', 'layer'])(
    'is refused if its %s is damaged, and then comes from a mirror',
    async (part, { project }) => {
      const [registry, mirror] = [await serveOci(project), await serveOci(project)];
      const manifest = await registry.push('tools', holding('one'));
      const index = await registry.pushIndex('tools:1', [manifest]);
      await mirror.pushIndex('copy', [await mirror.push('copy', holding('one'))]);
      await mirror.push('copy:1', holding('another'));
      const file = registry.fileOf({ index, manifest, config: manifest.config, layer: manifest.layers[0] }[part]);
      const bytes = fs.readFileSync(file, 'latin1');
      // One byte changes, in a way that leaves a document readable to the registry.
      const spot = part === 'layer' ? /^./s : /(?<="size":|"os":")./;
      fs.writeFileSync(
        file,
        bytes.replace(spot, (old) => (old === '9' ? '8' : '9')),
        'latin1',
      );
      const url = `${registry.url}/tools@${index.digest}`;
      configure(project, { url });
      expect(await project.run()).toFailWith('does not have the digest that names it');
      expect(project.exists('builder/src/tools')).toBe(false);
      configure(project, { url, mirror: `${mirror.url}/copy:1` });
      expect(await project.run()).toSucceed('came from the mirror');
      expect(project.read('builder/release/app/a')).toBe('one');
    },
  );

  test('comes from the cache when the registry is gone, unless the cache is damaged', async ({ project }) => {
    const registry = await serveOci(project);
    const { layers } = await registry.push('tools:1', holding('one'));
    configure(project, { url: `${registry.url}/tools:1` });
    expect(await project.run('--incremental')).toSucceed();
    expect(await project.run('lock')).toSucceed();
    const fetched = project.tree('builder/src/tools');
    await registry.close();
    project.sh('rm -r builder');
    expect(await project.run('--offline', '--incremental')).toSucceed();
    expect(project.tree('builder/src/tools')).toEqual(fetched);
    project.sh(`rm -r builder; echo >> ~/.cache/buildcreator/v1/blobs/*/${hexOf(layers[0])}`);
    expect(await project.run('--offline', '--incremental')).toFailWith('tools has to be fetched');
  });

  test('is in the records, and rebuilds from its bundle with the registry gone', async ({ project }) => {
    const registry = await serveOci(project, { login: 'basic' });
    const image = await registry.push('team/tools:12', holding('one'));
    const login = `${LOGIN.user}:${encodeURIComponent(LOGIN.password)}`;
    configure(project, { url: `http://${login}@${registry.host}/team/tools:12` });
    expect(await project.run()).toSucceed();
    const [url, platform] = [`${registry.url}/team/tools:12`, `linux/${ARCHITECTURE}`];
    const record = (name) => project.json(`builder/release/app/${name}`);
    expect(record('release.json').sources).toMatchObject([
      { type: 'oci', url, platform, pin: { sha256: hexOf(image) } },
    ]);
    expect(project.read('builder/release/app/stamp')).toContain(`tools:oci:${image.digest}\nURL:${url}\n`);
    expectCycloneDx(record('sbom.cdx.json'));
    expect(PackageURL.fromString(record('sbom.cdx.json').components[0].purl)).toMatchObject({
      type: 'oci',
      name: 'tools',
      version: image.digest,
      qualifiers: { arch: ARCHITECTURE, repository_url: `${registry.host}/team/tools`, tag: '12' },
    });
    const provenance = project.list('builder/release/app').find((name) => name.startsWith('provenance'));
    expect(record(provenance).predicate.buildDefinition.resolvedDependencies).toEqual([
      {
        name: 'tools',
        uri: `oci://${registry.host}/team/tools@${image.digest}`,
        digest: { sha256: hexOf(image) },
        annotations: { platform },
      },
    ]);
    expect(await project.run('verify', 'builder/release/app')).toSucceed();
    expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
    expect(JSON.parse(project.sh('tar -xOf ../source.tar source-bundle/bundle.json')).formatVersion).toBe(2);
    expect(project.read('../source.tar', 'latin1')).not.toContain('sesame');
    await registry.close();
    expect(await project.sibling('other').run('rebuild', '../source.tar')).toSucceed('identical');
  });
});
