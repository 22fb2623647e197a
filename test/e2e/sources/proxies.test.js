import net from 'node:net';
import { describe, expect } from 'vitest';
import { filesHolding, prepareLib } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, test } from '../../rig/project.js';

const PASSWORD = 'p@ss/w0rd';
const BASIC = `Basic ${btoa(`builder:${PASSWORD}`)}`;
const withLogin = (url) => url.replace('://', `://builder:${encodeURIComponent(PASSWORD)}@`);
const guarded = (body) => (request, response) =>
  request.headers.authorization === BASIC ? response.end(body) : response.writeHead(401).end();

function expectNoPassword(project, run) {
  for (const form of [PASSWORD, encodeURIComponent(PASSWORD), BASIC.slice(6)]) {
    expect(run.all).not.toContain(form);
    expect(filesHolding(project, form)).toEqual([]);
  }
}

describe('credentials', () => {
  test('those in a URL work, and show in no output, log, stamp or state', async ({ project }) => {
    const { url } = await serveHttp({ '/a.txt': guarded('one') });
    project.configure({
      sources: [{ name: 'lib', type: 'http', url: withLogin(`${url}/gone.txt`), mirror: withLogin(`${url}/a.txt`) }],
      builds: [{ name: 'app', sources: 'lib', release: '$writeVersions($release/REVISIONS.txt)' }],
    });
    expect(await project.run('lock')).toSucceed();
    expect(await project.run('distclean')).toSucceed();
    const run = await project.run('-d');
    expect(run).toSucceed('came from the mirror');
    expect(project.read('builder/release/app/REVISIONS.txt')).toContain(`URL:${url}/gone.txt\n`);
    expectNoPassword(project, run);
  });

  test('those in ~/.netrc work, also for a user that the URL names', async ({ project }) => {
    const { url } = await serveHttp({ '/a.txt': guarded('one') });
    expect(await prepareLib(project, { url: `${url}/a.txt` })).toFailWith('401', '~/.netrc');
    const entry = (user, password) => `machine 127.0.0.1\n  login ${user}\n  password "${password}"\n`;
    project.write({ [`${project.home}/.netrc`]: `# ours\n${entry('builder', PASSWORD)}` });
    const run = await project.run('prepare', '-d');
    expect(run).toSucceed();
    expectNoPassword(project, run);
    project.write({ [`${project.home}/.netrc`]: entry('other', 'wrong') + entry('builder', PASSWORD) });
    expect(await prepareLib(project, { url: `${url.replace('://', '://builder@')}/a.txt?again` })).toSucceed();
  });

  test.for(['the URL', '~/.netrc'])(
    'those of %s do not follow a redirect to another origin',
    async (at, { project }) => {
      const other = await serveHttp({ '/a.txt': 'one' });
      const to = (location) => (_, response) => response.writeHead(302, { location }).end();
      const home = await serveHttp({ '/a.txt': to('/moved'), '/moved': to(`${other.url}/a.txt`) });
      if (at === '~/.netrc')
        project.write({ [`${project.home}/.netrc`]: `machine 127.0.0.1 login builder password ${PASSWORD}` });
      const url = at === 'the URL' ? withLogin(home.url) : home.url;
      expect(await prepareLib(project, { url: `${url}/a.txt` })).toSucceed();
      const seen = [...home.requests, ...other.requests].map(({ headers }) => headers.authorization);
      expect(seen).toEqual([BASIC, BASIC, undefined]);
    },
  );
});

describe('http_proxy', () => {
  test('the proxy is asked for the whole URL, with its own credentials', async ({ project }) => {
    const { url, requests } = await serveHttp({});
    const proxy = await serveHttp({ [`${url}/a.txt`]: 'one' });
    const run = await prepareLib(project, { url: `${url}/a.txt` }, '-d', { env: { http_proxy: withLogin(proxy.url) } });
    expect(run).toSucceed();
    expect(proxy.requests[0].headers).toMatchObject({ host: new URL(url).host, 'proxy-authorization': BASIC });
    expect(requests).toEqual([]);
    expectNoPassword(project, run);
  });

  test.for([
    ['intranet.invalid, 127.0.0.1', 'direct'],
    ['127.0.0.0/8', 'direct'],
    ['*', 'direct'],
    ['127.0.0.1:1,27.0.0.1', 'by proxy'],
  ])('with no_proxy=%s the file comes %s', async ([no_proxy, way], { project }) => {
    const [{ url }, proxy] = [await serveHttp({ '*': 'direct' }), await serveHttp({ '*': 'by proxy' })];
    const env = { http_proxy: new URL(proxy.url).host, no_proxy };
    expect(await prepareLib(project, { url: `${url}/a.txt` }, { env })).toSucceed();
    expect(project.read('builder/src/lib/a.txt')).toBe(way);
  });
});

describe.skipIf(!has('openssl'))('https with a private CA', () => {
  function serveHttps(project, routes) {
    project.sh(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test \\
      -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out ca.pem`);
    return serveHttp(routes, { key: project.read('key.pem'), cert: project.read('ca.pem') });
  }

  /** It tunnels to the one server, for those who know the password. */
  async function serveTunnel({ server }) {
    const proxy = await serveHttp({});
    const asked = [];
    proxy.server.on('connect', (request, socket) => {
      asked.push(request.url);
      socket.on('error', () => {});
      if (request.headers['proxy-authorization'] !== BASIC) return socket.end('HTTP/1.1 407 Who are you\r\n\r\n');
      const upstream = net.connect(server.address().port, '127.0.0.1').on('error', () => socket.destroy());
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      return socket.pipe(upstream).pipe(socket);
    });
    return { url: proxy.url, asked };
  }

  test.for(['SSL_CERT_FILE', 'NODE_EXTRA_CA_CERTS'])('is refused until %s names it', async (name, { project }) => {
    const { url } = await serveHttps(project, { '/a.txt': 'one' });
    expect(await prepareLib(project, { url: `${url}/a.txt` })).toFailWith('certificate', 'SSL_CERT_FILE');
    expect(await project.run('prepare', { env: { [name]: project.path('ca.pem') } })).toSucceed();
  });

  test('a folder of certificates in SSL_CERT_DIR is trusted too', async ({ project }) => {
    const { url } = await serveHttps(project, { '/a.txt': 'one' });
    project.sh('mkdir certs; cp ca.pem certs; openssl rehash certs');
    const env = { SSL_CERT_DIR: project.path('certs') };
    expect(await prepareLib(project, { url: `${url}/a.txt` }, { env })).toSucceed();
  });

  test('https_proxy tunnels, and the server never sees its credentials', async ({ project }) => {
    const upstream = await serveHttps(project, { '/a.txt': 'one' });
    const proxy = await serveTunnel(upstream);
    const through = (https_proxy) => ({ env: { https_proxy, SSL_CERT_FILE: project.path('ca.pem') } });
    const refused = await prepareLib(project, { url: `${upstream.url}/a.txt` }, through(proxy.url));
    expect(refused).toFailWith('407', 'user:password@ in the proxy setting');
    expect(await project.run('prepare', through(withLogin(proxy.url)))).toSucceed();
    expect(proxy.asked.at(-1)).toBe(new URL(upstream.url).host);
    expect(upstream.requests.map(({ headers }) => headers['proxy-authorization'])).toEqual([undefined]);
  });
});
