import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { startDaemon } from './daemon.js';

/** Started by root, both servers answer as a user without rights, who must be able to reach the files. */
function folderFor(project, server) {
  const dir = fs.mkdtempSync(join(project.outside, `${server}-`));
  const root = join(dir, 'www');
  fs.mkdirSync(root);
  for (const folder of [project.outside, dir]) fs.chmodSync(folder, 0o755);
  return { dir, root };
}

async function start(project, program, dir, root, configFor, argsFor) {
  const config = join(dir, 'server.conf');
  const { port } = await startDaemon(project, program, (free) => {
    fs.writeFileSync(config, configFor(free));
    return argsFor(config);
  });
  return { url: `http://127.0.0.1:${port}`, root };
}

/** Apache, serving `root` with listings. With `digest: { user, password }` it asks for that login. With `isDav` it takes uploads. */
export function serveApache(project, { directives = '', digest, isDav } = {}) {
  const { dir, root } = folderFor(project, 'apache');
  const modules = 'mpm_prefork authz_core authz_user authn_core authn_file auth_digest autoindex dir'.split(' ');
  if (isDav) {
    modules.push('dav', 'dav_fs');
    fs.mkdirSync(join(dir, 'locks'));
    for (const folder of [root, join(dir, 'locks')]) fs.chmodSync(folder, 0o777);
  }
  if (digest) {
    const hash = createHash('md5').update(`${digest.user}:the files:${digest.password}`).digest('hex');
    fs.writeFileSync(join(dir, 'users'), `${digest.user}:the files:${hash}\n`);
  }
  const login = `AuthType Digest\nAuthName "the files"\nAuthUserFile ${dir}/users\nRequire valid-user`;
  const configFor = (port) => `
    ${modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
    ServerName 127.0.0.1
    ServerRoot ${dir}
    DefaultRuntimeDir ${dir}
    PidFile ${dir}/pid
    ErrorLog ${dir}/errors
    Listen 127.0.0.1:${port}
    ${process.getuid() === 0 ? 'User "#65534"\nGroup "#65534"' : ''}
    ${isDav ? `DavLockDB ${dir}/locks/db` : ''}
    DocumentRoot ${root}
    <Directory ${root}>
      Options Indexes
      ${isDav ? 'Dav On' : ''}
      ${directives}
      ${digest ? login : ''}
    </Directory>\n`;
  return start(project, '/usr/sbin/apache2', dir, root, configFor, (config) => ['-DFOREGROUND', '-f', config]);
}

/** nginx, serving `root` with listings. `directives` go into its server block. */
export function serveNginx(project, { directives = '' } = {}) {
  const { dir, root } = folderFor(project, 'nginx');
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (use) => `${use}_temp_path ${dir}/${use};`,
  );
  const configFor = (port) => `
    daemon off;
    master_process off;
    pid ${dir}/pid;
    events {}
    http {
      access_log off;
      ${temporary.join('\n')}
      server { listen 127.0.0.1:${port}; root ${root}; autoindex on; ${directives} }
    }`;
  return start(project, '/usr/sbin/nginx', dir, root, configFor, (config) => ['-e', 'stderr', '-p', dir, '-c', config]);
}
