// Registries of the five package managers on loopback, filled with real libraries or small made-up ones.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { serveHttp } from './http-server.js';
import { TOP } from './project.js';

/** Debian's tools, which the sandbox has too, and not those under someone's home. */
export const SYSTEM_PATH = '/usr/bin:/bin';

/** Serves a folder. A folder in it answers with its index.html. */
export function serveFolder(folder) {
  return serveHttp({
    '*': (request, response) => {
      const path = join(folder, decodeURIComponent(request.url));
      const file = fs.statSync(path, { throwIfNoEntry: false })?.isDirectory() ? join(path, 'index.html') : path;
      if (fs.existsSync(file)) return response.end(fs.readFileSync(file));
      return response.writeHead(404).end();
    },
  });
}

/** Runs bash that talks to a server of this process, and fails the test unless it succeeds. */
export async function shell(project, script, env) {
  const run = await project.spawn('bash', ['--norc', '-euo', 'pipefail', '-c', script], { env }).done;
  expect(run).toSucceed();
  return run.stdout;
}

/** An npm registry. `add` takes the name of a package of this checkout, or the files of a new one. */
export async function npmRegistry(project) {
  const top = join(project.outside, 'npm');
  const server = await serveFolder(top);
  const add = (given, algorithm = 'sha512') => {
    const folder = join(project.outside, 'packing');
    project.sh('rm -rf "$folder"; mkdir -p "$folder"', { folder });
    if (typeof given === 'string')
      fs.cpSync(join(TOP, 'node_modules', given), join(folder, 'package'), { recursive: true, dereference: true });
    else
      for (const [path, text] of Object.entries(given))
        project.write({ [join(folder, 'package', path)]: typeof text === 'string' ? text : JSON.stringify(text) });
    const manifest = project.json(join(folder, 'package/package.json'));
    const { name, version } = manifest;
    const path = `${name}/-/${name.split('/').at(-1)}-${version}.tgz`;
    const file = join(top, path);
    project.sh('mkdir -p "${file%/*}"; tar czf "$file" -C "$folder" package', { file, folder });
    const integrity = `${algorithm}-${createHash(algorithm).update(fs.readFileSync(file)).digest('base64')}`;
    const page = join(top, name, 'index.html');
    const { versions } = project.exists(page) ? project.json(page) : {};
    const dist = { tarball: `${server.url}/${path}`, integrity };
    const document = {
      name,
      'dist-tags': { latest: version },
      versions: { ...versions, [version]: { ...manifest, dist } },
    };
    project.write({ [page]: JSON.stringify(document) });
    return file;
  };
  const env = { npm_config_registry: server.url, npm_config_audit: 'false', npm_config_update_notifier: 'false' };
  /** Has the real npm write the lock file of a folder. */
  const lock = (folder, options = '') =>
    shell(project, `cd ${folder}; npm install --package-lock-only --prefer-online --ignore-scripts ${options}`, env);
  return { ...server, add, lock };
}

/** Writes the patch that turns one folder of the project into another. */
export function writePatch(project, from, to, file) {
  project.sh(`mkdir -p "$(dirname ${file})"; diff -Nur ${from} ${to} >${file} || [ $? = 1 ]`);
}

/** Bundles the release, takes the registry away, and rebuilds on a machine that has no cache. */
export async function expectRebuildWithout(registry, project, ...flags) {
  expect(await project.run('bundle', '-o', '../bundle.tar', ...flags)).toSucceed();
  registry.close();
  const auditor = project.sibling('auditor');
  expect(await auditor.run('rebuild', '../bundle.tar')).toSucceed('identical');
  expect(auditor.tree('builder/release')).toEqual(project.tree('builder/release'));
  return auditor;
}

/** The libraries in an SBOM, by purl. */
export function librariesIn(project, build) {
  const { components } = project.json(`builder/release/${build}/sbom.cdx.json`);
  return Object.fromEntries(
    components.filter((each) => each['bom-ref'].startsWith('library:')).map((each) => [each.purl, each]),
  );
}

/** Changes one byte in the middle of a file, and returns what puts it back. */
export function changeByte(file) {
  const bytes = fs.readFileSync(file);
  fs.writeFileSync(
    file,
    Buffer.from(bytes).fill(bytes[bytes.length >> 1] ^ 1, bytes.length >> 1, (bytes.length >> 1) + 1),
  );
  return () => fs.writeFileSync(file, bytes);
}
