import { gzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { prepareLib } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { sha256, test } from '../../rig/project.js';

const sumOf = (project, algorithm, text) => project.sh(`printf %s "$text" | ${algorithm}sum`, { text }).split(' ')[0];

test.for(['sha512', 'sha1', 'md5'])('<%s> checks a download and its mirrors', async (algorithm, { project }) => {
  const { url } = await serveHttp({ '/a.txt': 'forged', '/mirror/a.txt': 'true' });
  const [right, wrong] = ['true', 'forged'].map((text) => sumOf(project, algorithm, text));
  const source = { type: 'http', url: `${url}/a.txt`, [algorithm]: right.toUpperCase() };
  expect(await prepareLib(project, source)).toFailWith(right, wrong, `correct <${algorithm}>`);
  expect(project.exists('builder/src/lib')).toBe(false);
  expect(await prepareLib(project, { ...source, mirror: `${url}/mirror/a.txt` })).toSucceed('came from the mirror');
  expect(project.read('builder/build/lib/a.txt')).toBe('true');
});

test.for(['sha512', 'sha1', 'md5'])('<%s> checks a local file', async (algorithm, { project }) => {
  project.write({ 'a.txt': 'one' });
  const source = (text) => ({ url: 'a.txt', [algorithm]: sumOf(project, algorithm, text) });
  expect(await prepareLib(project, source('one'))).toSucceed();
  expect(await prepareLib(project, source('two'))).toFailWith(`does not have the ${algorithm}`);
});

test('every digest that is given must hold', async ({ project }) => {
  const { url } = await serveHttp({ '/a.txt': 'one' });
  const source = { url: `${url}/a.txt`, sha256: sha256('one'), md5: sumOf(project, 'md5', 'two') };
  expect(await prepareLib(project, source)).toFailWith('does not have the md5');
});

test('<sha512> pins a download and <sha1> does not, so update fetches only the second again', async ({ project }) => {
  const { url, requests } = await serveHttp({ '*': 'one' });
  const sources = ['sha512', 'sha1'].map((name) => ({
    name,
    url: `${url}/${name}.txt`,
    [name]: sumOf(project, name, 'one'),
  }));
  project.configure({ sources });
  const { warnings } = JSON.parse(await project.stdoutOf('check', '--json'));
  expect(warnings.filter(({ code }) => code === 'unpinned').map(({ message }) => message)).toEqual([
    'nothing checks what is downloaded for sha1',
  ]);
  expect(await project.run('retrieve')).toSucceed();
  expect(await project.run('update')).toSucceed();
  expect(requests.slice(2).map((request) => request.url)).toEqual(['/sha1.txt']);
});

test('<sha512> tells a published file from an encoded one, and cannot check a listing', async ({ project }) => {
  const { url } = await serveHttp({
    '/a.gz': (_, response) => response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('one')),
    '/pub/': '<title>Index of /pub</title><a href="a.txt">',
  });
  const sha512 = sumOf(project, 'sha512', 'one');
  expect(await prepareLib(project, { url: `${url}/a.gz`, sha512 })).toSucceed();
  expect(await prepareLib(project, { url: `${url}/pub/`, sha512 })).toFailWith('<sha512> checks one file');
});

test('a digest or a header that is added reaches the records under --incremental', async ({ project }) => {
  const { url } = await serveHttp({ '*': 'one' });
  const [sha512, md5] = ['sha512', 'md5'].map((name) => sumOf(project, name, 'one'));
  const recorded = async (settings) => {
    const source = { name: 'lib', type: 'http', url: `${url}/a.txt`, ...settings };
    project.configure({ sources: [source], builds: [{ name: 'app', sources: 'lib' }] });
    expect(await project.run('--incremental')).toSucceed();
    return project.json('builder/release/app/release.json').sources[0];
  };
  expect(await recorded({})).not.toHaveProperty('sha512');
  expect(await recorded({ sha512 })).toMatchObject({ sha512 });
  expect(await recorded({ sha512, md5 })).toMatchObject({ md5 });
  project.sh('cp -a builder/release/app old');
  const headers = ['Accept: text/plain', 'X-Key: ***'];
  expect(await recorded({ sha512, md5, header: [headers[0], 'X-Key: made-up'] })).toMatchObject({ headers });
  expect(JSON.parse(await project.stdoutOf('diff', 'old', 'builder/release/app', '--json')).settings).toEqual([
    { name: 'source lib: headers', new: headers.join(', ') },
  ]);
  expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
  const other = project.sibling('another machine');
  expect(await other.run('rebuild', '../source.tar')).toSucceed('identical');
  expect(other.read('builder/release/app/release.json')).toBe(project.read('builder/release/app/release.json'));
});
