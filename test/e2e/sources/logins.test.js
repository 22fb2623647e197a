import { createHash } from 'node:crypto';
import { describe, expect } from 'vitest';
import { filesHolding, prepareLib, RELEASE_TREE, releaseIn } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, test } from '../../rig/project.js';

const answer =
  (status, headers, body = '') =>
  (_, response) =>
    response.writeHead(status, headers).end(body);
const asksFor = (challenge) => (request, response) =>
  request.headers.authorization
    ? response.end('one')
    : answer(401, { 'www-authenticate': challenge })(request, response);
const sent = ({ requests }, header) => requests.map(({ headers }) => headers[header]);
const writeNetrc = (project, text) => project.write({ [`${project.home}/.netrc`]: text });

describe('~/.netrc', () => {
  test
    .skipIf(!has('wget'))
    .for([
      'machine 127.0.0.1 login ci password sesame # password expires in May',
      '# machine 127.0.0.1 login old password old\r\nmachine 127.0.0.1\r\n\tlogin ci\r\n\tpassword a#b\r\n',
      'machine 127.0.0.1 login ci password "two words \\" # more"',
      'machine 127.0.0.1 login ci password a\\ b\\\\c"d',
      'machine other login x password macdef\nmachine 127.0.0.1 account password login default password machine',
      'machine other login x\nmacdef init\nmachine 127.0.0.1 login no password no\n \nmachine 127.0.0.1 login ci password yes',
      'machine 127.0.0.1\nmachine 127.0.0.1 login ci password second',
    ])('%j gives the login that wget sends', async (netrc, { project }) => {
    const server = await serveHttp({ '*': asksFor('Basic realm="r"') });
    writeNetrc(project, netrc);
    expect((await project.spawn('wget', ['-qO-', `${server.url}/a.txt`]).done).stdout).toBe('one');
    const expected = sent(server, 'authorization').at(-1);
    expect(await prepareLib(project, { url: `${server.url}/a.txt` })).toSucceed();
    expect(sent(server, 'authorization').at(-1)).toBe(expected);
  });

  test('the default entry goes only to the server of the URL, and only once it asks', async ({ project }) => {
    const other = await serveHttp({ '*': asksFor('Basic realm="r"') });
    const home = await serveHttp({
      '/open.txt': 'one',
      '/closed.txt': asksFor('Basic realm="r"'),
      '/token.txt': asksFor('Bearer realm="r"'),
      '/away.txt': answer(302, { location: `${other.url}/a.txt` }),
    });
    writeNetrc(project, 'default login me password mine');
    expect(await prepareLib(project, { url: `${home.url}/open.txt` })).toSucceed();
    expect(await prepareLib(project, { url: `${home.url}/token.txt` })).toFailWith('asks for Bearer');
    expect(await prepareLib(project, { url: `${home.url}/away.txt` })).toFailWith('does not follow a redirect');
    expect(await prepareLib(project, { url: `${home.url}/closed.txt` })).toSucceed();
    expect(sent(home, 'authorization')).toEqual([...Array(4), `Basic ${btoa('me:mine')}`]);
    expect(sent(other, 'authorization')).toEqual([undefined]);
  });
});

describe('a challenge', () => {
  const withLogin = (url) => ({ url: `${url.replace('://', '://ci:sesame@')}/a.txt` });

  test('of several, the strongest Digest is answered, and again when its nonce is stale', async ({ project }) => {
    const hash = (text) => createHash('sha256').update(text).digest('hex');
    const { url } = await serveHttp({
      '*': (request, response) => {
        const field = (name) => new RegExp(`\\b${name}="?([^",]+)`).exec(request.headers.authorization)?.[1];
        const parts = [hash('ci:a, b:sesame'), 'new', field('nc'), field('cnonce'), 'auth', hash('GET:/a.txt')];
        if (field('response') === hash(parts.join(':')) && field('opaque') === 'o') return response.end('one');
        const nonce = field('nonce') ? 'nonce="new", stale=TRUE' : 'nonce="old"';
        const digest = (algorithm) =>
          `Digest realm="a, b", qop="auth-int, auth", algorithm=${algorithm}, ${nonce}, opaque="o"`;
        return response.writeHead(401, { 'www-authenticate': ['Negotiate', digest('MD5'), digest('SHA-256')] }).end();
      },
    });
    expect(await prepareLib(project, withLogin(url))).toSucceed();
  });

  test('of a scheme that we do not speak is named', async ({ project }) => {
    const { url } = await serveHttp({ '*': answer(401, { 'www-authenticate': ['Negotiate', 'NTLM'] }) });
    const run = await prepareLib(project, withLogin(url));
    expect(run).toFailWith('asks for Negotiate, NTLM');
    expect(run.all).not.toContain('give credentials');
  });
});

