import { createHash, randomUUID, sign, X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import { tarOf } from './archives.js';
import { startDaemon } from './daemon.js';
import { serveHttp } from './http-server.js';
import { sha256 } from './project.js';

export const LOGIN = { user: 'builder', password: 'open sesame', refreshToken: 'a-refresh-token' };
export const BASIC = `Basic ${btoa(`${LOGIN.user}:${LOGIN.password}`)}`;
/** bcrypt of the password, the only hash that the registry reads. */
const HASH = '$2b$04$k0z5DM87/dUPiuzhGVspkeJ6MHfYQTAIU/v5UsqtCBR2OpHVlT1.2';

export const ARCHITECTURE = { x64: 'amd64' }[process.arch] ?? process.arch;

const TYPES = {
  oci: {
    index: 'application/vnd.oci.image.index.v1+json',
    manifest: 'application/vnd.oci.image.manifest.v1+json',
    config: 'application/vnd.oci.image.config.v1+json',
    layer: 'application/vnd.oci.image.layer.v1.tar',
  },
  docker: {
    index: 'application/vnd.docker.distribution.manifest.list.v2+json',
    manifest: 'application/vnd.docker.distribution.manifest.v2+json',
    config: 'application/vnd.docker.container.image.v1+json',
    layer: 'application/vnd.docker.image.rootfs.diff.tar',
  },
};

/** Signs tokens as Docker's token specification says. Anyone may pull what is under `public/`. */
async function serveTokens(project, folder) {
  project.sh(
    `cd "$folder"; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=tokens \\
      -keyout key.pem -out cert.pem 2>&1`,
    { folder },
  );
  const x5c = [new X509Certificate(fs.readFileSync(join(folder, 'cert.pem'))).raw.toString('base64')];
  const tokenFor = (name, actions) => {
    const now = Math.floor(Date.now() / 1000);
    const times = { iat: now, nbf: now - 60, exp: now + 3600 };
    const claims = { iss: 'tokens', aud: 'registry', jti: randomUUID(), ...times };
    const signed = [
      { typ: 'JWT', alg: 'ES256', x5c },
      { ...claims, access: [{ type: 'repository', name, actions }] },
    ]
      .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
      .join('.');
    const key = { key: fs.readFileSync(join(folder, 'key.pem')), dsaEncoding: 'ieee-p1363' };
    return `${signed}.${sign('sha256', Buffer.from(signed), key).toString('base64url')}`;
  };
  const issued = [];
  const server = await serveHttp({
    '/token': async (request, response) => {
      const isPost = request.method === 'POST';
      const asked = new URLSearchParams(isPost ? await text(request) : request.url.split('?')[1]);
      const given = isPost ? asked.get(asked.get('grant_type')) : request.headers.authorization;
      if (asked.get('service') !== 'registry') return response.writeHead(400).end();
      if (given !== undefined && given !== (isPost ? LOGIN.refreshToken : BASIC)) return response.writeHead(401).end();
      const [, name, actions] = asked.get('scope').split(':');
      issued.push(tokenFor(name, given || name.startsWith('public/') ? actions.split(',') : []));
      return response.end(JSON.stringify({ [isPost ? 'access_token' : 'token']: issued.at(-1) }));
    },
  });
  return { ...server, tokenFor, issued };
}

/**
 * Debian's docker-registry on loopback. `login` is `basic` or `token`. With `redirectTo`, a URL, it sends requests
 * for blobs there, as it would to an object store; that server should serve the folder `storage`.
 */
export async function serveOci(project, { login, redirectTo } = {}) {
  const folder = fs.mkdtempSync(join(project.outside, 'registry-'));
  const storage = join(folder, 'storage');
  const tokens = login === 'token' ? await serveTokens(project, folder) : undefined;
  fs.writeFileSync(join(folder, 'htpasswd'), `${LOGIN.user}:${HASH}\n`);
  const auth = {
    basic: { htpasswd: { realm: 'registry', path: join(folder, 'htpasswd') } },
    token: {
      token: {
        realm: `${tokens?.url}/token`,
        service: 'registry',
        issuer: 'tokens',
        rootcertbundle: join(folder, 'cert.pem'),
      },
    },
  }[login];
  const { port, close } = await startDaemon(project, 'docker-registry', (free) => {
    const config = {
      version: '0.1',
      log: { level: 'error', accesslog: { disabled: true } },
      storage: { filesystem: { rootdirectory: storage } },
      http: { addr: `127.0.0.1:${free}` },
      middleware: redirectTo && { storage: [{ name: 'redirect', options: { baseurl: redirectTo } }] },
      auth,
    };
    fs.writeFileSync(join(folder, 'config.yml'), JSON.stringify(config));
    return ['serve', join(folder, 'config.yml')];
  });
  const url = `http://127.0.0.1:${port}`;

  async function send(name, method, to, body, type = 'application/octet-stream') {
    const authorization = tokens ? `Bearer ${tokens.tokenFor(name, ['pull', 'push'])}` : BASIC;
    const headers = { authorization, 'content-type': type };
    const response = await fetch(new URL(to, `${url}/v2/${name}/`), { method, body, headers, duplex: 'half' });
    const answer = await response.text();
    if (!response.ok) throw new Error(`${method} ${to}: ${response.status} ${answer}`);
    return response;
  }

  /** `content` is bytes, or the path of a file. */
  async function pushBlob(name, content, mediaType) {
    const isFile = typeof content === 'string';
    const hash = createHash('sha256');
    await pipeline(isFile ? fs.createReadStream(content) : [content], hash);
    const digest = `sha256:${hash.digest('hex')}`;
    const upload = (await send(name, 'POST', 'blobs/uploads/')).headers.get('location');
    await send(name, 'PUT', `${upload}&digest=${digest}`, isFile ? fs.createReadStream(content) : content);
    return { mediaType, digest, size: isFile ? fs.statSync(content).size : content.length };
  }

  async function pushDocument(name, tag, document) {
    const bytes = Buffer.from(JSON.stringify({ schemaVersion: 2, ...document }));
    const digest = `sha256:${sha256(bytes)}`;
    await send(name, 'PUT', `manifests/${tag ?? digest}`, bytes, document.mediaType);
    return { mediaType: document.mediaType, digest, size: bytes.length };
  }

  /**
   * Pushes an image as `name` or `name:tag`, and returns its descriptor with its `layers`. A layer is the path of a
   * plain tarball, a list of members for `tarOf`, a tar's bytes, or `{ tar, packed, mediaType }`.
   */
  async function push(
    reference,
    layers,
    { format = 'oci', architecture = ARCHITECTURE, variant, configType, env } = {},
  ) {
    const [[name, tag], types] = [reference.split(':'), TYPES[format]];
    const [pushed, diffIds] = [[], []];
    for (const layer of layers) {
      const tar = Array.isArray(layer) ? tarOf(layer) : (layer.tar ?? layer);
      const isFile = typeof tar === 'string';
      const mediaType = layer.mediaType ?? types.layer + (isFile ? '' : format === 'oci' ? '+gzip' : '.gzip');
      pushed.push(await pushBlob(name, isFile ? tar : (layer.packed ?? gzipSync(tar)), mediaType));
      diffIds.push(isFile ? pushed.at(-1).digest : `sha256:${sha256(tar)}`);
    }
    const platform = { os: 'linux', architecture, variant };
    const settings = JSON.stringify({
      ...platform,
      config: { Env: env },
      rootfs: { type: 'layers', diff_ids: diffIds },
    });
    const config = await pushBlob(name, Buffer.from(settings), configType ?? types.config);
    const manifest = await pushDocument(name, tag, { mediaType: types.manifest, config, layers: pushed });
    return { ...manifest, platform, config, layers: pushed };
  }

  /** `images` are what `push` has returned. */
  function pushIndex(reference, images, { format = 'oci' } = {}) {
    const [name, tag] = reference.split(':');
    const manifests = images.map(({ mediaType, digest, size, platform }) => ({ mediaType, digest, size, platform }));
    return pushDocument(name, tag, { mediaType: TYPES[format].index, manifests });
  }

  const fileOf = ({ digest }) =>
    join(storage, 'docker/registry/v2/blobs/sha256', digest.slice(7, 9), digest.slice(7), 'data');
  return { url, host: `127.0.0.1:${port}`, storage, tokens, push, pushIndex, fileOf, close };
}

/** The members of a layer that holds these files. */
export const layerOf = (files) => Object.entries(files).map(([path, content]) => ({ path, content }));
