// The system packages that the tests and the benchmark use.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';

const succeeds = (command) => spawnSync('sh', ['-c', command], { stdio: 'ignore' }).status === 0;
const program = (name, debian = name) => [name, { debian, probe: `command -v ${name}` }];

/** Debian's packages are for the system's Python, which may not be the first on the PATH. */
export const PYTHON = fs.existsSync('/usr/bin/python3') ? '/usr/bin/python3' : 'python3';

const TOOLS = new Map([
  program('svn', 'subversion'),
  ['ftp', { debian: 'python3-pyftpdlib', probe: `${PYTHON} -c 'import pyftpdlib'` }],
  program('python3'),
  program('git'),
  program('patch'),
  program('xz', 'xz-utils'),
  program('bzip2'),
  program('zstd'),
  program('zip'),
  program('unzip'),
  program('openssl'),
  program('gpg', 'gnupg'),
  program('xmllint', 'libxml2-utils'),
  program('tmux'),
  program('chromium'),
  program('wget'),
  program('pigz'),
  program('cmake'),
  program('ninja', 'ninja-build'),
  program('dpkg-source', 'dpkg-dev'),
  ['time', { debian: 'time', probe: 'test -x /usr/bin/time' }],
  program('cc', 'gcc'),
  program('make'),
  program('libtool', 'libtool-bin'),
  ['readline', { debian: 'libreadline-dev', probe: 'test -e /usr/include/readline/readline.h' }],
  program('g++'),
  program('javac', 'default-jdk-headless'),
  program('ip', 'iproute2'),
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
  const line = `apt-get update -qq && apt-get install -y -qq --no-install-recommends ${missing.map((name) => TOOLS.get(name).debian).join(' ')}`;
  if (process.getuid?.() === 0 && fs.existsSync('/etc/debian_version')) {
    console.log(`Installing system packages: ${line}`);
    spawnSync('sh', ['-c', line], {
      stdio: ['ignore', 'ignore', 'inherit'],
      env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' },
    });
  } else console.log(`Missing: ${missing.join(', ')}. As root on Debian this installs them:\n  ${line}`);
  return missing.filter((name) => !isInstalled(name));
}
