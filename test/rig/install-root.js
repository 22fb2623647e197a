import { spawnSync } from 'node:child_process';
import { COMMAND } from './project.js';
import { smallRoot } from './small-root.js';

const PROGRAMS = `dpkg dpkg-deb dpkg-query dpkg-split diff ldconfig start-stop-daemon rpm useradd groupadd getent
  dpkg-statoverride chown chmod setpriv grep timeout`.split(/\s+/);

/** A small root with this machine's dpkg, rpm and useradd, and a program `hello` of its own. dpkg knows of `passwd`. */
export function installRoot(project) {
  const { PATH } = project.env;
  project.env.PATH = `${PATH}:/usr/sbin:/sbin`;
  // ldd fails on ldconfig, which is static and of no use here.
  smallRoot(project, { programs: PROGRAMS.filter((name) => name !== 'ldconfig') });
  project.env.PATH = PATH;
  project.sh(`mkdir ../more; cd ../more
    mkdir -p etc root usr/bin usr/lib/rpm var/lib/dpkg/{info,updates} var/tmp
    cp -L /usr/lib/rpm/{rpmrc,macros} usr/lib/rpm
    printf '#!/bin/sh\\necho from the system\\n' | tee usr/bin/hello > usr/bin/ldconfig; chmod +x usr/bin/*
    echo root:x:0:0::/root:/bin/sh > etc/passwd; echo root:x:0: > etc/group
    printf 'Package: passwd\\nStatus: install ok installed\\nMaintainer: m\\nArchitecture: all\\nVersion: 1\\nDescription: d\\n' > var/lib/dpkg/status
    : > var/lib/dpkg/info/passwd.list
    tar -rf "$OLDPWD/root.tar" --owner=0 --group=0 --mode=u+w,go=rX *`);
}

const isRoot = process.getuid() === 0;

/** Root can try with a range of further users and without. Anyone else has what the machine gives. */
export const SUBUID_CASES = isRoot
  ? [true, false]
  : [spawnSync('unshare', ['--map-auto', '--map-root-user', 'true']).status === 0];

/** Runs buildcreator as a user who is not root. The range is in a mount namespace of its own. */
export function runWithSubuids(project, hasRange, ...args) {
  if (!isRoot) return project.run(...args);
  project.sh(
    `[ -e ../dist ] || { cp -R "\${COMMAND%/*}" ../dist; cp -L "$NODE" ../node; }
     echo "$RANGE" > ../subuid; chown -R 65534:65534 ..`,
    { COMMAND, NODE: process.execPath, RANGE: hasRange ? 'nobody:200000:65536' : '' },
  );
  const script = `mount --bind ../subuid /etc/subuid; mount --bind ../subuid /etc/subgid
    exec setpriv --reuid 65534 --regid 65534 --clear-groups ../node ../dist/buildcreator.cjs "$@"`;
  return project.spawn('unshare', ['--mount', 'sh', '-ec', script, 'sh', ...args]).done;
}
