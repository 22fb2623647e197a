import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { REAL_SOURCES } from '../../../scripts/system-packages.js';
import { serveHttp } from '../../rig/http-server.js';
import { COMMAND, has, test } from '../../rig/project.js';
import { redoneBy } from '../../rig/stack.js';
import { runUnprivileged } from '../../rig/unprivileged.js';

const configure = (project, build, sandbox = {}, more = {}) =>
  project.configure({ sandbox, builds: [{ name: 'app', build, ...more }] });
const made = (project, name = 'out') => project.read(`builder/release/app/${name}`);

/** Runs buildcreator in a mount namespace of its own, with folders and files of the project over this machine's. */
function runElsewhere(project, mounts, ...args) {
  const binds = Object.entries(mounts).map(([path, ours]) => `mount --bind ${ours} ${path}; `);
  const command = ['sh', '-ec', `${binds.join('')}exec "$@"`, '-', process.execPath, COMMAND, ...args];
  return project.spawn('unshare', ['-rm', ...command]).done;
}

describe.runIf(has('bwrap'))('the sandbox', () => {
  test('has /var/tmp, its own host name, and what /sys says of processors and limits', async ({ project }) => {
    const facts = 'lscpu -p; cat /proc/self/cgroup; ls /sys/fs/cgroup';
    const build = `touch /var/tmp/x; getent hosts $(uname -n); [ ! -e /sys/class ]; { ${facts}; } >$release/out`;
    for (const sandbox of [{}, { network: true }]) {
      configure(project, build, sandbox);
      expect(await project.run()).toSucceed();
      expect(made(project)).toBe(project.sh(facts));
    }
  });

  test("trusts a company's certificate behind a link into /usr/local", async ({ project }) => {
    project.write({ 'share/ca-certificates/corp.crt': 'company\n', 'share/other': '' });
    project.sh('mkdir certs; ln -s /usr/local/share/ca-certificates/corp.crt certs/corp.pem; ln -s corp.pem certs/1.0');
    configure(project, 'cat /etc/ssl/certs/1.0 >$release/out; ! ls /usr/local/share/other', { network: true });
    expect(await runElsewhere(project, { '/etc/ssl/certs': 'certs', '/usr/local/share': 'share' })).toSucceed();
    expect(made(project)).toBe('company\n');
  });

  test('follows a tool into /etc where dpkg does not rule, and otherwise names the path', async ({ project }) => {
    project.write({ setting: 'one\n', empty: '' });
    project.sh('mkdir tool none; ln -s /etc/bash.bashrc tool/conf; ln -s /etc/environment tool/own');
    const debian = { '/usr/games': 'tool', '/etc/bash.bashrc': 'setting' };
    const other = { ...debian, '/var/lib/dpkg/status': 'empty', '/usr/share': 'none', '/usr/include': 'none' };
    configure(project, 'cat /usr/games/conf >$release/out; ! cat /usr/games/own');
    expect(await runElsewhere(project, debian)).toFailWith('add <mount>/etc/bash.bashrc</mount>');
    for (const setting of ['one\n', 'two\n']) {
      project.write({ setting });
      expect(await runElsewhere(project, other, '--incremental')).toSucceed();
      expect(made(project)).toBe(setting);
    }
  });

  test('says what to do about an install that needs root', async ({ project }) => {
    for (const [build, hint] of [
      ['install -o root -g root /bin/true $release', 'leave out -o and -g'],
      ['install -D /bin/true /etc/app/conf', '/etc is read-only in the sandbox: install with DESTDIR'],
      ['mkdir -p /var/lib/app', '/var is read-only in the sandbox'],
    ]) {
      configure(project, build);
      expect(await project.run()).toFailWith(hint);
    }
  });

  test("gives the caller's proxy and certificates to a build with the network, as no input", async ({ project }) => {
    project.write({ '../ca.pem': 'trusted\n' });
    const env = { https_proxy: 'http://me:a-password@127.0.0.1:9', SSL_CERT_FILE: project.path('../ca.pem') };
    const build = 'echo "via ${https_proxy-none}"; cat ${SSL_CERT_FILE-/dev/null}';
    configure(project, build);
    expect(await project.run('-v', { env })).toSucceed('via none');
    configure(project, build, { network: true });
    const run = await project.run('-v', '--incremental', { env });
    expect(run).toSucceed(/via http.*@127.0.0.1:9/, 'trusted');
    expect(run.all).not.toMatch(/a-password|is set here/);
    expect(project.sh('grep -rlE "a-password|ca.pem" builder ~ || true')).toBe('');
    expect(await redoneBy(project, '--incremental')).toEqual([]);
  });

  test('has no network under --offline, and its key and records say so', async ({ project }) => {
    const server = await serveHttp({ '/': (_, response) => response.end() });
    const build = `(: </dev/tcp/127.0.0.1/${new URL(server.url).port}) && echo open >$release/out || echo closed >$release/out`;
    configure(project, build, { network: true });
    const state = () => [made(project), project.json('builder/release/app/release.json').sandbox.network];
    for (const [name, flags, expected] of [
      ['closed', ['--offline'], ['closed\n', false]],
      ['open', [], ['open\n', true]],
    ]) {
      expect(await project.run('--incremental', ...flags)).toSucceed();
      expect(state()).toEqual(expected);
      expect(await project.run('bundle', '-o', `../${name}.tar`)).toSucceed();
      const other = project.sibling(name);
      expect(await other.run('rebuild', `../${name}.tar`, '--allow-host')).toSucceed();
      expect(made(other)).toBe(expected[0]);
    }
    configure(project, `: </dev/tcp/127.0.0.1/${new URL(server.url).port}`, { network: true });
    expect(await project.run('--offline')).toFailWith('--offline has closed the network');
    await server.close();
  });

  test('keeps and restores under --offline what was made with the network', async ({ project }) => {
    const server = await serveHttp({ '/': (_, response) => response.end() });
    const connect = `: </dev/tcp/127.0.0.1/${new URL(server.url).port}`;
    const release = `(${connect}) && echo open >$release/out || echo closed >$release/out`;
    project.configure({ sandbox: { network: true }, builds: [{ name: 'app', build: connect, release }] });
    const state = () => [made(project), project.json('builder/release/app/release.json').sandbox.network];
    expect(await project.run('--incremental')).toSucceed();
    expect(await project.run('why', '--offline')).toSucceed('app: up to date');
    expect(await project.run('--incremental', '--offline')).toSucceed('up to date');
    expect(await project.run('distclean')).toSucceed();
    expect(await project.run('--incremental', '--offline')).toSucceed('restored');
    expect(state()).toEqual(['open\n', true]);
    expect(await project.run('build')).toSucceed();
    expect(await project.run('release', '--offline')).toSucceed('has succeeded already');
    expect(state()).toEqual(['closed\n', true]);
    await server.close();
  });

  test('names a file that a script has closed to its owner', async ({ project }) => {
    project.write({ 'lib/file': '' });
    project.configure({
      sandbox: {},
      sources: [{ name: 'lib', url: 'lib' }],
      builds: [{ name: 'app', sources: ['lib'], build: 'install -m 111 /dev/null $release/tool' }],
    });
    expect(await runUnprivileged(project)).toFailWith('release/app/tool has mode 111', 'chmod u+rX');
    // As a killed run leaves it, after `chmod 0 /build`.
    project.sh('chmod 0 builder/isolated/app');
    expect(await runUnprivileged(project, 'status')).toSucceed('release failed');
  });

  test('is not blocked by the modes that a script leaves', async ({ project }) => {
    project.write({ 'lib/sub/file': '' });
    const withScript = (build) =>
      project.configure({
        sandbox: {},
        sources: [{ name: 'lib', url: 'lib' }],
        builds: [{ name: 'app', sources: ['lib'], build }],
      });
    const closed = 'mkdir $release/sub; chmod 0 $release/sub $release $lib/sub $lib /build/_release . ~ /tmp /build';
    for (const [end, next] of [
      ['true', '--incremental'],
      ['false', 'distclean'],
    ]) {
      withScript(`${closed}; ${end}`);
      await runUnprivileged(project, '--incremental');
      withScript('true');
      expect(await runUnprivileged(project, next)).toSucceed();
    }
    expect(project.exists('builder')).toBe(false);
  });

  test('leaves no process on a full disk', async ({ project }) => {
    configure(project, 'true');
    const script = `mkdir builder
      for size in $(seq 32 4 200); do
        mount -t tmpfs -o size=\${size}k disk builder
        "$@" >out 2>&1 && exit
        for try in $(seq 100); do umount builder 2>/dev/null && continue 2; sleep 0.05; done
        echo busy at $size; exit 1
      done; exit 1`;
    const args = ['-rmpf', '--mount-proc', 'bash', '-c', script, '-', process.execPath, COMMAND];
    expect(await project.spawn('unshare', args).done).toSucceed();
  });

  test.runIf(has('make', 'new-make'))('has job slots for whichever make a script finds', async ({ project }) => {
    const tools = join(REAL_SOURCES, 'new-make');
    // Each job waits for the other.
    const job = 'touch $@.on; for try in $$(seq 1500); do [ -e 1.on -a -e 2.on ] && exit; sleep 0.02; done; false';
    project.write({ Makefile: `all: 1 2\n1 2:\n\t${job}\n` });
    for (const [PATH, make] of [
      [`${tools}/bin:$PATH`, '/usr/bin/make'],
      [`${tools}/bin:$PATH`, 'make 201>&- 202>&-'],
      [undefined, `${tools}/bin/make`],
    ]) {
      configure(project, make, { mount: tools }, { files: ['Makefile'], environment: { PATH } });
      expect(await project.run('-j', '2')).toSucceed();
      expect(project.read('builder/logs/app.build.log')).not.toMatch(/jobserver|warning/);
    }
  });

  test.runIf(has('make', 'cc'))('links with -flto=auto without a complaint', async ({ project }) => {
    project.write({ 'a.c': 'int main(void) { return 0; }', Makefile: 'a:\n\t@gcc -flto=auto a.c -o a\n' });
    configure(project, 'make', {}, { files: ['Makefile', 'a.c'] });
    expect(await project.run('-j', '2')).toSucceed();
    expect(project.read('builder/logs/app.build.log')).toBe('');
  });
});
