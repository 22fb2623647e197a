import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { startDaemon } from './daemon.js';
import { serveHttp } from './http-server.js';
import { lfsRoutes } from './vcs-servers.js';

/**
 * A new repository for the current test, behind git daemon. With `login: { user, password }` it is behind
 * git http-backend instead, which runs in this process, so that `project.sh` cannot talk to it. That server also
 * has the repository's LFS content.
 *
 * `commit(files, { script, message })` writes the files (`null` deletes one), runs the script, commits and returns the
 * commit. `sh(script)` runs in the repository, to tag or to branch.
 */
export async function serveGit(project, { login, branch = 'main' } = {}) {
  const root = fs.mkdtempSync(join(project.outside, 'git-'));
  const dir = join(root, 'repo.git');
  project.sh('git init -q -b "$branch" "$dir"', { branch, dir });
  const sh = (script, env) => project.sh(`cd "$dir"\n${script}`, { dir, HOME: root, ...env }).trim();
  const commit = (files, { script = '', message = 'Change files' } = {}) => {
    for (const [path, content] of Object.entries(files)) {
      if (content === null) fs.rmSync(join(dir, path), { recursive: true });
      else project.write({ [join(dir, path)]: content });
    }
    return sh(`{\n${script}\ngit add -A\ngit commit -q -m "$message"\n} >&2\ngit rev-parse HEAD`, { message });
  };
  const lfs = lfsRoutes(dir);
  const { url, close, routes } = login ? await overHttp(project, root, login, lfs) : await overDaemon(project, root);
  return { url: `${url}/repo.git`, dir, commit, sh, close, lfs, routes };
}

async function overDaemon(project, root) {
  const options = ['daemon', '--export-all', '--listen=127.0.0.1', `--base-path=${root}`];
  const { port, close } = await startDaemon(project, 'git', (free) => [...options, `--port=${free}`]);
  return { url: `git://127.0.0.1:${port}`, close };
}

function overHttp(project, root, { user, password }, lfs) {
  return serveHttp({
    '*': async (request, response) => {
      const { method, url, headers } = request;
      if (headers.authorization !== `Basic ${btoa(`${user}:${password}`)}`)
        return response.writeHead(401, { 'www-authenticate': 'Basic realm="test"' }).end();
      if (lfs.isLfs(request)) return lfs.answer(request, response);
      const [path, query = ''] = url.split('?');
      const backend = spawn('git', ['http-backend'], {
        stdio: ['pipe', 'pipe', 'ignore'],
        env: {
          PATH: project.env.PATH,
          GIT_PROJECT_ROOT: root,
          GIT_HTTP_EXPORT_ALL: '1',
          GIT_PROTOCOL: headers['git-protocol'],
          REQUEST_METHOD: method,
          PATH_INFO: path,
          QUERY_STRING: query,
          CONTENT_TYPE: headers['content-type'],
          HTTP_CONTENT_ENCODING: headers['content-encoding'],
        },
      });
      request.pipe(backend.stdin).on('error', () => {});
      const answer = await buffer(backend.stdout);
      const cut = answer.indexOf('\r\n\r\n');
      const lines = answer.toString('latin1', 0, cut).split('\r\n');
      const { Status = '200', ...fields } = Object.fromEntries(lines.map((line) => line.split(': ')));
      return response.writeHead(parseInt(Status), fields).end(answer.subarray(cut + 4));
    },
  });
}
