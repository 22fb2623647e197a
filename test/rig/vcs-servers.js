// The servers that git and svn reach besides their own daemons: Apache, sshd, an LFS store, and a bad line to any of them.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { startDaemon } from './daemon.js';
import { serveHttp } from './http-server.js';

/**
 * Apache with mod_dav_svn at `/repo`, and the files of `folder` at `/files`. `login` guards `/repo`, `tls` makes it
 * https under a certificate of its own, and `extra` is more of its config.
 */
export async function serveWithApache(project, { repository, folder, login, tls, extra = '' }) {
  const root = fs.mkdtempSync(join(project.outside, 'apache-'));
  const certificate = join(root, 'certificate.pem');
  if (tls) {
    const subject = '-subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1';
    const key = '-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout "$root/key.pem"';
    project.sh(`openssl req -x509 ${key} ${subject} -out "$certificate" 2>&1`, { root, certificate });
  }
  if (login) project.sh('echo "$user:$(openssl passwd -apr1 "$password")" > "$root/users"', { ...login, root });
  const modules = 'mpm_prefork authn_core authn_file auth_basic authz_core authz_user alias dav dav_svn ssl'.split(' ');
  const guard = `AuthType Basic\nAuthName test\nAuthUserFile ${root}/users\nRequire valid-user`;
  const lines = [
    ...modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`),
    `ServerName 127.0.0.1\nServerRoot ${root}\nDefaultRuntimeDir ${root}\nPidFile pid\nErrorLog errors`,
    // Apache will not serve as root, so the test's folders are opened to the user that it becomes.
    process.getuid() === 0 ? 'User #65534\nGroup #65534' : '',
    tls ? `SSLEngine on\nSSLCertificateFile ${certificate}\nSSLCertificateKeyFile key.pem` : '',
    repository ? `<Location /repo>\nDAV svn\nSVNPath ${repository}\n${login ? guard : ''}\n</Location>` : '',
    folder ? `Alias /files ${folder}` : '',
    extra,
  ];
  project.write({ [join(root, 'httpd.conf')]: `${lines.join('\n')}\n` });
  project.sh('chmod -R a+rX "$outside"', { outside: project.outside });
  const args = (free) => ['-DFOREGROUND', '-f', join(root, 'httpd.conf'), '-c', `Listen 127.0.0.1:${free}`];
  const { port } = await startDaemon(project, '/usr/sbin/apache2', args);
  return { url: `http${tls ? 's' : ''}://127.0.0.1:${port}`, certificate };
}

/** sshd for the current user, as the host `upstream`. The project's `ssh` has the key to it, but not its host key. */
export async function serveSsh(project) {
  const root = fs.mkdtempSync(join(project.outside, 'ssh-'));
  project.sh('cd "$root"; for key in host user other; do ssh-keygen -q -t ed25519 -N "" -f $key; done', { root });
  if (process.getuid() === 0) fs.mkdirSync('/run/sshd', { recursive: true });
  const settings = [`AuthorizedKeysFile=${root}/user.pub`, 'StrictModes=no', 'PidFile=none', 'PermitUserRC=no'];
  const args = ['-D', '-e', '-f', '/dev/null', '-h', join(root, 'host'), ...settings.map((each) => `-o${each}`)];
  const { port } = await startDaemon(project, '/usr/sbin/sshd', (free) => [
    ...args,
    `-oListenAddress=127.0.0.1:${free}`,
  ]);
  // ssh finds ~/.ssh through the password file and not through HOME, so it is given a config of its own.
  project.write({
    [join(root, 'config')]: `HostName 127.0.0.1\nPort ${port}\nIdentityFile ${root}/user\nIdentitiesOnly yes
      UserKnownHostsFile ${root}/known\nGlobalKnownHostsFile /dev/null\nKexAlgorithms curve25519-sha256\n`,
    [join(root, 'bin/ssh')]: `#!/bin/sh\nexec ${project.sh('command -v ssh').trim()} -F ${root}/config "$@"\n`,
  });
  fs.chmodSync(join(root, 'bin/ssh'), 0o755);
  project.env.PATH = `${root}/bin:${project.env.PATH}`;
  const know = (key) =>
    project.write({ [join(root, 'known')]: `[127.0.0.1]:${port} ${project.read(join(root, `${key}.pub`))}` });
  return { host: `${userInfo().username}@upstream`, trust: () => know('host'), trustAnother: () => know('other') };
}

/** Answers the batch API of Git LFS from the objects of a repository. `sent` lists those that were downloaded. */
export function lfsRoutes(repository) {
  const lfs = {
    sent: [],
    isLfs: ({ url }) => url.includes('/info/lfs/'),
    send: (response, bytes) => response.end(bytes),
  };
  const fileOf = (oid) => join(repository, '.git/lfs/objects', oid.slice(0, 2), oid.slice(2, 4), oid);
  lfs.answer = async (request, response) => {
    const { url, headers } = request;
    if (!url.endsWith('/batch')) {
      lfs.sent.push(url.slice(-64));
      return lfs.send(response, fs.readFileSync(fileOf(url.slice(-64))));
    }
    const objects = (await json(request)).objects.map(({ oid, size }) =>
      fs.existsSync(fileOf(oid))
        ? { oid, size, actions: { download: { href: `http://${headers.host}${url.replace(/batch$/, oid)}` } } }
        : { oid, size, error: { code: 404, message: 'Object does not exist' } },
    );
    return response.writeHead(200, { 'content-type': 'application/vnd.git-lfs+json' }).end(JSON.stringify({ objects }));
  };
  return lfs;
}

/** A server that only redirects, keeping the path. */
export const serveRedirect = (to) =>
  serveHttp({ '*': (request, response) => response.writeHead(301, { location: to + request.url }).end() });

/** The same URL through a line that passes `bytesPerTick` every 50 ms, and nothing after `stallAfter` bytes. */
export async function overBadLine(url, { bytesPerTick = Infinity, stallAfter = Infinity }) {
  const { port } = new URL(url);
  const sockets = [];
  const server = net.createServer(async (client) => {
    const upstream = net.connect(Number(port), '127.0.0.1');
    for (const socket of [client, upstream]) sockets.push(socket.on('error', () => {}));
    client.pipe(upstream);
    let passed = 0;
    try {
      for await (const chunk of upstream) {
        for (let at = 0; at < chunk.length && passed < stallAfter; at += bytesPerTick) {
          const part = chunk.subarray(at, at + Math.min(bytesPerTick, stallAfter - passed));
          client.write(part);
          passed += part.length;
          if (part.length === bytesPerTick) await sleep(50);
        }
      }
    } catch {
      // The client or the test has ended.
    }
    if (passed < stallAfter) client.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return url.replace(`:${port}`, `:${server.address().port}`);
}
