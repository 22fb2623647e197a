import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { onTestFinished } from 'vitest';
import { until } from './project.js';

async function freePort() {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

const answers = (port) =>
  new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())));
    socket.on('error', () => resolve(false));
  });

/** Runs a server program on a free loopback port until `close()` or the end of the test. */
export async function startDaemon(project, file, argsFor) {
  const port = await freePort();
  const child = spawn(file, argsFor(port), { env: project.env, stdio: ['ignore', 'ignore', 'pipe'], detached: true });
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (text) => (log += text));
  const ended = once(child, 'close');
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  const close = () => {
    // The whole group, since these servers fork for each connection.
    if (isRunning()) process.kill(-child.pid, 'SIGKILL');
    return ended;
  };
  onTestFinished(close);
  await until(() => {
    if (!isRunning()) throw new Error(`${file} did not start:\n${log}`);
    return answers(port);
  });
  return { port, close };
}
