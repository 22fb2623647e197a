// `npm test`: installs what the tests need, builds, and runs them. Arguments choose test files, as for vitest.
import { spawnSync } from 'node:child_process';
import { installPackages, top } from './install.js';
import { installTools, NPM_MAJORS } from './system-packages.js';

const GENERAL = `
  svn git git-lfs ftp apache nginx sshd wget
  xz bzip2 zstd lzip lzop compress 7z zip unzip busybox bsdtar
  patch python3 openssl gpg gpgv minisign xmllint tmux chromium cc make dpkg-source real-sources signed-sources
  cmake meson autotools zlib cross-cc qemu gdb new-make
  bwrap docker-registry umoci skopeo debian-image rpmbuild rpm2archive node-24 node-26
  customer-image owners dnf lintian rpmlint guide-sources actionlint
  cargo go pip maven language-sources
`.match(/\S+/g);
const REMOTE = ['namespaces', 'ip', 'javac', 'bazel'];

function run(file, ...args) {
  const { status } = spawnSync(file, args, { cwd: top, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

installPackages();
const missing = installTools([
  ...GENERAL,
  ...REMOTE,
  ...NPM_MAJORS.map((major) => `npm-${major}`),
  ...(process.env.STACK ? ['stack-sources', 'java-sources', 'ccache'] : []),
]);
if (missing.length > 0 && process.env.CI === 'true') {
  console.error(`Under CI=true no suite may be skipped, and these are missing: ${missing.join(', ')}`);
  process.exit(1);
}
if (missing.length > 0) console.log(`SKIPPING the suites that need: ${missing.join(', ')}`);

run(process.execPath, 'scripts/build.js');
const args = process.argv.slice(2);
const vitest = [process.execPath, 'node_modules/vitest/vitest.mjs', 'run'];
const isRemote = args.some((arg) => arg.includes('test/remote'));
if (!isRemote) run(...vitest, '--exclude', 'test/remote/**', ...args);
// The server listens on every interface, so its suite runs in a network namespace that has only loopback.
if ((isRemote || args.length === 0) && !REMOTE.some((name) => missing.includes(name))) {
  run('scripts/with-reapi-server', ...vitest, ...(isRemote ? args : ['test/remote']));
}
