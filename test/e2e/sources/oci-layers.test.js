import { gzipSync } from 'node:zlib';
import { describe, expect } from 'vitest';
import { DEBIAN_IMAGE } from '../../../scripts/system-packages.js';
import { paxOf, tarMember, tarOf } from '../../rig/archives.js';
import { layerOf, serveOci } from '../../rig/oci-registry.js';
import { has, test } from '../../rig/project.js';

const folder = (path, mode) => ({ path, type: '5', mode });
const link = (path, target) => ({ path, type: '2', target });
const hardLink = (path, target) => ({ path, type: '1', target });

async function prepare(project, layers, settings, options) {
  const registry = await serveOci(project);
  await registry.push('team/tools:1', layers, options);
  project.configure({ sources: [{ name: 'tools', type: 'oci', url: `${registry.url}/team/tools:1`, ...settings }] });
  return project.run('prepare');
}

/** umoci reads the retrieved copy. It makes an empty file for a device, and keeps setuid and setgid. */
function expectWhatUmociMakes(project) {
  project.sh(`umoci raw unpack --rootless --image builder/src/tools:image expected 2>&1
    [ ! -d expected/dev ] || find expected/dev -type f -empty -delete
    find expected ! -type l -perm /6000 -exec chmod ug-s {} +
    diff -r --no-dereference expected builder/build/tools`);
  const listing = (top) =>
    project.sh(`cd "$top"; find . -mindepth 1 \\( -path ./dev -o -printf '%p %y %m %n %Ts %l\\n' \\) | LC_ALL=C sort`, {
      top,
    });
  expect(listing('builder/build/tools')).toBe(listing('expected'));
}

