import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { serveHttp } from './http-server.js';
import { TOP } from './project.js';

const read = (file) => JSON.parse(fs.readFileSync(join(TOP, file), 'utf8'));

/** An npm registry on loopback that has the packages installed in this checkout. Returns its URL. */
async function serveRegistry() {
  const folders = Object.keys(read('package-lock.json').packages).filter(
    (path) => path && fs.existsSync(join(TOP, path, 'package.json')),
  );
  const packages = folders.map((folder, index) => ({ manifest: read(`${folder}/package.json`), folder, index }));
  const { url } = await serveHttp({
    '*': (request, response) => {
      const { folder } = packages[/^\/(\d+)\.tgz$/.exec(request.url)?.[1]] ?? {};
      if (folder) {
        const args = ['-cf', '-', `--exclude=${basename(folder)}/node_modules`, '--', basename(folder)];
        return spawn('tar', args, { cwd: join(TOP, dirname(folder)) }).stdout.pipe(response);
      }
      const name = decodeURIComponent(request.url.slice(1));
      const versions = packages
        .filter(({ manifest }) => manifest.name === name)
        .map(({ manifest, index }) => [manifest.version, { ...manifest, dist: { tarball: `${url}/${index}.tgz` } }]);
      response.statusCode = versions.length > 0 ? 200 : 404;
      return response.end(JSON.stringify({ name, versions: Object.fromEntries(versions), 'dist-tags': {} }));
    },
  });
  return url;
}

/** A fresh clone of this checkout beside the project, and the environment in which npm finds its packages. */
export async function cloneOfUs(project) {
  const clone = project.sibling('clone');
  clone.sh(
    'cd "$TOP"; git ls-files -z --cached --others --exclude-standard | tar -cf - --null --ignore-failed-read -T - | tar -xf - -C "$OLDPWD"',
    { TOP },
  );
  // The registry packs each package anew, so the lock's digests cannot hold.
  clone.write({ 'package-lock.json': clone.read('package-lock.json').replace(/"integrity":/g, '"was":') });
  const env = {
    npm_config_registry: await serveRegistry(),
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
  };
  clone.sh('git init -q -b main; git add -A; git commit -qm Clone');
  return { clone, env };
}