test('a cookie goes back only to its own host and path, until it is withdrawn', async ({ project }) => {
  const server = await serveHttp({ '/files/a.txt': 'one' });
  const step = (location, ...cookies) => answer(302, { location, 'set-cookie': cookies });
  const cookies = [
    'all=a=b; Path=/',
    'near=1',
    'gone=1; Path=/',
    'tls=1; Secure; Path=/',
    'x=1; Domain=x.invalid; Path=/',
  ];
  Object.assign(server.routes, {
    '/get/a.txt': step('/get/next', ...cookies),
    '/get/next': step(`${server.url.replace('127.0.0.1', 'localhost')}/getter`, 'gone=; Path=/; Max-Age=0'),
    '/getter': step(`${server.url}/getter2`),
    '/getter2': step('/files/a.txt'),
  });
  expect(await prepareLib(project, { url: `${server.url}/get/a.txt` })).toSucceed();
  expect(sent(server, 'cookie')).toEqual([undefined, 'near=1; all=a=b; gone=1', undefined, 'all=a=b', 'all=a=b']);
});

describe('<header>', () => {
  const TOKEN = 'tok-0123456789';
  const header = [`Authorization: Bearer ${TOKEN}`, 'ACCEPT: application/octet-stream'];

  test("goes to the URL's origin, and not to a redirect's or a mirror's", async ({ project }) => {
    const store = await serveHttp({ '/lib.tgz': releaseIn(project) });
    const api = await serveHttp({ '/7': answer(302, { location: `${store.url}/lib.tgz` }) });
    writeNetrc(project, 'machine 127.0.0.1 login me password mine');
    const source = { type: 'http', url: `${api.url}/gone`, mirror: [`${store.url}/gone`, `${api.url}/7`], header };
    const run = await prepareLib(project, source, '-d');
    expect(run).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual(RELEASE_TREE);
    expect(sent(api, 'authorization')).toEqual([`Bearer ${TOKEN}`, `Bearer ${TOKEN}`]);
    expect(sent(api, 'accept')).toEqual(['application/octet-stream', 'application/octet-stream']);
    expect(JSON.stringify(store.requests)).not.toMatch(/tok-|octet/);
    expect(run.all).not.toContain(TOKEN);
    expect(filesHolding(project, TOKEN)).toEqual([]);
  });

  test('does not go to another server that forecast is asked to try', async ({ project }) => {
    const routes = { '*': releaseIn(project) };
    const [own, other] = [await serveHttp(routes), await serveHttp(routes)];
    project.configure({ sources: [{ name: 'lib', url: `${own.url}/lib-1.tgz`, header, md5: '0'.repeat(32) }] });
    for (const { url } of [own, other])
      expect(await project.run('forecast', 'lib', '--url', `${url}/lib-2.tgz`)).toSucceed();
    expect([own, other].map((server) => sent(server, 'authorization'))).toEqual([[`Bearer ${TOKEN}`], [undefined]]);
  });

  test('goes to each file of a listing', async ({ project }) => {
    const server = await serveHttp({ '/pub/': '<title>Index of /pub</title><a href="a.txt">', '/pub/a.txt': 'one' });
    expect(await prepareLib(project, { type: 'http', url: `${server.url}/pub/`, header })).toSucceed();
    expect(sent(server, 'authorization')).toEqual([`Bearer ${TOKEN}`, `Bearer ${TOKEN}`]);
  });

  test("an API's JSON in place of an archive is an error", async ({ project }) => {
    const { url } = await serveHttp({ '*': answer(200, { 'content-type': 'application/json' }, '{\n  "id": 7\n}') });
    const source = (path, rest) => ({ type: 'http', url: url + path, ...rest });
    for (const wrong of [
      source('/lib.tar.gz'),
      source('/assets/7', { header: header[0] }),
      source('/assets/7', { strip: 1, sha256: '0'.repeat(64) }),
    ]) {
      expect(await prepareLib(project, wrong)).toFailWith('gives JSON, not the file', 'Accept');
      expect(project.exists('builder/src/lib')).toBe(false);
    }
    expect(await prepareLib(project, source('/version'))).toSucceed('gives JSON, which is kept');
    for (const meant of [
      source('/a.json', { header: header[0] }),
      source('/8', { header: header[0], extract: false }),
    ]) {
      const run = await prepareLib(project, meant);
      expect(run).toSucceed();
      expect(run.all).not.toContain('JSON');
    }
  });
});
