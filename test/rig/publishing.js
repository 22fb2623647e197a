import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { onTestFinished } from 'vitest';
import { LOGIN } from './oci-registry.js';
import { serveApache, serveNginx } from './web-servers.js';

/** Takes uploads by PUT, and with `login` asks for `LOGIN`. It makes a folder only on MKCOL. */
export async function nginxDav(project, { login, directives = 'client_max_body_size 0;' } = {}) {
  const users = `${project.outside}/nginx-users`;
  fs.writeFileSync(users, `${LOGIN.user}:{PLAIN}${LOGIN.password}\n`);
  const auth = login ? `auth_basic files; auth_basic_user_file ${users};` : '';
  return serveNginx(project, { directives: `dav_methods PUT MKCOL; ${auth} ${directives}` });
}

/** The same, with a Digest login. */
export const apacheDav = (project, { login } = {}) => serveApache(project, { isDav: true, digest: login && LOGIN });

/**
 * Passes connections on to a server on loopback. `sent` has the start of each request. After `breakAfter(bytes, then)`
 * it drops every connection once that many more bytes have passed, either way, and calls `then`.
 */
export async function relayTo(url) {
  const [open, sent] = [new Set(), []];
  let [passed, limit, onBreak] = [0, Infinity];
  const server = net.createServer((client) => {
    const upstream = net.connect(Number(new URL(url).port), '127.0.0.1');
    client.once('data', (chunk) => sent.push(chunk.toString('latin1').split(' HTTP/')[0]));
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      open.add(from);
      from.on('error', () => {}).on('close', () => open.delete(from) && to.end());
      from.on('data', (chunk) => {
        if ((passed += chunk.length) < limit) return to.write(chunk);
        limit = Infinity;
        onBreak?.();
        for (const socket of open) socket.destroy();
        return undefined;
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const host = `127.0.0.1:${server.address().port}`;
  const breakAfter = (bytes, then) => ([limit, onBreak] = [passed + bytes, then]);
  return { host, url: `http://${host}`, sent, breakAfter };
}

/** Bash that writes bytes which do not compress, and depend only on `seed`. */
export const noise = (seed, size) =>
  `head -c ${size} /dev/zero | openssl enc -aes-128-ctr -nosalt -pbkdf2 -pass pass:${seed}`;

/** Packs an image of one layer that holds a folder, as umoci and skopeo write it. */
export function packImage(project, folder, file, settings = '') {
  project.sh(
    `work=$(mktemp -d "$OUTSIDE/image.XXXXXX")
     umoci init --layout "$work/layout"
     umoci new --image "$work/layout:image"
     umoci insert --rootless --image "$work/layout:image" "$FOLDER" /
     umoci config --image "$work/layout:image" ${settings}
     skopeo copy -q "oci:$work/layout:image" "oci-archive:$FILE"`,
    { OUTSIDE: project.outside, FOLDER: folder, FILE: file },
  );
}
