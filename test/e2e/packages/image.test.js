// skopeo and umoci are the judges of an image, and the loader of what is in it.
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { serveOci } from '../../rig/oci-registry.js';
import { RELEASE, writeEdge } from '../../rig/packages.js';
import { has, test } from '../../rig/project.js';
import { smallRoot } from '../../rig/small-root.js';

const IMAGE = `${RELEASE}/edge.oci.tar`;
const PACKAGE = { to: '$release/edge.oci.tar', base: 'base', run: `hello "a b" '$1' $prefix` };
const inspected = (project, option = '') => JSON.parse(project.sh(`skopeo inspect ${option} oci-archive:${IMAGE}`));

/** objcopy brings zlib. /srv is a link, and /home/app belongs to a user of the base. */
function baseOf(project, programs = ['objcopy']) {
  smallRoot(project, { programs });
  project.sh(`mkdir -p more/{data,home/app,etc}; ln -s data more/srv; echo app:x:77:77::/: >more/etc/passwd
tar -rf root.tar -C more --owner=0 --group=0 ./data ./srv ./etc/passwd; tar -rf root.tar -C more --owner=77 --group=77 --mode=750 ./home/app`);
  return project.path('root.tar');
}

describe.runIf(has('bwrap', 'cc', 'zlib', 'skopeo', 'umoci'))('an image', () => {
  test.runIf(has('docker-registry'))(
    'stands on the layers of its base, runs, and gains one small layer from a new top build',
    async ({ project }) => {
      const registry = await serveOci(project);
      const base = await registry.push('base:1', [fs.readFileSync(baseOf(project))], {
        format: 'docker',
        env: ['PATH=/usr/bin', 'LANG=C'],
      });
      const sources = [{ name: 'base', type: 'oci', url: `${registry.url}/base:1` }];
      const file = [
        { from: 'files/edge.conf', to: '/etc/edge/edge.conf', mode: 640, group: 'edge' },
        { from: 'files/edge.conf', to: '/srv/edge/page' },
        { from: 'files/edge.conf', to: '/home/app/.edge', owner: 'app' },
      ];
      const change = (text, date) => ({
        ...PACKAGE,
        file,
        edge: { environment: { SOURCE_DATE_EPOCH: date }, script: `rm -r $prefix/include; echo ${text} >$prefix/top` },
      });
      writeEdge(project, change('first', 1_700_000_000), { sources });
      await project.stdoutOf('--incremental');
      const { Layers: before, Digest } = inspected(project);
      expect(before).toHaveLength(4);
      expect(before[0]).toBe(base.layers[0].digest);
      expect(project.json(`${RELEASE}/release.json`).packages[0].digest).toBe(Digest);
      expect(inspected(project, '--config').config).toMatchObject({
        User: '10001:10001',
        Env: ['PATH=/opt/edge/sbin:/usr/bin', 'LANG=C'],
        Cmd: ['hello', 'a b', '$1', '/opt/edge'],
      });
      const ran =
        project.sh(`mkdir layout; tar xf ${IMAGE} -C layout; umoci unpack --rootless --image layout:1.0 unpacked
bwrap --bind unpacked/rootfs / /usr/bin/bash -c 'hello; readlink /srv; cat /data/edge/page /etc/passwd; ls /opt/edge'`);
      expect(ran).toBe(
        'one\ndata\nport 1\napp:x:77:77::/:\nedge:x:10001:10001::/var/lib/edge:/usr/sbin/nologin\nlib\nsbin\ntop\n',
      );
      const top = project.sh(
        `tar tvf layout/blobs/sha256/${before[3].slice(7)} --numeric-owner | awk '{print $1, $2, $6}'`,
      );
      for (const line of [
        'drwxr-x--- 77/77 home/app/',
        '-rw-r--r-- 77/0 home/app/.edge',
        '-rw-r----- 0/10001 etc/edge/edge.conf',
      ])
        expect(top).toContain(line);
      expect(top).not.toContain('edge.service');
      expect(project.sh(`skopeo inspect docker-archive:${IMAGE}`)).toContain(
        '"org.opencontainers.image.title": "edge"',
      );

      writeEdge(project, change('second', 1_800_000_000), { sources });
      await project.stdoutOf('--incremental');
      const after = inspected(project).Layers;
      expect(after.map((layer) => before.includes(layer))).toEqual([true, true, true, false]);
      await registry.close();
    },
  );

  test('may stand on a folder, and is refused if its base lacks what it needs', async ({ project }) => {
    baseOf(project);
    project.sh('mkdir root; tar xf root.tar -C root --no-same-owner');
    const attempt = (change) => {
      writeEdge(project, { ...PACKAGE, ...change }, { sources: [{ name: 'base', url: 'root' }] });
      return project.run('--incremental');
    };
    expect(await attempt()).toSucceed();
    const first = project.sh(`tar xOf ${IMAGE} blobs/sha256/${inspected(project).Layers[0].slice(7)} | tar tvz`);
    expect(first).toMatch(/^drwxrwxrwt root\/root .* tmp\/$/m);
    expect(await attempt({ run: 'nginx' })).toFailWith('<run> starts nginx, which the base base lacks');
    const file = { from: 'files/edge.conf', to: '/usr/bin/start', mode: 750 };
    expect(await attempt({ file, run: 'start' })).toFailWith('/usr/bin/start, which edge may not execute');
    project.sh('touch root/usr/bin/hi');
    expect(await attempt({ exclude: 'sbin/hi', run: 'hi' })).toFailWith("the base's hi, since edge leaves out sbin/hi");
    expect(await attempt({ folder: { to: '/var/x', group: 'adm' } })).toFailWith('the image has no adm in /etc/group');
    project.sh(`echo 'int adler32_z;' >z.c; echo 'OLD { global: *; };' >z.map
cc -shared -fPIC z.c -Wl,--version-script=z.map -o $(find root -name libz.so.1)`);
    expect(await attempt()).toFailWith('needs ZLIB_1.2.9 of libz.so.1, which the base base lacks');
    project.sh('find root -name libz.so.1 -delete');
    expect(await attempt()).toFailWith('/opt/edge/lib/libword.so.1 needs libz.so.1, which the base base lacks');
  });
});
