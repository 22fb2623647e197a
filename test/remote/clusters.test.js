import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { describe, expect, onTestFinished } from 'vitest';
import { actionOf } from '../../src/runner/remote/action.ts';
import { has, test } from '../rig/project.js';
import { ownServer, proxyTo, SERVER } from '../rig/reapi.js';
import { smallProject } from '../rig/small-project.js';

const APP = 'builder/release/app/app.txt';
const STORAGE = ['FindMissingBlobs', 'BatchUpdateBlobs', 'BatchReadBlobs', 'Read', 'Write'];
const ON_WORKER = /^remote +app .* sent /m;

/** The comment makes the project's actions differ from those of every other test on the shared server. */
const ownProject = (project, script = '') =>
  smallProject(project, { build: { build: `# ${project.outside}\n${script}\ncp $lib/a.txt $lib/out` } });

describe('a cache at another address than the executor', () => {
  test('stores the inputs and outputs of a scheduler that has no storage', async ({ project }) => {
    ownProject(project);
    const storage = await proxyTo(SERVER, { without: ['Execute', 'WaitExecution'] });
    const scheduler = await proxyTo(SERVER, { without: STORAGE });
    expect(await project.run('--remote-cache', storage.url, '--remote-executor', scheduler.url)).toSucceed(ON_WORKER);
    expect([project.read(APP), scheduler.methods()]).toEqual(['two\n', ['GetCapabilities', 'Execute']]);
  });

  test('gets the blobs even if the executor would take them', async ({ project }) => {
    ownProject(project);
    const executor = await proxyTo(SERVER);
    expect(await project.run('--remote-cache', SERVER, '--remote-executor', executor.url)).toSucceed(ON_WORKER);
    expect(executor.methods()).toEqual(['GetCapabilities', 'Execute']);
  });

  test('may be unrelated to the executor, or down', async ({ project }) => {
    ownProject(project);
    const cache = await ownServer();
    const flags = ['--remote-cache', cache.url, '--remote-executor', SERVER];
    expect(await project.run(...flags)).toSucceed('so they are sent to it', ON_WORKER);
    const second = project.sibling('second');
    ownProject(second);
    expect(await second.run(...flags)).toSucceed('restored from the remote cache');
    cache.kill();
    expect(await project.run(...flags, '-D', 'version=2')).toSucceed('going on without the remote cache', ON_WORKER);
    expect([project.read(APP), second.read(APP)]).toEqual(['two\n', 'two\n']);
  });

  test('is named if it is down and the executor has no storage', async ({ project }) => {
    ownProject(project);
    const scheduler = await proxyTo(SERVER, { without: STORAGE });
    expect(await project.run('--remote-cache', 'grpc://127.0.0.1:1', '--remote-executor', scheduler.url)).toFailWith(
      'error: grpc://127.0.0.1:1 cannot be reached',
    );
  });
});

describe('--remote-timeout', () => {
  test('makes a slow script fail, and --remote-fallback does not run it again here', async ({ project }) => {
    ownProject(project, `echo run >> '${project.path('runs')}'; sleep 1.5`);
    const flags = ['--remote-executor', SERVER, '--remote-fallback'];
    const run = await project.run(...flags, '--remote-timeout', '1');
    expect(run).toFailWith('ran longer than the --remote-timeout of 1 s', 'allow more time');
    expect([project.read('runs'), project.exists(APP)]).toEqual(['run\n', false]);
    expect(await project.run(...flags, '--remote-timeout', '600')).toSucceed(ON_WORKER);
    // The limit is not an input of the release.
    expect(await project.run(...flags)).toSucceed();
    expect(project.read('runs')).toBe('run\nrun\n');
  });

  test('needs an executor and a number', async ({ project }) => {
    ownProject(project);
    expect(await project.run('--remote-cache', SERVER, '--remote-timeout', '5')).toFailWith('add --remote-executor');
    expect(await project.run('--remote-executor', SERVER, '--remote-timeout', '0')).toFailWith('a number above 0');
    expect(await project.run('--remote-executor', SERVER, { env: { BUILDCREATOR_REMOTE_TIMEOUT: '5m' } })).toFailWith(
      'BUILDCREATOR_REMOTE_TIMEOUT is a number of seconds',
    );
  });
});

