import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect } from 'vitest';
import { prepareLib, RELEASE_TREE, releaseIn } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { sha256, test } from '../../rig/project.js';

const answer =
  (status, headers, body = '') =>
  (_, response) =>
    response.writeHead(status, headers).end(body);
const redirect = (location) => answer(302, { location });

/** Answers each request with the next of these, and then always with the last. */
const inTurn =
  (...answers) =>
  (request, response) =>
    (answers.length > 1 ? answers.shift() : answers[0])(request, response);

/** Retrieves a source for each path in one run, and gives the files of each. */
async function namesOf(project, url, paths) {
  project.configure({ sources: paths.map((path, index) => ({ name: `s${index}`, type: 'http', url: url + path })) });
  expect(await project.run('prepare')).toSucceed();
  return Object.fromEntries(paths.map((path, index) => [path, project.list(`builder/src/s${index}`).join()]));
}

describe('Content-Encoding', () => {
  test('the published bytes are stored, whether the label is true or not', async ({ project }) => {
    const tgz = releaseIn(project);
    const tar = gunzipSync(tgz);
    const cases = [
      ['labelled.tar.gz', tgz, tgz],
      ['twice.tar.gz', gzipSync(tgz), tgz],
      ['plain.tar', tgz, tar],
    ];
    const { url } = await serveHttp(
      Object.fromEntries(cases.map(([file, sent]) => [`/${file}`, answer(200, { 'content-encoding': 'gzip' }, sent)])),
    );
    const sources = cases.flatMap(([file, , published]) => [
      { name: file, type: 'http', url: `${url}/${file}` },
      { name: `checked-${file}`, type: 'http', url: `${url}/${file}`, sha256: sha256(published) },
    ]);
    project.configure({ sources });
    expect(await project.run('prepare')).toSucceed();
    for (const [file, , published] of cases) {
      expect(project.read(`builder/src/${file}/${file}`, null)).toEqual(published);
      expect(project.tree(`builder/build/checked-${file}`)).toEqual(RELEASE_TREE);
    }
  });

  test('a digest settles it where the name misleads', async ({ project }) => {
    const tgz = releaseIn(project);
    const { url } = await serveHttp({ '/lib.tar.gz': answer(200, { 'content-encoding': 'gzip' }, tgz) });
    const source = { type: 'http', url: `${url}/lib.tar.gz`, sha256: sha256(gunzipSync(tgz)) };
    expect(await prepareLib(project, source)).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual(RELEASE_TREE);
  });
});

describe('the name of a download', () => {
  test('is sensible and safe, and the archive is still expanded', async ({ project }) => {
    const tgz = releaseIn(project);
    const offered = (text) =>
      answer(200, { 'content-disposition': Buffer.from(`attachment; ${text}`).toString('latin1') }, tgz);
    const { url } = await serveHttp({
      '*': tgz,
      '/latest': redirect('/files/lib-1.0.tgz?expires=1'),
      '/accented': redirect(Buffer.from('/files/café.tgz').toString('latin1')),
      '/get.php': offered('filename="lib-1.0.tar.gz"'),
      '/extended': offered(`filename="cafe.tgz"; filename*=UTF-8''caf%C3%A9.tgz`),
      '/raw': offered('filename="café.tgz"'),
      '/climbing': offered('filename="../../../lib.tgz"'),
      '/dots': offered('filename=".."'),
    });
    const names = {
      '/lib.tar.gz?raw=1': 'lib.tar.gz',
      '/lib%201.0.tar.gz/download': 'lib 1.0.tar.gz',
      '/download': 'download',
      '/tarball/v1.0': 'v1.0',
      '/latest': 'lib-1.0.tgz',
      '/accented': 'café.tgz',
      '/get.php?id=7': 'lib-1.0.tar.gz',
      '/extended': 'café.tgz',
      '/raw': 'café.tgz',
      '/climbing': 'lib.tgz',
      '/dots': 'dots',
    };
    expect(await namesOf(project, url, Object.keys(names))).toEqual(names);
    for (const name of project.list('builder/build'))
      expect(project.tree(`builder/build/${name}`)).toEqual(RELEASE_TREE);
  });

  test('a file has the time that the server gives, as with wget', async ({ project }) => {
    const time = new Date('2008-09-01T12:00:00Z');
    const { url } = await serveHttp({ '/a.txt': answer(200, { 'last-modified': time.toUTCString() }, 'one') });
    expect(await prepareLib(project, { url: `${url}/a.txt` })).toSucceed();
    expect(fs.statSync(project.path('builder/build/lib/a.txt')).mtime).toEqual(time);
  });
});

