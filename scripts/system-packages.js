// The system packages that the tests and the benchmark use.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { top } from './install.js';

const succeeds = (command) => spawnSync('sh', ['-c', command], { stdio: 'ignore', cwd: top }).status === 0;
const program = (name, debian = name) => [name, { debian, probe: `command -v ${name}` }];

/** Debian's packages are for the system's Python, which may not be the first on the PATH. */
export const PYTHON = fs.existsSync('/usr/bin/python3') ? '/usr/bin/python3' : 'python3';

/** Real releases with their real patches, from Debian's source packages. They stay out of git. */
export const REAL_SOURCES = join(top, '.real-sources');
const realSources = (...packages) => ({
  debian: 'dpkg-dev',
  probe: packages.map((name) => `test -d .real-sources/${name}`).join(' && '),
  then: `scripts/real-sources .real-sources ${packages.join(' ')}`,
});

/** A Debian root file system with a C compiler. */
export const DEBIAN_IMAGE = join(REAL_SOURCES, 'debian-root.tar');

/** One with no compiler, but with passwd and apt. */
export const CUSTOMER_IMAGE = join(REAL_SOURCES, 'debian-customer.tar');

/** The releases of npm under which the README's install lines are tried. */
export const NPM_MAJORS = (process.env.NPM ?? '12').split(' ');

