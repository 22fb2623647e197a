import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished } from 'vitest';
import { PYTHON } from '../../../scripts/system-packages.js';
import { prepareLib } from '../../rig/downloads.js';
import { serveFtp } from '../../rig/ftp-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, test, until } from '../../rig/project.js';

describe('--timeout counts only silence', () => {
  test('a server that sends its headers and content bit by bit is waited for', async ({ project }) => {
    const { url, requests } = await serveHttp({
      '*': async (_, { socket }) => {
        for (const part of [
          'HTTP/1.1 200 OK\r\n',
          ...Array(10).fill('X: y\r\n'),
          'Content-Length: 6\r\n\r\n',
          ...'slowly',
        ]) {
          socket.write(part);
          await sleep(200);
        }
      },
    });
    expect(await prepareLib(project, { url: `${url}/a.txt` }, '--timeout', '1')).toSucceed();
    expect([project.read('builder/src/lib/a.txt'), requests.length]).toEqual(['slowly', 1]);
  });

  test.for(['http', 'https', 'ftp', 'proxy'])('%s: a server that says nothing is a stall', async (way, { project }) => {
    const server = net.createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => server.close());
    const place = `127.0.0.1:${server.address().port}`;
    project.configure({ sources: [{ name: 'lib', url: `${way.replace('proxy', 'https')}://${place}/a.txt` }] });
    const env = way === 'proxy' ? { https_proxy: place } : {};
    const { child, output, done } = project.start('retrieve', '--timeout', '0.2', { env });
    await until(() => output.all.includes('trying again') || child.exitCode !== null);
    child.kill('SIGINT');
    expect((await done).all).toContain('the server sent nothing for 200 ms; trying again');
  });

  test.skipIf(!has('ftp'))('a slow ftp transfer is waited for', async ({ project }) => {
    const python = `
import time
class Slow(Handler.dtp_handler):
    def use_sendfile(self): return False
    def send(self, data):
        time.sleep(0.2)
        return super().send(data[:1])
Handler.dtp_handler = Slow`;
    const { url, commands } = await serveFtp(project, { 'a.txt': 'very slowly' }, { python });
    expect(await prepareLib(project, { url: `${url}/a.txt` }, '--timeout', '1')).toSucceed();
    expect(project.read('builder/src/lib/a.txt')).toBe('very slowly');
    expect(commands().filter((command) => command.startsWith('RETR'))).toHaveLength(1);
  });
});

describe.skipIf(!has('python3'))('a host with two addresses', () => {
  /** Gives far.localhost two loopback addresses, and tells the server when it has. */
  const RESOLVER = `
    const dns = require('node:dns');
    dns.lookup = (host, options, done) => {
      require('node:fs').writeFileSync('looked-up', '');
      setImmediate(done, null, [{ address: '127.0.0.1', family: 4 }, { address: '::1', family: 6 }]);
    };`;

  /** While its queue of connections is full, the kernel leaves a new one unanswered, and the client tries again after 1 s. */
  const BUSY = `
import os, socket, sys, time
server = socket.create_server(('127.0.0.1', 0), backlog=0)
fillers = [socket.socket() for _ in range(3)]
for filler in fillers:
    filler.setblocking(False)
    filler.connect_ex(server.getsockname())
print(server.getsockname()[1], flush=True)
while not os.path.exists('looked-up'): time.sleep(0.01)
time.sleep(0.6)
for filler in fillers: filler.close()
while True:
    client = server.accept()[0]
    try:
        if client.recv(9999): client.sendall(b'HTTP/1.1 200 OK\\r\\nContent-Length: 3\\r\\n\\r\\nfar')
    except OSError: pass
    client.close()`;

  test('is reached at its slow address, though the other is refused at once', async ({ project }) => {
    const { output } = project.spawn(PYTHON, ['-c', BUSY]);
    await until(() => output.stdout.endsWith('\n'));
    project.write({ 'resolver.cjs': RESOLVER });
    const env = { NODE_OPTIONS: '--require ./resolver.cjs' };
    const run = await prepareLib(project, { url: `http://far.localhost:${output.stdout.trim()}/a.txt` }, { env });
    expect(run).toSucceed();
    expect(run.all).not.toContain('trying again');
    expect(project.read('builder/src/lib/a.txt')).toBe('far');
  });
});
