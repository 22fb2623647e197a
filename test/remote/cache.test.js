import { expect } from 'vitest';
import { decode, encode } from '../../src/runner/remote/messages.ts';
import { has, sha256, test } from '../rig/project.js';
import { ownServer, proxyTo, SERVER } from '../rig/reapi.js';
import { ran, smallProject } from '../rig/small-project.js';

const APP = 'builder/release/app/app.txt';
const BOTH = ['build', 'release'];
let checkouts = 0;

/** A new checkout on a new machine. Its inputs are this test's alone, since the server is shared. */
function checkout(project, build) {
  const other = project.sibling(`checkout ${++checkouts}`);
  smallProject(other, { environment: { version: '1', test: sha256(project.outside) }, build });
  return other;
}

async function scriptsRun(other, url, ...flags) {
  expect(await other.run('--remote-cache', url, ...flags)).toSucceed();
  return ran(other);
}

test('what one machine built, another restores with its modes, links and times', async ({ project }) => {
  const release =
    'echo release >> ran; cd $release; mkdir empty; touch none; echo x | tee a > b; chmod 750 a; ln -s /etc link; touch -d 2001-01-01 b; head -c 3000000 /dev/urandom > big';
  const [first, second] = [checkout(project, { release }), checkout(project, { release })];
  expect([await scriptsRun(first, SERVER), await scriptsRun(second, SERVER)]).toEqual([BOTH, []]);
  expect(second.tree('builder/release')).toEqual(first.tree('builder/release'));
  expect(second.sh('cd builder/release/app; stat -c %a a; date -ur b +%F')).toBe('750\n2001-01-01\n');
  expect(await scriptsRun(second, SERVER, '-D', 'version=2')).toEqual(BOTH);
});

test('a read-only machine restores, and sends nothing', async ({ project }) => {
  const proxy = await proxyTo(SERVER);
  const env = { BUILDCREATOR_REMOTE_CACHE: proxy.url, BUILDCREATOR_REMOTE_READ_ONLY: 'true' };
  expect(await checkout(project).run({ env })).toSucceed('to be redone');
  // A miss asks twice, since a result that holds its workspace's path has a key of its own.
  expect(proxy.methods()).toEqual(['GetCapabilities', 'GetActionResult', 'GetActionResult']);
  expect(await scriptsRun(checkout(project), SERVER)).toEqual(BOTH);
  expect(await checkout(project).run({ env })).toSucceed('restored from the remote cache');
});

test('a failed or -i run publishes nothing', async ({ project }) => {
  const proxy = await proxyTo(SERVER);
  expect(await checkout(project, { release: 'false' }).run('--remote-cache', proxy.url)).toFailWith('release script');
  await scriptsRun(checkout(project), proxy.url, '-i');
  expect(proxy.methods()).not.toContain('UpdateActionResult');
});

test('an unreachable cache is one warning and a local build', async ({ project }) => {
  const server = await ownServer();
  server.kill();
  const other = checkout(project);
  const run = await other.run('--remote-cache', server.url);
  expect(run).toSucceed('going on without the remote cache');
  expect([run.stderr.match(/warning/g).length, other.read(APP)]).toEqual([1, '1 two\n']);
});

test('a blob that arrives damaged is a warning and a local build', async ({ project }) => {
  await scriptsRun(checkout(project), SERVER);
  const proxy = await proxyTo(SERVER, {
    tamper: { Read: (reply) => Buffer.from(reply.toString('latin1').replace('1 two', '1 bad'), 'latin1') },
  });
  const other = checkout(project);
  expect(await other.run('--remote-cache', proxy.url)).toSucceed('does not have its digest');
  expect([ran(other), other.read(APP)]).toEqual([BOTH, '1 two\n']);
});