const TOOLS = new Map([
  ['real-sources', realSources('bzip2', 'lua5.4', 'dash', 'git')],
  ['signed-sources', realSources('gzip', 'ncurses', 'cpio')],
  ['guide-sources', realSources('tree', 'zlib', 'libpng1.6')],
  ['glibc', realSources('glibc')],
  [
    'stack-sources',
    { ...realSources('libevent', 'ncurses', 'pcre2', 'tmux', 'nginx'), debian: 'dpkg-dev bison cmake pkgconf' },
  ],
  [
    'debian-image',
    {
      debian: 'mmdebstrap',
      probe: 'test -f .real-sources/debian-root.tar',
      then: 'scripts/make-image .real-sources/debian-root.tar',
    },
  ],
  [
    'customer-image',
    {
      debian: 'mmdebstrap',
      probe: 'test -f .real-sources/debian-customer.tar',
      then: 'scripts/make-image --bare .real-sources/debian-customer.tar apt',
    },
  ],
  ['owners', { debian: 'uidmap', probe: '[ "$(id -u)" = 0 ] || unshare --map-auto --map-root-user true' }],
  program('dnf'),
  program('lintian'),
  program('rpmlint'),
  program('bwrap', 'bubblewrap'),
  program('docker-registry'),
  program('umoci'),
  program('skopeo'),
  program('rpmbuild', 'rpm'),
  program('rpm2archive', 'rpm2cpio'),
  program('svn', 'subversion'),
  ['ftp', { debian: 'python3-pyftpdlib', probe: `${PYTHON} -c 'import pyftpdlib'` }],
  program('python3'),
  program('git'),
  program('patch'),
  program('git-lfs'),
  ['apache', { debian: 'apache2-bin libapache2-mod-svn', probe: 'test -e /usr/lib/apache2/modules/mod_dav_svn.so' }],
  ['nginx', { debian: 'nginx', probe: 'test -x /usr/sbin/nginx' }],
  ['sshd', { debian: 'openssh-server openssh-client', probe: 'test -x /usr/sbin/sshd' }],
  program('xz', 'xz-utils'),
  program('lzip'),
  program('lzop'),
  program('compress', 'ncompress'),
  program('7z', 'p7zip-full'),
  program('busybox'),
  program('bsdtar', 'libarchive-tools'),
  program('bzip2'),
  program('zstd'),
  program('zip'),
  program('unzip'),
  program('openssl'),
  program('gpg', 'gnupg'),
  program('gpgv'),
  program('minisign'),
  program('xmllint', 'libxml2-utils'),
  program('tmux'),
  program('chromium'),
  program('wget'),
  program('pigz'),
  program('cmake'),
  program('ninja', 'ninja-build'),
  program('dpkg-source', 'dpkg-dev'),
  ['time', { debian: 'time', probe: 'test -x /usr/bin/time' }],
  program('cc', 'gcc libc6-dev'),
  ['zlib', { debian: 'zlib1g-dev', probe: 'test -f "$(cc -print-file-name=libz.a)"' }],
  program('gdb'),
  program('meson'),
  program('ccache'),
  [
    'autotools',
    {
      debian: 'autoconf automake libtool pkgconf',
      probe: 'command -v automake && command -v libtoolize && command -v pkg-config',
    },
  ],
  [
    'cross-cc',
    {
      debian: 'gcc-aarch64-linux-gnu libc6-dev-arm64-cross',
      probe: 'test -e /usr/aarch64-linux-gnu/include/stdio.h && command -v aarch64-linux-gnu-gcc',
    },
  ],
  ['qemu', { debian: 'qemu-user', probe: 'command -v qemu-aarch64' }],
  // Debian 12 has neither make 4.4 nor a Ninja that takes job slots.
  [
    'new-make',
    {
      debian: 'ca-certificates',
      probe: 'test -x .real-sources/new-make/bin/ninja',
      then: "micromamba create -q -y -p $PWD/.real-sources/new-make -c conda-forge 'make>=4.4' 'ninja>=1.13'",
    },
  ],
  [
    'actionlint',
    {
      debian: 'ca-certificates',
      probe: 'test -x .real-sources/actionlint/bin/actionlint',
      then: 'micromamba create -q -y -p $PWD/.real-sources/actionlint -c conda-forge actionlint',
    },
  ],
  ...[24, 26].map((major) => [
    `node-${major}`,
    {
      debian: 'ca-certificates',
      probe: `test -x .real-sources/node-${major}/bin/node`,
      then: `micromamba create -q -y -p $PWD/.real-sources/node-${major} -c conda-forge nodejs=${major}`,
    },
  ]),
  ...[10, 11, 12].map((major) => [
    `npm-${major}`,
    {
      debian: 'ca-certificates',
      probe: `test -x .real-sources/npm-${major}/node_modules/.bin/npm`,
      then: `npm install --prefix .real-sources/npm-${major} --loglevel error --no-audit --no-fund npm@${major}`,
    },
  ]),
  ['language-sources', realSources('jzlib', 'go-md2man-v2', 'docopt')],
  ['java-sources', { ...realSources('ant', 'gettext-ant-tasks'), debian: 'dpkg-dev ant' }],
  [
    'cargo',
    {
      debian: 'cargo librust-pulldown-cmark-dev',
      probe: 'test -x /usr/bin/cargo && ls -d /usr/share/cargo/registry/pulldown-cmark-*',
    },
  ],
  [
    'go',
    {
      debian: 'golang-go golang-github-russross-blackfriday-v2-dev',
      probe: 'test -x /usr/bin/go -a -d /usr/share/gocode/src/github.com/russross/blackfriday/v2',
    },
  ],
  [
    'pip',
    {
      debian: 'python3-pip python3-setuptools-whl python3-wheel-whl',
      probe: 'test -x /usr/bin/pip && ls /usr/share/python-wheels/setuptools-* /usr/share/python-wheels/wheel-*',
    },
  ],
  [
    'maven',
    {
      debian: `maven default-jdk-headless junit4 libsurefire-java
        libmaven-compiler-plugin-java libmaven-jar-plugin-java libmaven-resources-plugin-java`.replace(/\s+/g, ' '),
      probe:
        'command -v mvn && cd /usr/share/maven-repo && ls -d junit/junit && for each in compiler jar resources surefire; do ls -d org/apache/maven/plugins/maven-$each-plugin || exit; done',
    },
  ],
  program('make'),
  program('javac', 'default-jdk-headless'),
  program('ip', 'iproute2'),
  ['namespaces', { debian: 'util-linux mount', probe: 'unshare -rmn mount -t tmpfs none /mnt' }],
  [
    'bazel',
    {
      debian: 'bazel-bootstrap bazel-bootstrap-source',
      probe: 'test -d /usr/src/bazel-bootstrap -a -e /usr/share/bazel/A-server.jar',
    },
  ],
]);

export const isInstalled = (name) => succeeds(TOOLS.get(name).probe);

/** As root on Debian, installs what is missing. Elsewhere prints the line that would. Returns what is still missing. */
export function installTools(names) {
  const missing = names.filter((name) => !isInstalled(name));
  if (missing.length === 0) return [];
  const tools = missing.map((name) => TOOLS.get(name));
  const install = `apt-get install -y -qq --no-install-recommends ${[...new Set(tools.map(({ debian }) => debian))].join(' ')}`;
  const line = ['apt-get update -qq', install, ...tools.flatMap(({ then }) => then ?? [])].join(' && ');
  if (process.getuid?.() === 0 && fs.existsSync('/etc/debian_version')) {
    console.log(`Installing system packages: ${line}`);
    spawnSync('sh', ['-c', line], {
      cwd: top,
      stdio: ['ignore', 'ignore', 'inherit'],
      // At this run level no package starts its server.
      env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive', RUNLEVEL: '1' },
    });
  } else console.log(`Missing: ${missing.join(', ')}. As root on Debian this installs them:\n  ${line}`);
  return missing.filter((name) => !isInstalled(name));
}
