import { expect } from 'vitest';
import { PYTHON } from '../../../scripts/system-packages.js';
import { startDaemon } from '../../rig/daemon.js';
import { prepareLib, RELEASE_TREE, releaseIn } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test } from '../../rig/project.js';

const page = (body) => (_, response) => response.writeHead(200, { 'content-type': 'text/html' }).end(body);
const moved = (location) => (_, response) => response.writeHead(301, { location }).end();
const indexOf = (...links) =>
  page(`<html><title>Index of /pub</title>${links.map((link) => `<a href="${link}">file</a>`).join('\n')}</html>`);
const itsOwnName = (request, response) => response.end(decodeURIComponent(request.url));

const PAGES = {
  Apache: (other) => `<!DOCTYPE HTML PUBLIC "-//W3C//DTD HTML 3.2 Final//EN">
    <html><head><title>Index of /pub</title></head><body><table>
    <tr><th><a href="?C=N;O=D">Name</a></th><th><a href="?C=M;O=A">Last modified</a></th></tr>
    <tr><td><img src="/icons/back.gif"></td><td><a href="/">Parent Directory</a></td></tr>
    <tr><td><a href="a&amp;b%20c.txt"><img src="/icons/text.gif"></a><a href="a&amp;b%20c.txt">a&amp;b c.txt</a></td></tr>
    <tr><td><a href="./v1:caf%c3%a9.txt">v1:caf..&gt;</a></td></tr>
    <tr><td><a href="old/">old/</a></td></tr>
    </table><!-- <a href="withdrawn.txt">withdrawn</a> -->
    <address><a href="mailto:admin@example.invalid">Server</a> <a href="${other}/pub/far.txt">mirror</a></address>`,
  nginx: () => `<html>\r\n<head><title>Index of /pub/</title></head>\r\n<body><hr><pre><a href="../">../</a>\r
    <a href="old/">old/</a>                        01-Sep-2008 12:00       -\r
    <a href="a%26b%20c.txt">a&amp;b c.txt</a>      01-Sep-2008 12:00       4\r
    <a href="v1%3Acaf%C3%A9.txt">v1:café.txt</a>   01-Sep-2008 12:00       4\r
    <a href="..%2Fup.txt">../up.txt</a></pre><hr></body></html>`,
};

test.for(Object.keys(PAGES))('the listing of %s gives its files and nothing else', async (server, { project }) => {
  const other = await serveHttp({});
  const { url } = await serveHttp({ '/pub': moved('/pub/'), '/pub/': page(PAGES[server](other.url)), '*': itsOwnName });
  expect(await prepareLib(project, { type: 'http', url: `${url}/pub` })).toSucceed();
  expect(project.list('builder/src/lib')).toEqual(['a&b c.txt', 'v1:café.txt']);
  expect(project.read('builder/src/lib/v1:café.txt')).toBe('/pub/v1:café.txt');
  expect(other.requests).toEqual([]);
});

test.skipIf(!has('python3'))(
  "Python's listing gives its files, and their archives are expanded",
  async ({ project }) => {
    const files = { '100% #1?.txt': 'odd\n', '.hidden': '', "it's+é.txt": 'quoted\n', 'notes.html': '<html></html>' };
    const pub = project.sibling('served');
    pub.write({ ...files, 'lib.tar.gz': releaseIn(project), 'old/b.txt': 'old\n' });
    pub.sh('ln -s old linked');
    const options = ['-m', 'http.server', '--bind', '127.0.0.1', '--directory', pub.dir];
    const { port } = await startDaemon(project, PYTHON, (free) => [...options, String(free)]);
    expect(await prepareLib(project, { type: 'http', url: `http://127.0.0.1:${port}` })).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual({ ...files, ...RELEASE_TREE });
  },
);

test.for([
  ['sub-folders', 'old/'],
  ['sub-folders that are linked without their slash', 'old'],
])('a listing of only %s is an error', async ([, link], { project }) => {
  const { url } = await serveHttp({ '/pub/': indexOf(link), '/pub/old': moved('/pub/old/'), '*': indexOf('a.txt') });
  expect(await prepareLib(project, { type: 'http', url: `${url}/pub/` })).toFailWith('lists no files');
});

test('a link is followed as it is written', async ({ project }) => {
  const links = `<base href="/pub/sub/"><A title="a > b" data-href="no.txt" HREF='../a+b.txt?p=5&amp;q=1'>
    <a href="../c.txt?view=log"><a href="../c.txt"><a href="deeper.txt"><area href=../caf\xe9.txt>`;
  const { url, requests } = await serveHttp({
    '/pub/': page(Buffer.from(`<title>Index of /pub</title>${links}`, 'latin1')),
    '*': 'text',
  });
  expect(await prepareLib(project, { type: 'http', url: `${url}/pub/` })).toSucceed();
  const asked = requests.map((request) => request.url).sort();
  expect(asked).toEqual(['/pub/', '/pub/a+b.txt?p=5&q=1', '/pub/c.txt', '/pub/caf%E9.txt']);
});

test('a listed file that cannot be had fails the whole source', async ({ project }) => {
  const { url } = await serveHttp({ '/pub/': indexOf('a.txt', 'b.txt'), '/pub/a.txt': 'one' });
  expect(await prepareLib(project, { type: 'http', url: `${url}/pub/` })).toFailWith('/pub/b.txt', '404');
  expect(project.exists('builder/src/lib')).toBe(false);
});

test('a listing that a redirect leads to can be locked and fetched again', async ({ project }) => {
  const { url, routes } = await serveHttp({
    '/stable': moved('/pub/'),
    '/pub/': indexOf('a.txt'),
    '/pub/a.txt': 'one',
  });
  project.configure({ sources: [{ name: 'lib', type: 'http', url: `${url}/stable` }] });
  expect(await project.run('lock')).toSucceed();
  expect(await project.run('distclean')).toSucceed();
  routes['/pub/'] = indexOf('a.txt', 'b.txt');
  expect(await project.run('prepare', '--locked')).toSucceed();
  expect(project.tree('builder/build/lib')).toEqual({ 'a.txt': 'one' });
});

test('<sha256> cannot check a listing', async ({ project }) => {
  const { url } = await serveHttp({ '/pub/': indexOf('a.txt'), '*': 'one' });
  const run = await prepareLib(project, { type: 'http', url: `${url}/pub/`, sha256: sha256('one') });
  expect(run).toFailWith('<sha256> checks one file');
});

test('a listing of over 10,000 files is refused before any is fetched', async ({ project }) => {
  const links = Array.from({ length: 10_001 }, (_, index) => `${index}.txt`);
  const { url, requests } = await serveHttp({ '/pub/': indexOf(...links) });
  expect(await prepareLib(project, { type: 'http', url: `${url}/pub/` })).toFailWith('more than 10,000 files');
  expect(requests).toHaveLength(1);
});
