import fs from 'node:fs';
import http from 'node:http';
import { describe, expect } from 'vitest';
import { filesHolding } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { BASIC, layerOf, LOGIN, serveOci } from '../../rig/oci-registry.js';
import { has, test } from '../../rig/project.js';

const { user, password, refreshToken } = LOGIN;
const auth = BASIC.slice('Basic '.length);
const withLogin = (url, secret = password) => url.replace('://', `://${user}:${encodeURIComponent(secret)}@`);

async function registryWith(project, options, name = 'team/tools:1') {
  const registry = await serveOci(project, options);
  const pushed = await registry.push(name, [layerOf({ a: 'one' })]);
  return { ...registry, pushed, image: `${registry.url}/${name}` };
}

function prepare(project, source, ...args) {
  project.sh('rm -rf builder');
  project.configure({ sources: [{ name: 'tools', type: 'oci', ...source }] });
  return project.run('prepare', '-d', ...args);
}

const docker = (project, config) => project.write({ [`${project.home}/.docker/config.json`]: JSON.stringify(config) });

/** A credential helper that knows one server, and the environment that finds it. */
function helper(project, server, answer) {
  project.write({
    '../bin/docker-credential-test': `#!/bin/sh
      [ "$1 $(cat)" = "get ${server}" ] || { echo credentials not found in native keychain; exit 1; }
      echo '${JSON.stringify(answer)}'`,
  });
  project.sh('chmod +x ../bin/*');
  return { env: { PATH: `${project.outside}/bin:${project.env.PATH}` } };
}

/** Passes a request on to a registry. */
const relayTo = (url) => (request, response) =>
  http.get(url + request.url.replace(/^http:\/\/[^/]+/, ''), { headers: request.headers }, (answer) =>
    answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
  );

