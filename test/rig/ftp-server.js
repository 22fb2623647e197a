import fs from 'node:fs';
import { join } from 'node:path';
import { PYTHON } from '../../scripts/system-packages.js';
import { startDaemon } from './daemon.js';

const SERVER = `
import json, sys
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import FTPServer
port, root, login, without, log = json.loads(sys.argv[1])
class Handler(FTPHandler):
    authorizer = DummyAuthorizer()
    auth_failed_timeout = 0
    proto_cmds = {name: each for name, each in FTPHandler.proto_cmds.items() if name not in without}
    def pre_process_command(self, line, command, argument):
        with open(log, 'a') as file: print(line, file=file)
        super().pre_process_command(line, command, argument)
if login: Handler.authorizer.add_user(login['user'], login['password'], root)
else: Handler.authorizer.add_anonymous(root)
exec(sys.argv[2])
FTPServer(('127.0.0.1', port), Handler).serve_forever()
`;

/**
 * A real FTP server for the current test, serving `files` from `dir`, to which `write` adds. It is anonymous unless
 * `login: { user, password }` is given, and does not know the commands in `without`. `python` may alter `Handler`.
 */
export async function serveFtp(project, files = {}, { login, without = [], python = '' } = {}) {
  const dir = fs.mkdtempSync(join(project.outside, 'ftp-'));
  const log = `${dir}.log`;
  const write = (more) =>
    project.write(Object.fromEntries(Object.entries(more).map(([path, content]) => [join(dir, path), content])));
  write(files);
  project.write({ [log]: '' });
  const argsFor = (port) => ['-c', SERVER, JSON.stringify([port, dir, login, without, log]), python];
  const { port, close } = await startDaemon(project, PYTHON, argsFor);
  const commands = () => project.read(log).split('\n').slice(0, -1);
  return { url: `ftp://127.0.0.1:${port}`, dir, write, commands, close };
}
