import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import grpc from '@grpc/grpc-js';
import { onTestFinished } from 'vitest';
import { METHODS } from '../../src/runner/remote/messages.ts';
import { TOP } from './project.js';

if (!process.env.REAPI_URL)
  throw new Error('run these tests with `npm test -- test/remote`, which starts their server');

/** The server that all tests share. */
export const SERVER = process.env.REAPI_URL;

let nextPort = 9000 + (process.pid % 200) * 100;

/** A server of the test's own, to kill or to give other flags. `around` is a command that it runs under. */
export async function ownServer(workerArgs = '', around = []) {
  const env = { ...process.env, REAPI_PORT: String(nextPort++), WORKER_ARGS: workerArgs };
  const [file, ...args] = [
    ...around,
    `${TOP}/scripts/with-reapi-server`,
    'bash',
    '-c',
    'echo $REAPI_URL $REAPI_PID $REAPI_STATE; cat',
  ];
  const child = spawn(file, args, { env, stdio: ['pipe', 'pipe', 'inherit'] });
  const ended = once(child, 'exit');
  onTestFinished(async () => void (await (child.stdin.end(), ended)));
  const [line] = await Promise.race([once(createInterface(child.stdout), 'line'), ended]);
  if (typeof line !== 'string') throw new Error('the server did not start');
  const [url, pid, state] = line.split(' ');
  return { url, storage: `${state}/cas`, kill: () => process.kill(Number(pid), 'SIGKILL') };
}

const raw = (bytes) => bytes;

/**
 * Stands before a real server and notes each call. `tamper[method](reply, call)` may return other bytes, or end the
 * call with `call.fail(code)`. `before[method](request)` runs first, and may return another request.
 * With `tls: { ca, key, cert }` it demands a client certificate: Debian's build of the server lacks its TLS library.
 * `without` lists the methods that it does not implement, as a scheduler or a storage server of a cluster does not.
 * `delayMs[method]` holds back the requests of that method.
 */
export async function proxyTo(url, { tamper = {}, before = {}, tls, without = [], delayMs = {} } = {}) {
  const client = new grpc.Client(url.slice('grpc://'.length), grpc.credentials.createInsecure());
  const server = new grpc.Server();
  const calls = [];
  for (const [method, [service]] of Object.entries(METHODS)) {
    if (without.includes(method)) continue;
    // On the wire every kind of call is a stream each way.
    const relay = (call) => {
      const noted = { method, metadata: call.metadata.getMap(), requests: [] };
      calls.push(noted);
      const upstream = client.makeBidiStreamRequest(`${service}/${method}`, raw, raw, call.metadata);
      let isOver = false;
      const fail = (code, details = 'broken by the test') => {
        if (!isOver) call.emit('error', { code, details });
        isOver = true;
        upstream.cancel();
      };
      call.on('data', (request) => {
        noted.requests.push(request);
        upstream.write(before[method]?.(request) ?? request);
      });
      call.on('end', () => upstream.end()).on('cancelled', () => upstream.cancel());
      upstream.on('data', (reply) =>
        call.write(tamper[method]?.(reply, { fail: (code) => setTimeout(fail, 50, code) }) ?? reply),
      );
      upstream
        .on('error', ({ code, details }) => fail(code, details))
        .on('end', () => setImmediate(() => isOver || call.end()));
    };
    const handler = method in delayMs ? (call) => void setTimeout(relay, delayMs[method], call) : relay;
    server.register(`${service}/${method}`, handler, raw, raw, 'bidi');
  }
  const credentials = tls
    ? grpc.ServerCredentials.createSsl(tls.ca, [{ private_key: tls.key, cert_chain: tls.cert }], true)
    : grpc.ServerCredentials.createInsecure();
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', credentials, (_, bound) => resolve(bound)),
  );
  onTestFinished(() => {
    server.forceShutdown();
    client.close();
  });
  return {
    url: tls ? `grpcs://localhost:${port}` : `grpc://127.0.0.1:${port}`,
    calls,
    tamper,
    methods: () => calls.map(({ method }) => method),
  };
}
