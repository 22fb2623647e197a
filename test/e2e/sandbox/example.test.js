import { describe, expect } from 'vitest';
import { DEBIAN_IMAGE } from '../../../scripts/system-packages.js';
import { serveOci } from '../../rig/oci-registry.js';
import { DIST, has, test } from '../../rig/project.js';
import { bzip2AndLua, expectWorkingTools } from '../../rig/real-sources.js';

/** Rebuilds in another folder, time zone, locale and umask, and as another user if the tests run as root. */
function rebuildElsewhere(project, bundle) {
  const other = project.sibling('another machine');
  project.sh('cp -R "$DIST" ../dist; cp -L "$NODE" ../node; chmod -R a+rX ..', { DIST, NODE: process.execPath });
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  if (user.uid) other.sh('chown 65534:65534 . "$HOME"');
  return other.spawn('bash', ['-c', `umask 027; exec ../node ../dist/buildcreator.cjs rebuild ${bundle}`], {
    ...user,
    env: { TZ: 'Asia/Kathmandu', LANG: 'C' },
  }).done;
}

describe.runIf(has('bwrap', 'real-sources', 'cc', 'make'))('the bzip2 and Lua example, built with -g', () => {
  test('gives two programs that run, and rebuilds bit for bit elsewhere', async ({ project }) => {
    bzip2AndLua(project);
    expect(await project.run()).toSucceed();
    expectWorkingTools(project);
    expect(project.read('tools-1.0/bin/lua', 'latin1')).toContain('/build/lua/src');
    expect(await project.run('bundle', '-o', '../source.tar.gz')).toSucceed();
    expect(await rebuildElsewhere(project, '../source.tar.gz')).toSucceed('identical');
  });

  test.runIf(has('docker-registry', 'debian-image'))(
    'builds in an image from a registry, and rebuilds once the registry is gone',
    { timeout: 300_000 },
    async ({ project }) => {
      const registry = await serveOci(project);
      const { digest } = await registry.push('tools:12', [DEBIAN_IMAGE]);
      const source = `<source><name>debian</name><type>oci</type><url>${registry.url}/tools:12</url></source>`;
      bzip2AndLua(project, (text) =>
        text.replace('<sandbox/>', '<sandbox><image>debian</image></sandbox>').replace('<sources>', `$&${source}`),
      );
      expect(await project.run()).toSucceed();
      expectWorkingTools(project);
      expect(`sha256:${project.json('builder/release/tools/release.json').sandbox.image.pin.sha256}`).toBe(digest);
      expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
      await registry.close();
      expect(await rebuildElsewhere(project, '../source.tar')).toSucceed('identical');
    },
  );
});
