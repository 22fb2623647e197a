import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SANDBOX_USER, SYSTEM_PATH } from '../../config/sandbox-environment.js';
import { RUN_FOLDER, SANDBOX_HOME } from '../../config/sandbox.js';
import { makeFolder, quietly } from '../../system/files.js';
import { RUN_MARK } from '../../system/process-table.js';
import { HIDDEN_FOLDER } from './host-tools.js';
import { mountPointIn, rootArguments, type MountPoint, type Root } from './root.js';

/** A file or folder of the host, and where a script sees it. */
export interface Bind extends MountPoint {
  readonly hostPath: string;
  readonly isWritable?: boolean;
}

/** What bubblewrap is to show a script. */
export interface MountPlan {
  readonly root: Root;
  /** A folder that is the script's alone, for its /tmp, its home, and the files that start it. */
  readonly temp: string;
  /** In order: a later one may lie inside an earlier one. */
  readonly binds: readonly Bind[];
  /** Read-only folders that hold only the binds and links that are put into them. */
  readonly frames?: readonly string[];
  readonly links?: readonly { readonly path: string; readonly target: string }[];
  readonly network: boolean;
  readonly start: string;
  /** Even the part of /sys that tells of processors and memory is left out. */
  readonly hidesSys?: boolean;
}

export const HOST_NAME = 'buildcreator';

export const ISOLATION = `--unshare-user --unshare-ipc --unshare-pid --unshare-uts --die-with-parent
  --cap-drop ALL --uid 1000 --gid 1000 --hostname ${HOST_NAME}`.split(/\s+/);

/** What the temporary folder holds. */
export const TEMP_FOLDERS = { tmp: '/tmp', 'var-tmp': '/var/tmp', home: SANDBOX_HOME, run: RUN_FOLDER } as const;
export const TEMP_FILES = {
  passwd: `root:x:0:0::/root:/bin/bash\n${SANDBOX_USER}:x:1000:1000::${SANDBOX_HOME}:/bin/bash\nnobody:x:65534:65534::/:/bin/false\n`,
  group: `root:x:0:\n${SANDBOX_USER}:x:1000:\nnogroup:x:65534:\n`,
  hosts: `127.0.0.1 localhost ${HOST_NAME}\n::1 localhost\n`,
} as const;

/** What lscpu reads, and the limits on memory and processors. A cgroup namespace would hide which of those are ours. */
export const SYS = [
  'devices/system/cpu',
  'devices/system/node',
  'fs/cgroup',
  'kernel/mm/transparent_hugepage',
  'kernel/cpu_byteorder',
].map((path) => `/sys/${path}`);

/** With the network, the names of this machine's /etc/hosts resolve too. */
export function fillTemp(temp: string, network = false): void {
  const known = network ? `${quietly(() => readFileSync('/etc/hosts', 'utf8')) ?? ''}\n` : '';
  for (const name of Object.keys(TEMP_FOLDERS)) chmodSync(makeFolder(join(temp, name)), 0o755);
  for (const [name, text] of Object.entries(TEMP_FILES)) {
    writeFileSync(join(temp, name), name === 'hosts' ? known + text : text);
    chmodSync(join(temp, name), 0o644);
  }
}

/** `hostPathOf` says where a path of this machine will be when bubblewrap runs. */
export function bwrapArguments(
  { root, temp, binds, frames = [], links = [], network, start, hidesSys }: MountPlan,
  hostPathOf = (path: string): string => path,
): string[] {
  const own: Bind[] = [
    ...Object.entries(TEMP_FOLDERS).map(([name, path]) => ({ hostPath: join(temp, name), path, isWritable: true })),
    ...Object.keys(TEMP_FILES).map((name) => ({ hostPath: join(temp, name), path: `/etc/${name}`, isFile: true })),
  ];
  const hosts = network ? ['/etc/resolv.conf'] : [];
  const all = [...own, ...binds].map((bind) => ({ ...bind, path: mountPointIn(root, bind.path) }));
  const hides = root.folder === '/' && !all.some(({ path }) => path === HIDDEN_FOLDER);
  const hidden = [...(hides ? [HIDDEN_FOLDER] : []), ...(hidesSys ? [] : ['/sys'])];
  const points = [
    ...all,
    ...hosts.map((path) => ({ path, isFile: true })),
    ...['/proc', '/dev', ...hidden].map((path) => ({ path })),
  ];
  const bound = ({ hostPath, path, isWritable }: Bind): string[] => [
    isWritable ? '--bind' : '--ro-bind',
    hostPathOf(hostPath),
    path,
  ];
  const isFramed = ({ path }: Bind): boolean => frames.includes(dirname(path));
  return [
    ...ISOLATION,
    ...(network ? [] : ['--unshare-net']),
    ...rootArguments(root, points, hostPathOf),
    ...hidden.flatMap((path) => ['--tmpfs', path]),
    ...(hidesSys ? [] : SYS).flatMap((path) => ['--ro-bind-try', path, path]),
    ...['--proc', '/proc', '--dev', '/dev'],
    ...all.filter((bind) => !isFramed(bind)).flatMap(bound),
    ...frames.flatMap((path) => ['--tmpfs', path]),
    ...all.filter(isFramed).flatMap(bound),
    ...links.flatMap(({ path, target }) => ['--symlink', target, path]),
    ...hosts.flatMap((path) => ['--ro-bind-try', path, path]),
    ...[...frames, ...hidden, '/'].flatMap((path) => ['--remount-ro', path]),
    ...['--chdir', start, '--unsetenv', RUN_MARK, '--setenv', 'PATH', SYSTEM_PATH, '--setenv', 'LANG', 'C.UTF-8'],
  ];
}
