import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished } from 'vitest';
import { filesHolding, prepareLib } from '../../rig/downloads.js';
import { serveGit } from '../../rig/git-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { COMMAND, has, test, until } from '../../rig/project.js';
import { serveSvn } from '../../rig/svn-server.js';
import { overBadLine, serveRedirect, serveSsh, serveWithApache } from '../../rig/vcs-servers.js';

const LOGIN = { user: 'builder', password: 'öpen: sesame' };
const as = (url, password = LOGIN.password) => url.replace('://', `://builder:${encodeURIComponent(password)}@`);

async function repository(project, type, files = { 'a.txt': 'one' }) {
  const server = await (type === 'git' ? serveGit : serveSvn)(project);
  server.commit(files);
  return server;
}

/** git's dumb protocol, which is plain files, or mod_dav_svn. */
async function behindApache(project, type, files, options) {
  const server = await repository(project, type, files);
  if (type === 'git') server.sh('git repack -adq; git update-server-info');
  const served = type === 'git' ? { folder: `${server.dir}/.git` } : { repository: server.repository };
  const { url, certificate } = await serveWithApache(project, { ...served, ...options });
  return { origin: url, url: `${url}/${type === 'git' ? 'files' : 'repo'}`, certificate };
}

describe.skipIf(!has('git', 'svn', 'apache', 'openssl'))('git and svn', () => {
  test.for([
    ['git', 'its daemon', repository],
    ['git', 'dumb http', behindApache],
    ['svn', 'its daemon', repository],
    ['svn', 'http', behindApache],
  ])('--timeout ends a stall of %s over %s, and not a slow transfer', async ([type, , serve], { project }) => {
    const data = randomBytes(1_200_000);
    const { url } = await serve(project, type, { data });
    const stalled = await overBadLine(url, { stallAfter: 600_000 });
    expect(await prepareLib(project, { type, url: stalled }, '--timeout', '1')).toFailWith(
      /sent nothing for|timed out/,
    );
    const slow = await overBadLine(url, { bytesPerTick: 16_384 });
    expect(await prepareLib(project, { type, url: slow }, '--timeout', '2')).toSucceed();
    expect(project.read('builder/build/lib/data', null).equals(data)).toBe(true);
  });

  test('<depth> over dumb http gets the whole history', async ({ project }) => {
    const { url } = await behindApache(project, 'git');
    expect(await prepareLib(project, { type: 'git', url, depth: 1 })).toSucceed('whole history');
    expect(project.tree('builder/build/lib')).toEqual({ 'a.txt': 'one' });
  });

  test.for([
    ['git', '.gitconfig', '[http]\nsslCAInfo', 'http.sslCAInfo'],
    ['svn', '.subversion/servers', '[global]\nssl-authority-files', 'ssl-authority-files'],
  ])('a certificate that %s does not trust has a hint that works', async ([type, file, setting, hint], { project }) => {
    const { url, certificate } = await behindApache(project, type, undefined, { tls: true, login: LOGIN });
    for (const each of [url, as(url)])
      expect(await prepareLib(project, { type, url: each })).toFailWith('certificate is not trusted', hint);
    project.write({ [`${project.home}/${file}`]: `${setting} = ${certificate}\n` });
    expect(await project.run('prepare')).toSucceed();
  });

  test('an svn login works over http, is kept nowhere, and a wrong one is named', async ({ project }) => {
    const { url } = await behindApache(project, 'svn', undefined, { login: LOGIN });
    expect(await prepareLib(project, { type: 'svn', url })).toFailWith('store the credentials');
    expect(await prepareLib(project, { type: 'svn', url: as(url, 'wrong') })).toFailWith('refused the login');
    const run = await prepareLib(project, { type: 'svn', url: as(url) }, '-d');
    expect(run).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual({ 'a.txt': 'one' });
    expect([run.all.includes('sesame'), filesHolding(project, 'sesame')]).toEqual([false, []]);
  });

  test('an svn login follows a redirect within its origin, and to no other', async ({ project }) => {
    const extra = 'Redirect permanent /old /repo';
    const { origin } = await behindApache(project, 'svn', undefined, { login: LOGIN, extra });
    expect(await prepareLib(project, { type: 'svn', url: as(`${origin}/old`) })).toSucceed();
    const ask = (response) => response.writeHead(401, { 'www-authenticate': 'Basic realm="test"' }).end();
    const other = await serveHttp({ '*': (_, response) => ask(response) });
    const atOnce = await serveRedirect(other.url);
    const afterLogin = await serveHttp({
      '*': (request, response) =>
        request.headers.authorization ? atOnce.routes['*'](request, response) : ask(response),
    });
    for (const { url } of [atOnce, afterLogin])
      expect(await prepareLib(project, { type: 'svn', url: as(`${url}/repo`) })).toFailWith(
        `redirects to ${other.url}`,
      );
    expect(other.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined]);
  });
});

describe.skipIf(!has('git', 'svn', 'sshd', 'tmux')).for(['git', 'svn'])('%s over ssh', (type) => {
  async function overSsh(project) {
    const [server, ssh] = [await repository(project, type), await serveSsh(project)];
    const url = type === 'git' ? `${ssh.host}:${server.dir}` : `svn+ssh://${ssh.host}${server.repository}`;
    project.configure({ sources: [{ name: 'lib', type, url }] });
    return ssh;
  }

  test('a host key that is unknown or has changed has its own hint', async ({ project }) => {
    const ssh = await overSsh(project);
    expect(await project.run('prepare')).toFailWith("does not know the server's host key");
    ssh.trustAnother();
    expect(await project.run('prepare')).toFailWith('ssh-keygen -R');
    ssh.trust();
    expect(await project.run('prepare')).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual({ 'a.txt': 'one' });
  });

  test('ssh asks about the host key at a terminal', async ({ project }) => {
    await overSsh(project);
    const command = `"${process.execPath}" "${COMMAND}" prepare; echo "status $?"; sleep 60`;
    const tmux = (words) => project.sh(`tmux -f /dev/null -S "$HOME/tmux" ${words}`, { command, SHELL: '/bin/sh' });
    tmux('new-session -d -x 200 -y 40 "$command"');
    const pid = Number(tmux("display-message -p '#{pid}'"));
    onTestFinished(() => void process.kill(pid));
    await until(() => /yes\/no|status \d/.test(tmux('capture-pane -p')));
    tmux('send-keys yes Enter');
    await until(() => /status \d/.test(tmux('capture-pane -p')));
    expect(tmux('capture-pane -p')).toContain('status 0');
    expect(project.tree('builder/build/lib')).toEqual({ 'a.txt': 'one' });
  });
});
