import http from 'node:http';
import { describe, expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { BASIC, layerOf, LOGIN, serveOci } from '../../rig/oci-registry.js';
import { has, test } from '../../rig/project.js';

const auth = BASIC.slice('Basic '.length);
const wrong = btoa('builder:stale');
const store = (project, file, config) => project.write({ [`${project.home}/${file}`]: JSON.stringify(config) });

function prepare(project, url, env) {
  project.sh('rm -rf builder');
  project.configure({
    sources: [{ name: 'tools', type: 'oci', url }],
    builds: [{ name: 'app', sources: 'tools', release: 'true' }],
  });
  return project.run({ env });
}

/** A proxy that connects to nothing outside. It answers for any host itself, with the registry on loopback. */
async function serveProxy(project, registry) {
  project.sh(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test -keyout ../key.pem \\
    -addext subjectAltName=DNS:registry-1.docker.io,DNS:registry.example.invalid -out ../ca.pem 2>&1`);
  const relay = (request, response) =>
    http.get(registry.url + request.url.replace(/^http:\/\/[^/]+/, ''), { headers: request.headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
  const secure = await serveHttp({ '*': relay }, { key: project.read('../key.pem'), cert: project.read('../ca.pem') });
  const proxy = await serveHttp({ '*': relay });
  const asked = new Set();
  proxy.server.on('connect', (request, socket) => {
    asked.add(request.url);
    socket.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n');
    secure.server.emit('connection', socket);
  });
  return { asked, env: { https_proxy: proxy.url, http_proxy: proxy.url, SSL_CERT_FILE: project.path('../ca.pem') } };
}

async function behindProxy(project) {
  const registry = await serveOci(project, { login: 'basic' });
  const { digest } = await registry.push('library/debian:12', [layerOf({ a: 'official' })]);
  await registry.push('team/tools:1', [layerOf({ a: 'team' })]);
  return { digest, ...(await serveProxy(project, registry)) };
}

describe.runIf(has('docker-registry', 'openssl'))('a registry', () => {
  test("is Docker Hub by Docker's rules, with the login that Docker stores", async ({ project }) => {
    const { digest, asked, env } = await behindProxy(project);
    expect(await prepare(project, 'debian:12', env)).toFailWith('docker login docker.io');
    store(project, '.docker/config.json', { auths: { 'https://index.docker.io/v1/': { auth } } });
    for (const name of [
      'team/tools:1',
      'index.docker.io/debian:12',
      'docker.io/library/debian:12',
      `debian@${digest}`,
      'debian:12',
    ]) {
      expect(await prepare(project, name, env)).toSucceed();
      expect(project.read('builder/build/tools/a')).toBe(name.startsWith('team') ? 'team' : 'official');
    }
    expect(project.sh('cat builder/release/app/*.json')).toMatch(
      /repository_url=docker\.io(\/|%2F)library(\/|%2F)debian/,
    );

    project.write({
      '../bin/docker-credential-test': `#!/bin/sh\n[ "$(cat)" = https://index.docker.io/v1/ ] && echo '${JSON.stringify({ Username: LOGIN.user, Secret: LOGIN.password })}'`,
    });
    project.sh('chmod +x ../bin/*');
    store(project, '.docker/config.json', { credsStore: 'test' });
    expect(
      await prepare(project, 'debian:12', { ...env, PATH: `${project.outside}/bin:${project.env.PATH}` }),
    ).toSucceed();
    store(project, '.docker/config.json', {});
    store(project, '.config/containers/auth.json', { auths: { 'docker.io': { auth } } });
    expect(await prepare(project, 'debian:12', env)).toSucceed();
    expect([...asked]).toEqual(['registry-1.docker.io:443']);
  });

  test("gets a login that is stored with its scheme's default port, and no other port's", async ({ project }) => {
    const { env } = await behindProxy(project);
    store(project, '.docker/config.json', { auths: { 'registry.example.invalid:443': { auth } } });
    for (const host of ['registry.example.invalid', 'registry.example.invalid:443'])
      expect(await prepare(project, `${host}/team/tools:1`, env)).toSucceed();
    expect(await prepare(project, 'http://registry.example.invalid/team/tools:1', env)).toFailWith('give a login');
  });

  test.runIf(has('skopeo'))('gets the login that skopeo has stored for its namespace', async ({ project }) => {
    const registry = await serveOci(project, { login: 'basic' });
    for (const name of ['team/tools:1', 'teams/tools:1']) await registry.push(name, [layerOf({ a: 'one' })]);
    const env = { XDG_RUNTIME_DIR: `${project.outside}/run` };
    const login = ['login', '--tls-verify=false', '-u', LOGIN.user, '-p', LOGIN.password, `${registry.host}/team`];
    project.sh('mkdir "$XDG_RUNTIME_DIR"', env);
    expect(await project.spawn('skopeo', login, { env }).done).toSucceed();
    expect(await prepare(project, `${registry.url}/team/tools:1`, env)).toSucceed();
    expect(await prepare(project, `${registry.url}/teams/tools:1`, env)).toFailWith('give a login', 'podman login');
    store(project, 'ci.json', { auths: { [registry.host]: { auth: wrong }, [`${registry.host}/teams`]: { auth } } });
    const named = { REGISTRY_AUTH_FILE: `${project.home}/ci.json` };
    expect(await prepare(project, `${registry.url}/teams/tools:1`, named)).toSucceed();
    expect(await prepare(project, `${registry.url}/team/tools:1`, named)).toFailWith('was refused', 'ci.json');
  });

  test('that redirects to another gives its public images, and no login follows', async ({ project }) => {
    const registry = await serveOci(project, { login: 'token' });
    for (const name of ['public/tools:1', 'team/tools:1']) await registry.push(name, [layerOf({ a: 'one' })]);
    const front = await serveHttp({
      '*': ({ url }, response) =>
        response.writeHead(307, { location: registry.url + url.replace('/open/', '/public/') }).end(),
    });
    const url = front.url.replace('://', `://${LOGIN.user}:${encodeURIComponent(LOGIN.password)}@`);
    expect(await prepare(project, `${url}/open/tools:1`)).toSucceed();
    expect(registry.tokens.requests).toHaveLength(1);
    expect(await prepare(project, `${url}/team/tools:1`)).toFailWith('name that registry in <url>');
    expect(registry.tokens.requests.filter(({ headers }) => headers.authorization)).toEqual([]);
  });

  test('without TLS gets a hint', async ({ project }) => {
    const { host } = await serveOci(project);
    expect(await prepare(project, `${host}/tools:1`)).toFailWith('does not speak TLS', 'http://');
  });
});

