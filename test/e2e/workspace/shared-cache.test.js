import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { layerOf, serveOci } from '../../rig/oci-registry.js';
import { has, test, until } from '../../rig/project.js';
import { signedUpstream } from '../../rig/signing.js';
import { waitFor } from '../../rig/small-project.js';
import { runUnprivileged } from '../../rig/unprivileged.js';

const flags = (project, size = '1M') => ['-v', '--cache-dir', `${project.outside}/cache`, '--cache-size', size];
const kibibytesIn = (project) => Number.parseInt(project.sh('chmod -R u+rX ../cache; du -sk ../cache'));
const folderIn = (project) => `../cache/v1/folders/${project.list('../cache/v1/folders')[0]}`;
const using = (project, build, sandbox) =>
  project.configure({ sandbox: { cache: '/cache/deps', ...sandbox }, builds: [{ name: 'app', build }] });

describe.skipIf(!has('bwrap'))('a <cache> folder', () => {
  async function startHolder(project) {
    project.write({ 'sync/.keep': '' });
    const wait = `echo waiting; ${waitFor(project.path('sync/go'))}`;
    using(project, `head -c 2000000 /dev/zero >/cache/deps/lib.jar\n${wait}\ntest -s /cache/deps/lib.jar`, {
      mount: project.path('sync'),
    });
    const holder = project.start(...flags(project, '10M'));
    await until(() => /waiting$/m.test(holder.output.all));
    const other = project.sibling('other');
    other.configure({ builds: [{ name: 'other', release: 'echo $N >$release/n' }] });
    return { holder, trim: (n) => other.run('--incremental', '-D', `N=${n}`, ...flags(other)) };
  }

  test('is left alone while a script of another run uses it, and evicted afterwards', async ({ project }) => {
    using(project, 'head -c 2000000 /dev/zero >/cache/deps/lib.jar');
    expect(await project.run(...flags(project, '10M'))).toSucceed();
    const { holder, trim } = await startHolder(project);
    expect(await trim(1)).toSucceed();
    project.write({ 'sync/go': '' });
    expect(await holder.done).toSucceed();
    expect(await trim(2)).toSucceed('was emptied');
    expect(kibibytesIn(project)).toBeLessThan(1000);
  });

  test('is not held by a run that was killed', async ({ project }) => {
    const { holder, trim } = await startHolder(project);
    holder.child.kill('SIGKILL');
    project.write({ 'sync/go': '' });
    await holder.done;
    expect(await trim(1)).toSucceed();
    expect(kibibytesIn(project)).toBeLessThan(1000);
  });

  test('counts with the files in a folder that a script has closed', async ({ project }) => {
    using(project, 'cd /cache/deps; mkdir work; head -c 5000000 /dev/zero >work/big; chmod 000 work .');
    expect(await runUnprivileged(project, ...flags(project))).toSucceed('was emptied', '--cache-size');
    expect(kibibytesIn(project)).toBeLessThan(1000);
  });

  test('that a killed run was evicting is removed by the next', async ({ project }) => {
    using(project, 'true');
    project.sh(
      'd=../cache/v1/tmp/0123456789abcdef; mkdir -p $d/mod; head -c 3000000 /dev/zero >$d/mod/big; chmod -R a-w $d',
    );
    expect(await runUnprivileged(project, ...flags(project))).toSucceed();
    expect(project.list('../cache/v1/tmp')).toEqual([]);
  });

  test('of many files is measured once an hour', async ({ project }) => {
    using(project, 'cd /cache/deps; if [ -e 1 ]; then head -c 3000000 /dev/zero >big; else touch $(seq 2001); fi');
    expect(await project.run(...flags(project))).toSucceed();
    const folder = folderIn(project);
    expect(await project.run(...flags(project))).toSucceed();
    expect(project.exists(`${folder}/big`)).toBe(true);
    const sizeFile = `${folder.replace('folders', 'sizes')}.json`;
    project.write({ [sizeFile]: JSON.stringify({ ...project.json(sizeFile), atMs: Date.now() - 3_700_000 }) });
    expect(await project.run(...flags(project))).toSucceed('was emptied');
  });

  test.for(['a-w', '000'])('starts empty where the cache has the mode %s', async (mode, { project }) => {
    using(project, 'echo "runs before: $(ls /cache/deps | wc -l)"; touch /cache/deps/$N');
    const run = (n) => runUnprivileged(project, '--incremental', '-D', `N=${n}`, ...flags(project));
    expect(await run(1)).toSucceed();
    project.sh(`find ../cache -depth -exec chmod ${mode} {} +`);
    expect(await run(2)).toSucceed('runs before: 0', 'starts empty and will not last');
  });

  test.runIf(process.getuid() === 0)("that is another user's is not used", async ({ project }) => {
    using(project, 'echo "runs before: $(ls /cache/deps | wc -l)"; mktemp -p /cache/deps');
    expect(await project.run(...flags(project))).toSucceed();
    fs.chownSync(project.path(folderIn(project)), 65534, 65534);
    expect(await project.run(...flags(project))).toSucceed('runs before: 0');
    expect(await project.run(...flags(project))).toSucceed('runs before: 1');
  });
});

describe('what `lock` has fetched', () => {
  async function expectOffline(project, ...steps) {
    for (const step of steps) expect(await project.run(...step)).toSucceed();
    project.sh('rm -rf builder');
    expect(await project.run('retrieve', '--offline', '--locked', ...flags(project))).toSucceed();
  }

  test.skipIf(!has('gpg', 'gpgv'))('reaches the cache in a later run, with its signature', async ({ project }) => {
    await signedUpstream(project);
    await expectOffline(project, ['lock'], ['--incremental', ...flags(project)]);
  });

  test('reaches the cache that `lock` is given', async ({ project }) => {
    const { url } = await serveHttp({ '/a.txt': 'one' });
    project.configure({ sources: [{ name: 'lib', type: 'http', url: `${url}/a.txt` }] });
    await expectOffline(project, ['lock', ...flags(project)]);
  });

  test.skipIf(!has('docker-registry'))('reaches the cache if it is an image', async ({ project }) => {
    const registry = await serveOci(project);
    await registry.push('tools:1', [layerOf({ a: 'one' })]);
    project.configure({ sources: [{ name: 'tools', type: 'oci', url: `${registry.url}/tools:1` }] });
    await expectOffline(project, ['lock'], ['retrieve', ...flags(project)]);
  });
});