describe.runIf(has('docker-registry', 'umoci', 'zstd'))('the tree of an image', () => {
  test("equals umoci's for whiteouts, replaced entries and links", async ({ project }) => {
    const lower = [
      ...['etc', 'gone', 'gone/deep', 'usr', 'usr/lib', 'was-folder'].map((path) => folder(path)),
      ...['early', 'late', 'late/sub', 'again'].map((path) => folder(path)),
      ...layerOf({ 'etc/a': 'old', 'etc/b': 'b', 'etc/same': 'old', 'gone/deep/x': 'x', 'was-folder/x': 'x' }),
      ...layerOf({ 'early/old': '', 'late/old': '', 'late/sub/old': '', 'again/old': '', 'was-file': '' }),
      ...layerOf({ 'usr/lib/old': '', 'usr/lib/kept': 'kept' }),
      hardLink('etc/a-too', 'etc/a'),
      link('lib', '/usr/lib'),
      link('doomed', 'usr'),
      link('was-link', 'usr'),
    ];
    const upper = [
      ...layerOf({ 'etc/a': 'new', 'etc/.wh.b': '', '.wh.gone': '', '.wh.doomed': '', '.wh.never-there': '' }),
      ...layerOf({ 'etc/same': 'new', 'etc/.wh.same': '', 'early/.wh..wh..opq': '', 'early/new': 'new' }),
      folder('late/sub', 0o750),
      ...layerOf({ 'late/sub/new': 'new', 'late/.wh..wh..opq': '', '.wh.again': '' }),
      ...['again', 'was-file', 'was-link'].map((path) => folder(path)),
      ...layerOf({ 'was-folder': 'file', 'was-link/x': 'x', 'lib/new': 'new', 'lib/.wh.old': '' }),
      hardLink('kept-too', 'lib/kept'),
      { path: 'x', type: 'x', content: paxOf({ path: `etc/${'é'.repeat(100)}`, mtime: '1234.5' }) },
      { path: 'short', mode: 0o4711 },
    ];
    // umoci forgets the time of a folder that an opaque whiteout has emptied, so the last layer states it again.
    expect(await prepare(project, [lower, upper, [], [folder('late/sub', 0o750)]])).toSucceed();
    expectWhatUmociMakes(project);
    expect(project.tree('builder/build/tools/etc')).toMatchObject({ a: 'new', 'a-too': 'old', same: 'new' });
    expect(project.tree('builder/build/tools/late')).toEqual({ 'sub/': '', 'sub/new': 'new' });
  });

  test.runIf(has('debian-image'))("equals umoci's for a Debian system", async ({ project }) => {
    expect(await prepare(project, [DEBIAN_IMAGE, layerOf({ 'usr/share/.wh.doc': '', 'bin/mine': '' })])).toSucceed();
    expectWhatUmociMakes(project);
    expect(project.sh('cd builder/build/tools; readlink usr/bin/cc; ls usr/bin/mine')).toBe(
      '/etc/alternatives/cc\nusr/bin/mine\n',
    );
  });

  test('is made from plain, gzip and zstd layers, and from one with no end block', async ({ project }) => {
    const [plain, zstd] = [tarOf(layerOf({ plain: '1' })), tarOf(layerOf({ zstd: '2' }))];
    project.write({ layer: zstd });
    project.sh('zstd -q layer');
    const type = 'application/vnd.oci.image.layer.v1.tar';
    const twice = layerOf({ gzip: '3' });
    const layers = [
      twice,
      { tar: plain, packed: plain, mediaType: type },
      { tar: zstd, packed: project.read('layer.zst', null), mediaType: `${type}+zstd` },
      tarMember({ path: 'gzip', content: 'later' }),
      tarMember({ path: 'unpadded', content: '4' }).subarray(0, 513),
      twice,
    ];
    expect(await prepare(project, layers)).toSucceed();
    expect(project.tree('builder/build/tools')).toEqual({ plain: '1', zstd: '2', gzip: '3', unpadded: '4' });
  });

  test('leaves out what <exclude> names', async ({ project }) => {
    expect(await prepare(project, [layerOf({ 'doc/a': '', b: '' })], { exclude: 'doc' })).toSucceed();
    expect(project.tree('builder/build/tools')).toEqual({ b: '' });
  });

  test("never reaches outside through a lower layer's link", async ({ project }) => {
    project.write({ 'mine/a': 'mine', 'mine/b': 'mine' });
    const lower = [link('out', project.path('mine')), link('up', '../../../../../mine')];
    const upper = layerOf({ 'out/.wh.a': '', 'up/.wh..wh..opq': '', 'out/b': 'theirs', 'up/c': 'theirs' });
    expect(await prepare(project, [lower, upper])).toSucceed();
    expect(project.tree('mine')).toEqual({ a: 'mine', b: 'mine' });
    expect(project.read(`builder/build/tools${project.path('mine/b')}`)).toBe('theirs');
  });

  const tar = tarOf(layerOf({ a: 'x'.repeat(600), b: '' }));
  test.for([
    ['cut in a file', tar.subarray(0, 700), 'layer 1 of tools is truncated or corrupt'],
    ['cut in a header', tar.subarray(0, 1600), 'layer 1 of tools is truncated or corrupt'],
    ['cut after it was compressed', { tar, packed: gzipSync(tar).subarray(0, -4) }, 'is truncated or corrupt'],
    ['cut between files', { tar, packed: gzipSync(tar.subarray(0, 1536)) }, 'does not unpack to sha256:'],
    ['that whites out its parent', layerOf({ 'a/.wh...': '' }), 'is a whiteout that names nothing'],
    ['that is encrypted', { tar, mediaType: 'application/vnd.oci.image.layer.v1.tar+encrypted' }, 'tar+encrypted'],
  ])('is not made from a layer %s', async ([, layer, message], { project }) => {
    expect(await prepare(project, [layer])).toFailWith(message);
    expect(project.exists('builder/build/tools')).toBe(false);
  });

  test('is not made from what is no image', async ({ project }) => {
    const configType = 'application/vnd.example.chart+json';
    expect(await prepare(project, [tar], {}, { configType })).toFailWith(`it is no image, but ${configType}`);
  });
});