test('a registry behind a redirect cannot have a token fetched with the <header> of the first', async ({ project }) => {
  const front = await serveHttp({ '/token': '{"token":"anyone"}' });
  const other = await serveHttp({
    '*': (_, response) => response.writeHead(401, { 'www-authenticate': `Bearer realm="${front.url}/token"` }).end(),
  });
  front.routes['*'] = ({ url }, response) => response.writeHead(307, { location: other.url + url }).end();
  project.configure({
    sources: [{ name: 'tools', type: 'oci', url: `${front.url}/tools:1`, header: `Authorization: ${BASIC}` }],
  });
  expect(await project.run('retrieve')).toFailWith('a login does not follow');
  expect(front.requests.map(({ headers }) => headers.authorization)).toEqual([BASIC, undefined]);
});

test.for([401, 403, 404, 429])("a registry's own reason for status %i is shown", async (status, { project }) => {
  const { url } = await serveHttp({
    '*': ({ headers: { authorization } }, response) =>
      response
        .writeHead(authorization ? status : 401, { 'www-authenticate': 'Basic realm="r"', 'retry-after': '3600' })
        .end(JSON.stringify({ errors: [{ code: 'DENIED', message: `${authorization}\x1b ran out at noon` }] })),
  });
  store(project, '.docker/config.json', { auths: { [new URL(url).host]: { auth } } });
  const run = await prepare(project, `${url}/tools:1`);
  expect(run).toFailWith('Basic ***  ran out at noon', status < 404 ? 'config.json with `docker login' : '');
});