describe('a web page where an archive was named', () => {
  const page = '\n<!DOCTYPE html>\n<html><title>Sign in</title><a href="help.html">Help</a></html>';

  test.for([
    ['/lib.tar.gz', 'text/html'],
    ['/lib.zip', 'application/zip'],
    ['/moved.tgz', 'text/html'],
    ['/lib.tar.gz/download', 'text/html'],
    ['/lib.tar.gz/download/', 'text/html'],
    ['/?file=lib.tar.gz', 'text/html'],
  ])('%s is an error, and nothing is kept', async ([path, type], { project }) => {
    const { url } = await serveHttp({
      '*': answer(200, { 'content-type': type }, page),
      '/moved.tgz': redirect('/login/'),
    });
    expect(await prepareLib(project, { type: 'http', url: url + path })).toFailWith('web page');
    expect(project.exists('builder/src/lib')).toBe(false);
  });

  test('a page that was asked for by name is kept', async ({ project }) => {
    const { url } = await serveHttp({ '/LICENSE.html': answer(200, { 'content-type': 'text/html' }, page) });
    expect(await prepareLib(project, { type: 'http', url: `${url}/LICENSE.html` })).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual({ 'LICENSE.html': page });
  });
});

describe('a server in trouble', () => {
  const data = randomBytes(60_000);
  const whole = (headers, body = data) => answer(200, headers, body);
  const breaksOff = (headers) => (_, response) =>
    response.writeHead(200, headers).write(data.subarray(0, 20_000), () => response.socket.end());
  const withLength = { 'content-length': data.length };
  const rest = (request, response) => {
    const start = Number(/\d+/.exec(request.headers.range ?? '0')[0]);
    const range = { etag: '"1"', 'content-range': `bytes ${start}-${data.length - 1}/${data.length}` };
    response.writeHead(206, range).end(data.subarray(start));
  };

  async function download(project, answers, ...args) {
    const { url, requests } = await serveHttp({ '/data.bin': inTurn(...answers) });
    const run = await prepareLib(project, { type: 'http', url: `${url}/data.bin` }, ...args);
    const file = 'builder/src/lib/data.bin';
    expect(run.status).toBe(project.exists(file) ? 0 : 1);
    return { run, requests, digest: project.exists(file) ? sha256(project.read(file, null)) : undefined };
  }

  test('a dropped download resumes', async ({ project }) => {
    const { requests, digest } = await download(project, [breaksOff({ ...withLength, etag: '"1"' }), rest]);
    expect(requests[1].headers).toMatchObject({ range: expect.stringMatching(/^bytes=[1-9]/), 'if-range': '"1"' });
    expect(digest).toBe(sha256(data));
  });

  test('halves of two versions are never joined', async ({ project }) => {
    const newer = randomBytes(30_000);
    const answers = [breaksOff({ ...withLength, etag: '"0"' }), rest, whole({ etag: '"2"' }, newer)];
    expect((await download(project, answers)).digest).toBe(sha256(newer));
  });

  test('it starts again where the server ignores the range', async ({ project }) => {
    const answers = [breaksOff({ ...withLength, etag: '"1"' }), whole({ etag: '"1"' })];
    expect((await download(project, answers)).digest).toBe(sha256(data));
  });

  test('a chunked answer that breaks off is not taken for the whole', async ({ project }) => {
    const { requests, digest } = await download(project, [breaksOff({}), whole({})]);
    expect(requests[1].headers.range).toBeUndefined();
    expect(digest).toBe(sha256(data));
  });

  test('nor is one that was to end with the connection', async ({ project }) => {
    const closing = (head) => (_, response) =>
      response.socket.end(`HTTP/1.1 200 OK\r\nConnection: close\r\n${head}\r\n\r\n4\r\nhalf\r\n`);
    const answers = [closing('Content-Length: 900'), closing('Transfer-Encoding: chunked'), whole({})];
    expect((await download(project, answers)).digest).toBe(sha256(data));
  });

  test('where nothing shows the end of the file, there is a warning', async ({ project }) => {
    const { run } = await download(project, [(_, response) => response.socket.end('HTTP/1.0 200 OK\r\n\r\nsome')]);
    expect(run).toSucceed('gave no length', 'add <sha256>');
  });

  test('a stall ends after --timeout, and the download goes on', async ({ project }) => {
    const stalls = (_, response) => response.writeHead(200, withLength).write(data.subarray(0, 100));
    const { run, digest } = await download(project, [stalls, whole({})], '--timeout', '1');
    expect(run).toSucceed('sent nothing for');
    expect(digest).toBe(sha256(data));
  });

  test('429 is retried after the wait that the server asks for', async ({ project }) => {
    const { run, digest } = await download(project, [answer(429, { 'retry-after': '1' }), whole({})]);
    expect(run).toSucceed(/answered 429; trying again in 1(\.0+)? s/);
    expect(digest).toBe(sha256(data));
  });

  test('a wait of hours is reported, not sat out', async ({ project }) => {
    const tomorrow = new Date(Date.now() + 86_400_000).toUTCString();
    const { run } = await download(project, [answer(503, { 'retry-after': tomorrow })]);
    expect(run).toFailWith('the server asks for a wait of');
  });

  test('after four failures each is listed, and no part is kept', async ({ project }) => {
    const { run } = await download(project, [answer(500), answer(502), breaksOff(withLength)]);
    expect(run).toFailWith('attempt 1: the server answered 500', 'attempt 4: the connection broke');
    expect(project.exists('builder/src/lib')).toBe(false);
  });

  test('404 is not retried', async ({ project }) => {
    const { run, requests } = await download(project, [answer(404)]);
    expect(run).toFailWith('404');
    expect(requests).toHaveLength(1);
  });
});