describe.runIf(has('docker-registry', 'openssl'))('a registry', () => {
  describe.each(['basic', 'token'])('with a %s login', (login) => {
    test('takes it from the URL, netrc, config.json or a helper, and shows it nowhere', async ({ project }) => {
      const { image, host, tokens } = await registryWith(project, { login });
      const expectLoggedIn = async (source, ...args) => {
        const run = await prepare(project, source, ...args);
        expect(run).toSucceed();
        expect(project.tree('builder/build/tools')).toEqual({ a: 'one' });
        for (const secret of ['sesame', auth, ...(tokens?.issued ?? [])]) {
          expect(run.all).not.toContain(secret);
          expect(filesHolding(project, secret)).toEqual([]);
        }
      };
      expect(await prepare(project, { url: image })).toFailWith('401', `docker login ${host}`);
      const wrong = await prepare(project, { url: withLogin(image, 'wrong-word') });
      expect(wrong).toFailWith('the login was refused');
      expect(wrong.all).not.toContain('wrong-word');
      await expectLoggedIn({ url: withLogin(image) });
      project.write({ '../netrc': `machine 127.0.0.1 login ${user} password "${password}"` });
      await expectLoggedIn({ url: image }, { env: { NETRC: project.path('../netrc') } });
      project.write({ '../docker/config.json': JSON.stringify({ auths: { [`http://${host}/v1/`]: { auth } } }) });
      await expectLoggedIn({ url: image }, { env: { DOCKER_CONFIG: project.path('../docker') } });
      const found = helper(project, host, { Username: user, Secret: password });
      docker(project, { credsStore: 'test' });
      await expectLoggedIn({ url: image }, found);
      docker(project, { credsStore: 'absent', credHelpers: { [host]: 'test' } });
      await expectLoggedIn({ url: image }, found);
      docker(project, { auths: { '127.0.0.1:1': { auth }, '127.0.0.1': { auth } } });
      expect(await prepare(project, { url: image })).toFailWith('401');
    });

    test("does not pass it to the store that holds its layers, or to that store's token server", async ({
      project,
    }) => {
      const store = await serveHttp({});
      const { image, storage } = await registryWith(project, { login, redirectTo: store.url });
      store.routes['*'] = (request, response) => response.end(fs.readFileSync(storage + request.url));
      project.write({ [`${project.home}/.netrc`]: `machine 127.0.0.1 login ${user} password "${password}"` });
      const source = { url: withLogin(image), header: 'X-Gateway: gateway-key' };
      expect(await prepare(project, source)).toSucceed();
      store.routes['*'] = (_, response) =>
        response.writeHead(401, { 'www-authenticate': `Bearer realm="${store.url}/token"` }).end();
      expect(await prepare(project, source)).toFailWith('a login does not follow a redirect');
      expect(store.requests.map(({ headers }) => headers.authorization ?? headers['x-gateway'])).toEqual(
        Array(4).fill(undefined),
      );
    });
  });

  test('takes a refresh token, or a token in a <header>', async ({ project }) => {
    const { image, host, tokens } = await registryWith(project, { login: 'token' });
    const header = `Authorization: Bearer ${tokens.tokenFor('team/tools', ['pull'])}`;
    expect(await prepare(project, { url: image, header })).toSucceed();
    expect(await prepare(project, { url: image, header: `${header}x` })).toFailWith('refused the <header>');
    expect(tokens.requests).toEqual([]);
    docker(project, { auths: { [host]: { identitytoken: refreshToken } } });
    expect(await prepare(project, { url: image })).toSucceed();
    docker(project, { credsStore: 'test' });
    const found = helper(project, host, { Username: '<token>', Secret: refreshToken });
    expect(await prepare(project, { url: image }, found)).toSucceed();
    expect(tokens.requests.map(({ url }) => url)).toEqual(['/token', '/token']);
  });

  test('gives a public image without a login, even if a helper is missing', async ({ project }) => {
    const { image } = await registryWith(project, { login: 'token' }, 'public/tools:1');
    project.write({ [`${project.home}/.netrc`]: 'default login anonymous password guest' });
    docker(project, { credsStore: 'test' });
    expect(await prepare(project, { url: image })).toSucceed('docker-credential-test is not installed');
    const quiet = await prepare(project, { url: image }, helper(project, 'another', {}));
    expect(quiet).toSucceed();
    expect(quiet.all).not.toContain('no login');
    project.write({ [`${project.home}/.docker/config.json`]: '{ "auths":' });
    expect(await prepare(project, { url: image })).toFailWith('config.json is not a JSON object');
  });

  test('is asked again after a token runs out, a busy answer, a broken connection and a stalled layer', async ({
    project,
  }) => {
    const { url, tokens, pushed, fileOf } = await registryWith(project, { login: 'token' });
    const layer = fs.readFileSync(fileOf(pushed.layers[0]));
    const etag = `"${pushed.layers[0].digest}"`;
    const faults = [
      (request, response) => relayTo(url)({ url: request.url, headers: {} }, response),
      (_, response) => response.writeHead(503).end(),
      (_, response) => response.destroy(),
      (_, response) => response.writeHead(200, { 'content-length': layer.length, etag }).write(layer.subarray(0, 20)),
    ];
    const front = await serveHttp({
      [`/v2/team/tools/blobs/${pushed.layers[0].digest}`]: (...args) => (faults.shift() ?? relayTo(url))(...args),
      '*': relayTo(url),
    });
    const run = await prepare(project, { url: withLogin(`${front.url}/team/tools:1`) }, '--timeout', '3');
    expect(run).toSucceed('answered 503', 'sent nothing for 3', 'the connection broke');
    expect(tokens.issued).toHaveLength(2);
    expect(front.requests.at(-1).headers.range).toBe('bytes=20-');
  });

  test('is reached through a proxy, as its token server is', async ({ project }) => {
    const { image, url, tokens } = await registryWith(project, { login: 'token' });
    const proxy = await serveHttp({
      '*': (request, response) => relayTo(request.url.startsWith(`${url}/`) ? url : tokens.url)(request, response),
    });
    expect(await prepare(project, { url: withLogin(image) }, { env: { http_proxy: proxy.url } })).toSucceed();
    const steps = proxy.requests.map((request) => /token|manifests|blobs/.exec(request.url)[0]);
    expect(steps).toEqual(['manifests', 'token', 'manifests', 'blobs', 'blobs']);
  });

  test('is reached by TLS if its name has no scheme, and then needs a token server with TLS', async ({ project }) => {
    project.sh(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test \\
      -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem 2>&1`);
    const [open, closed] = [await registryWith(project), await registryWith(project, { login: 'token' })];
    const front = await serveHttp(
      { '*': relayTo(open.url) },
      { key: project.read('key.pem'), cert: project.read('cert.pem') },
    );
    const [url, env] = [`${front.url}/team/tools:1`, { SSL_CERT_FILE: project.path('cert.pem') }];
    expect(await prepare(project, { url: url.replace('https://', '') })).toFailWith('SSL_CERT_FILE');
    expect(await prepare(project, { url: url.replace('https://', '') }, { env })).toSucceed();
    expect(await project.run('retrieve')).toSucceed('stays at');
    front.routes['*'] = relayTo(closed.url);
    expect(await prepare(project, { url: withLogin(url) }, { env })).toFailWith('has no TLS');
    expect(closed.tokens.requests).toEqual([]);
  });

  test('that lists its tags in pages is read to the end', async ({ project }) => {
    const { url } = await registryWith(project);
    const list = '/v2/team/tools/tags/list';
    const front = await serveHttp({
      [list]: (_, response) => response.writeHead(200, { link: `<${list}?last=2>; rel="next"` }).end('{"tags":["2"]}'),
      [`${list}?last=2`]: '{"tags":["3"]}',
      '*': relayTo(url),
    });
    project.configure({ sources: [{ name: 'tools', type: 'oci', url: `${front.url}/team/tools:1` }] });
    expect(await project.run('outdated')).toSucceed(/3.* 2/);
    front.routes[list] = (_, response) => response.writeHead(403).end();
    expect(await project.run('outdated')).toSucceed('the registry lists no others');
  });
});