test.for([
  ['climbs', (items, file) => [...items, { ...file, path: 'app/../../../../../../escaped' }]],
  [
    'goes through a link',
    (items, file, outside) => [
      ...items,
      { ...file, path: 'app/link', kind: 'link', target: outside },
      { ...file, path: 'app/link/escaped' },
    ],
  ],
])('an entry with a path that %s is refused', async ([, alter], { project }) => {
  await scriptsRun(checkout(project), SERVER);
  let index;
  const proxy = await proxyTo(SERVER, {
    tamper: { Read: (reply) => void (reply.includes('"items"') && (index = JSON.parse(decode('Chunk', reply).data))) },
  });
  await scriptsRun(checkout(project), proxy.url);
  const data = Buffer.from(
    JSON.stringify({
      ...index,
      items: alter(
        index.items,
        index.items.find(({ kind }) => kind === 'file'),
        project.outside,
      ),
    }),
  );
  const GetActionResult = () =>
    encode('ActionResult', {
      outputFiles: [{ path: 'index.json', digest: { hash: sha256(data), size: data.length } }],
    });
  // The real server has no such blob, so the test asks it for the true index and swaps the answer.
  const trueIndex = Buffer.from(JSON.stringify(index));
  const swapping = await proxyTo(SERVER, {
    tamper: { GetActionResult, Read: (reply) => (reply.includes('"items"') ? encode('Chunk', { data }) : reply) },
    before: {
      Read: (request) =>
        request.includes(sha256(data))
          ? encode('Name', { name: `blobs/${sha256(trueIndex)}/${trueIndex.length}` })
          : request,
    },
  });
  const other = checkout(project);
  expect(await other.run('--remote-cache', swapping.url)).toSucceed('names a path outside the release folder');
  expect([ran(other), project.sh('find .. -name escaped')]).toEqual([BOTH, '']);
});

test('the instance and headers reach the server, and no output or script', async ({ project }) => {
  const proxy = await proxyTo(SERVER);
  const other = checkout(project, { build: 'env; touch $lib/out' });
  const run = await other.run('-d', '--remote-cache', proxy.url, '--remote-instance', 'team', {
    env: { BUILDCREATOR_REMOTE_HEADER: 'X-Team=a\nauthorization=Bearer hunter2' },
  });
  expect(run).toSucceed();
  for (const { metadata, requests } of proxy.calls)
    expect([metadata.authorization, metadata['x-team'], requests[0].includes('team')]).toEqual([
      'Bearer hunter2',
      'a',
      true,
    ]);
  const refused = await other.run('--remote-cache', proxy.url, '--remote-header', 'hunter2');
  expect(refused).toFailWith('name=value');
  expect(run.all + refused.all).not.toContain('hunter2');
});

test.skipIf(!has('openssl'))(
  'TLS works with a private CA and a client certificate, and fails without them',
  async ({ project }) => {
    project.sh(`exec 2>/dev/null; key() { openssl req -newkey rsa:2048 -nodes -keyout $1.key -subj /CN=$1 "\${@:2}"; }
    key ca -x509 -out ca.pem
    for name in server client; do key $name | openssl x509 -req -CA ca.pem -CAkey ca.key -set_serial $RANDOM -extfile <(echo subjectAltName=DNS:localhost) -out $name.pem; done`);
    const [ca, key, cert] = ['ca.pem', 'server.key', 'server.pem'].map((file) => project.read(file, null));
    const { url } = await proxyTo(SERVER, { tls: { ca, key, cert } });
    smallProject(project);
    const client = ['--remote-cert', 'client.pem', '--remote-key', 'client.key'];
    expect(await project.run('--remote-executor', url, ...client)).toFailWith('certificate');
    expect(await project.run('--remote-executor', url, '--remote-ca', 'ca.pem')).toFailWith('cannot be reached');
    expect(await project.run('--remote-executor', url, '--remote-ca', 'ca.pem', ...client)).toSucceed(/^remote +app/m);
  },
);

test('without a flag, gRPC is not loaded', async ({ project }) => {
  smallProject(project);
  project.write({
    'watch.cjs':
      "process.on('exit', () => console.log('http2', process.moduleLoadList.includes('NativeModule http2')))",
  });
  const env = { NODE_OPTIONS: '--require ./watch.cjs' };
  expect(await project.run('--incremental', { env })).toSucceed('http2 false');
  expect(await project.run('--remote-cache', SERVER, { env })).toSucceed('http2 true');
});