test('--timeout gives a server more time for its first answer', async ({ project }) => {
  ownProject(project);
  const { url } = await proxyTo(SERVER, { delayMs: { GetCapabilities: 4500 } });
  expect(await project.run('--remote-executor', url, '--timeout', '0.2')).toFailWith('does not answer', '--timeout');
  expect(await project.run('--remote-executor', url, '--timeout', '120')).toSucceed(ON_WORKER);
});

test('an action that must not be cached never repeats, so a server that caches it anyway gets no hit', () => {
  const spec = { arguments: ['true'], inputs: new Map(), outputFiles: ['out'] };
  const digestOf = (doNotCache) => actionOf({ ...spec, doNotCache }, { highest: null }).digest;
  expect(digestOf(false)).toEqual(digestOf(false));
  expect(digestOf(true)).not.toEqual(digestOf(true));
});

test('--remote-read-only builds on the executor, and leaves no result for the next checkout', async ({ project }) => {
  const proxy = await proxyTo(SERVER);
  for (const checkout of [project, project.sibling('second')]) {
    ownProject(checkout);
    expect(await checkout.run('--remote-executor', proxy.url, '--remote-read-only')).toSucceed(ON_WORKER);
  }
  expect(proxy.methods().filter((method) => /Execute|UpdateActionResult/.test(method))).toEqual(['Execute', 'Execute']);
});

test('NO_PROXY and no_proxy exempt a server from the proxy, by the rules of a download', async ({ project }) => {
  ownProject(project);
  const { port } = new URL(SERVER);
  let tunnels = 0;
  const proxy = createServer().on('connect', (_, socket) => {
    tunnels++;
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    const upstream = connect(Number(port), '127.0.0.1').on('error', () => socket.destroy());
    socket
      .on('error', () => upstream.destroy())
      .pipe(upstream)
      .pipe(socket);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  const usesProxy = async (env) => {
    tunnels = 0;
    const http_proxy = `http://127.0.0.1:${proxy.address().port}`;
    expect(await project.run('--remote-executor', SERVER, { env: { http_proxy, ...env } })).toSucceed();
    return tunnels > 0;
  };
  expect(await usesProxy({ NO_PROXY: '127.0.0.1:1' })).toBe(true);
  for (const env of [{ NO_PROXY: '127.0.0.1' }, { no_proxy: '*' }, { no_proxy: `localhost, 127.0.0.1:${port}` }])
    expect(await usesProxy(env), JSON.stringify(env)).toBe(false);
});

test.skipIf(!has('openssl'))('TLS to an IP address needs that address in the certificate', async ({ project }) => {
  ownProject(project);
  const runWith = async (name) => {
    project.sh(
      `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test \\
        -addext subjectAltName=${name} -keyout key.pem -out cert.pem 2>/dev/null`,
    );
    const [key, cert] = ['key.pem', 'cert.pem'].map((file) => project.read(file, null));
    const { url } = await proxyTo(SERVER, { tls: { ca: cert, key, cert } });
    const files = ['--remote-ca', 'cert.pem', '--remote-cert', 'cert.pem', '--remote-key', 'key.pem'];
    return project.run('--remote-executor', url.replace('localhost', '127.0.0.1'), ...files);
  };
  expect(await runWith('DNS:localhost,IP:127.0.0.2')).toFailWith("127.0.0.1 is not in the cert's list");
  // Node warns on standard error if the address is sent as the server name.
  expect(await runWith('IP:127.0.0.1')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(ON_WORKER),
    stderr: '',
  });
});