describe('redirects', () => {
  test('20 are followed, and no more', async ({ project }) => {
    const { url } = await serveHttp({
      '/0/a.txt': 'one',
      '*': (request, response) => redirect(`../${parseInt(request.url.slice(1)) - 1}/a.txt`)(request, response),
    });
    expect(await prepareLib(project, { url: `${url}/20/a.txt` })).toSucceed();
    expect(await prepareLib(project, { url: `${url}/21/a.txt` })).toFailWith('redirects more than 20 times');
  });

  test('none leads to a local file', async ({ project }) => {
    project.write({ 'private.txt': 'mine' });
    const { url } = await serveHttp({ '/a.txt': redirect(`file://${project.path('private.txt')}`) });
    expect(await prepareLib(project, { url: `${url}/a.txt` })).toFailWith('not an http or https URL');
  });
});

describe('<sha256> and <mirror>', () => {
  test('a mismatch shows both digests, and not even -i uses the file', async ({ project }) => {
    const { url } = await serveHttp({ '/a.txt': 'forged' });
    const source = { type: 'http', url: `${url}/a.txt`, sha256: sha256('true') };
    expect(await prepareLib(project, source)).toFailWith(sha256('true'), sha256('forged'));
    expect(await project.run('prepare', '-i')).toSucceed();
    expect(['builder/src/lib', 'builder/build/lib'].filter((path) => project.exists(path))).toEqual([]);
  });

  test('mirrors are tried in turn, and the error lists every attempt', async ({ project }) => {
    const tgz = releaseIn(project);
    const { url, routes, requests } = await serveHttp({ '/old/lib.tgz': 'stale' });
    const mirror = [`${url}/old/lib.tgz`, `${url}/by-number/7`];
    const source = { type: 'http', url: `${url}/lib.tgz`, mirror, sha256: sha256(tgz) };
    expect(await prepareLib(project, source)).toFailWith(`${url}/lib.tgz`, '404', ...mirror, sha256('stale'));
    expect(requests.map((request) => request.url)).toEqual(['/lib.tgz', '/old/lib.tgz', '/by-number/7']);
    routes['/by-number/7'] = tgz;
    expect(await project.run('prepare')).toSucceed('came from the mirror');
    expect(project.list('builder/src/lib')).toEqual(['lib.tgz']);
  });

  test('a checked download is never fetched again, not even by update', async ({ project }) => {
    const { url, requests } = await serveHttp({ '/a.txt': 'one' });
    expect(await prepareLib(project, { url: `${url}/a.txt`, sha256: sha256('one') })).toSucceed();
    expect(await project.run('update')).toSucceed('up to date');
    expect(requests).toHaveLength(1);
  });

  test('a locked download that has changed is an error until update', async ({ project }) => {
    const { url, routes } = await serveHttp({ '/a.txt': 'one' });
    project.configure({ sources: [{ name: 'lib', type: 'http', url: `${url}/a.txt` }] });
    expect(await project.run('lock')).toSucceed();
    routes['/a.txt'] = 'two';
    const other = project.sibling('other');
    other.write({ 'build.config': project.read('build.config'), 'build.lock': project.read('build.lock') });
    expect(await other.run('prepare')).toFailWith('lock file', sha256('one'), sha256('two'));
    expect(await other.run('update')).toSucceed();
    expect(other.json('build.lock').sources.lib.pin.sha256).toBe(sha256('two'));
  });
});
