import { CUSTOMER_IMAGE } from '../../scripts/system-packages.js';

export const RELEASE = 'builder/release/edge';
export const MAINTAINER = 'Releases <releases@example.org>';

const LIBRARY = `#include <zlib.h>
const char *word(void) { return adler32_z(0, 0, 0) ? WORD : ""; }
`;

/** A program on a private library, which needs the host's zlib. `change` alters the package, and `edge` its build. */
export function edgeConfig({ version = '1.0', word = 'one', edge = {}, more = [], ...change } = {}) {
  return {
    sandbox: {},
    installPrefix: '/opt/edge',
    environment: { version, CC: 'cc' },
    sources: [{ name: 'src', url: 'src' }],
    builds: [
      {
        name: 'lib',
        sources: ['src'],
        hostLibrary: 'libz.so.*',
        script: `mkdir -p $prefix/{lib,include}; echo >$prefix/include/word.h; ln -s libword.so.1 $prefix/lib/libword.so
$CC -g -shared -fPIC -DWORD='"${word}"' -Wl,-soname,libword.so.1 $src/word.c -o $prefix/lib/libword.so.1 -lz $LDFLAGS`,
      },
      {
        name: 'hello',
        sources: ['src'],
        builds: ['lib'],
        script:
          'mkdir $prefix/sbin; $CC -g $src/hello.c -o $prefix/sbin/hello $LDFLAGS -lword; ln $prefix/sbin/{hello,hi}',
      },
      {
        name: 'edge',
        builds: ['hello'],
        package: [
          {
            summary: 'Says a word',
            maintainer: MAINTAINER,
            user: 'edge',
            command: 'sbin/hello',
            service: 'files/edge.service',
            file: { from: 'files/edge.conf', to: '/etc/edge/edge.conf', mode: 640, group: 'edge' },
            folder: { to: '/var/lib/edge', owner: 'edge' },
            to: ['$release/edge-$version.deb', '$release/edge-$version.rpm'],
            ...change,
          },
          ...more,
        ],
        ...edge,
      },
    ],
  };
}

export function writeEdge(project, change, config = {}) {
  project.write({
    'src/word.c': LIBRARY,
    'src/hello.c': '#include <stdio.h>\nconst char *word(void);\nint main(void) { puts(word()); }\n',
    'files/edge.conf': 'port 1\n',
    'files/edge.service': '[Service]\nExecStart=/usr/bin/hello\n[Install]\nWantedBy=multi-user.target\n',
  });
  const whole = edgeConfig(change);
  project.configure({ ...whole, ...config, sources: [...whole.sources, ...(config.sources ?? [])] });
}

/**
 * Runs bash as root, with real owners and no network, beside a fresh Debian system in `$root`. `on COMMAND` runs in that
 * system, which has the project's `out` at /out. It seems to run systemd, and its systemctl only prints its arguments.
 */
export function besideCustomer(project, script) {
  const setUp = `root=$(mktemp -d -p ..); root=$(realpath $root); mount -t tmpfs -o mode=755 none $root
tar -xf "$IMAGE" -C $root --exclude='./dev/*'; cp -r out $root; mount --rbind /dev $root/dev; mkdir -p $root/run/systemd/system
printf '#!/bin/sh\\necho "systemctl $*"\\n' >$root/usr/bin/systemctl; chmod +x $root/usr/bin/systemctl
export PATH=/usr/sbin:/usr/bin:/sbin:/bin; on() { chroot $root "$@"; }; exec 2>&1`;
  const asRoot = process.getuid() === 0 ? '' : '--map-auto --map-root-user';
  return project.sh(`unshare ${asRoot} --mount --net bash --norc -eu -c "$SCRIPT"`, {
    SCRIPT: `${setUp}\n${script}`,
    IMAGE: CUSTOMER_IMAGE,
  });
}
