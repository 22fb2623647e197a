// A whole system that a test may change: it has its own users, and nothing of this machine.
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SYSTEM_PATH } from '../../config/sandbox-environment.js';
import { RUN_FOLDER } from '../../config/sandbox.js';
import type { Job } from '../../events/job.js';
import { makeFolder } from '../../system/files.js';
import { onDisk } from '../../system/tree.js';
import { RUN_MARK } from '../../system/process-table.js';
import { findProgram, quote, tryTool } from '../../system/process.js';
import { mountsOf, type View } from '../view.js';
import { HOST_NAME, SYS } from './arguments.js';
import { imageRoot, mountPointIn } from './root.js';
import STAGE from './own-root.bash';

export interface OwnRoot {
  /** With `hasOwners` it is only read, and all changes are in memory. Otherwise it is the test's own copy. */
  readonly folder: string;
  /** The users 1 to `HIGHEST_ID` exist, and can own files. Otherwise there is one user, and `chown` does nothing. */
  readonly hasOwners: boolean;
  /** Who runs the script. */
  readonly user: { readonly uid: number; readonly gid: number; readonly groups: readonly number[] };
  /** With `hasOwners`, what `folder` does not show. Each path has no link on its way. */
  readonly owners: readonly {
    readonly path: string;
    readonly uid: number;
    readonly gid: number;
    readonly mode?: number;
  }[];
  /** The words that start bash, and GNU's chroot, which turns root into `user`. */
  readonly bash?: readonly string[];
  readonly chroot?: readonly string[];
  /** Files of the host that are shown read-only. */
  readonly files: readonly { readonly hostPath: string; readonly path: string }[];
}

/** The usual range in /etc/subuid has 65,536. */
export const HIGHEST_ID = 65_534;

const NAMESPACES =
  `--unshare-ipc --unshare-pid --unshare-uts --unshare-net --die-with-parent --hostname ${HOST_NAME}`.split(' ');
/** Those of a container's root. It cannot mount, and so cannot make writable what is bound read-only. */
const CAPABILITIES = 'CHOWN DAC_OVERRIDE FOWNER FSETID KILL SETGID SETUID SETPCAP SETFCAP NET_BIND_SERVICE SYS_CHROOT'
  .split(' ')
  .flatMap((name) => ['--cap-add', `CAP_${name}`]);
const WITH_SUBUIDS = ['--user', '--map-auto', '--map-root-user', '--mount'];

/** For each processor, its number in seccomp, and the calls that change an owner. */
const CHOWN_CALLS: Readonly<Record<string, readonly [number, ...number[]]>> = {
  x64: [0xc000003e, 92, 93, 94, 260],
  arm64: [0xc00000b7, 54, 55],
  riscv64: [0xc00000f3, 54, 55],
};

/** A script reads its prelude with cat, which an image without bash may lack too. */
const CAT = `() { local text; IFS= read -rd '' text; printf 'unset -f cat\\n%s' "$text"; }`;

/** Whether this user has a range in /etc/subuid, and all else that it takes. */
export async function canHaveOwners(job: Job): Promise<boolean> {
  if (!['unshare', 'newuidmap'].every(findProgram)) return false;
  const inside = [findProgram('bwrap')!, ...NAMESPACES, '--ro-bind', '/', '/', '--proc', '/proc', 'true'];
  const trial = `mount -t tmpfs none /dev/shm && chown ${HIGHEST_ID}:${HIGHEST_ID} /dev/shm && exec "$@"`;
  const args = [...WITH_SUBUIDS, 'sh', '-c', trial, 'sh', ...inside];
  return (await tryTool(job, 'unshare', args, { env: { PATH: SYSTEM_PATH } })).status === 0;
}

/** A seccomp filter under which those calls succeed and do nothing. Becoming another user still fails. */
function chownFilter([processor, ...calls]: readonly [number, ...number[]]): Buffer {
  const [LOAD, JUMP_IF, RETURN, ALLOW, SUCCEED] = [0x20, 0x15, 0x06, 0x7fff0000, 0x00050000];
  const program = [
    [LOAD, 0, 0, 4],
    [JUMP_IF, 0, calls.length + 1, processor],
    [LOAD, 0, 0, 0],
    ...calls.map((call, at) => [JUMP_IF, calls.length - at, 0, call]),
    [RETURN, 0, 0, ALLOW],
    [RETURN, 0, 0, SUCCEED],
  ] as [number, number, number, number][];
  const bytes = Buffer.alloc(program.length * 8);
  for (const [at, [code, ifSo, ifNot, value]] of program.entries()) {
    bytes.set([code, 0, ifSo, ifNot], at * 8);
    bytes.writeUInt32LE(value, at * 8 + 4);
  }
  return bytes;
}

/** bubblewrap's arguments, the shell text that goes before it, and the text that starts bash inside. */
export function startOfOwnRoot(
  view: View,
  root: OwnRoot,
  temp: string,
): { args: string[]; before: string; bash: string } {
  const { folder, hasOwners, user } = root;
  const [box] = mountsOf(view, 'box');
  const stage = join(temp, 'tmp');
  const [top, boxAt] = hasOwners ? [join(stage, 'root'), join(stage, 'box')] : [folder, box!.hostPath];
  const at = (path: string): string => mountPointIn(imageRoot(folder), path);
  const bash = (root.bash ?? ['bash']).map(quote).join(' ');
  const calls = hasOwners ? undefined : CHOWN_CALLS[process.arch];
  const args = [
    ...NAMESPACES,
    ...(hasOwners ? [] : ['--unshare-user', '--uid', String(user.uid), '--gid', String(user.gid)]),
    ...['--cap-drop', 'ALL', ...(hasOwners || user.uid === 0 ? CAPABILITIES : [])],
    ...(calls ? ['--seccomp', '7'] : []),
    ...['--bind', top, '/', '--proc', '/proc', '--dev', '/dev', '--perms', '1777', '--tmpfs', '/dev/shm'],
    // The folders that bubblewrap makes above a bind are closed to other users.
    ...[RUN_FOLDER, ...SYS, ...root.files.map(({ path }) => path)].flatMap((path) => ['--dir', dirname(at(path))]),
    ...SYS.flatMap((path) => ['--ro-bind-try', path, path]),
    ...['--bind', join(temp, 'hosts'), at('/etc/hosts'), '--bind', join(temp, 'run'), at(RUN_FOLDER)],
    ...['--bind', boxAt, at(box!.path)],
    ...root.files.flatMap(({ hostPath, path }) => ['--ro-bind', hostPath, at(path)]),
    ...['--chdir', view.places.start, '--unsetenv', RUN_MARK, '--setenv', 'PATH', SYSTEM_PATH],
    ...(root.bash ? ['--setenv', 'BASH_FUNC_cat%%', CAT] : []),
  ];
  if (calls) writeFileSync(join(temp, 'filter'), chownFilter(calls));
  if (!hasOwners) return { args, before: calls ? `7<${quote(join(temp, 'filter'))} ` : '', bash };
  writeFileSync(join(temp, 'stage.sh'), STAGE);
  writeOwners(root, join(temp, 'owners'));
  const account = `${user.uid}:${user.gid}`;
  const words = [
    findProgram('env')!,
    `PATH=${SYSTEM_PATH}`,
    findProgram('unshare')!,
    ...WITH_SUBUIDS,
    'bash',
    '--norc',
    join(temp, 'stage.sh'),
    temp,
    folder,
    box!.hostPath,
    account,
  ];
  // With a plus, a number is not looked up as a name.
  const who = [`--userspec=+${user.uid}:+${user.gid}`, `--groups=${user.groups.map((gid) => `+${gid}`).join()}`];
  const become = root.chroot ? [...root.chroot, ...who, '--skip-chdir', '/'].map(quote) : [];
  return { args, before: `${words.map(quote).join(' ')} `, bash: [...become, bash].join(' ') };
}

/** A list of paths for each owner and for each mode, named after the command that it is for. */
function writeOwners({ owners }: OwnRoot, folder: string): void {
  const lists = new Map<string, Buffer[]>();
  for (const { path, uid, gid, mode } of owners)
    for (const name of [`chown ${uid}:${gid}`, ...(mode === undefined ? [] : [`chmod ${mode.toString(8)}`])])
      (lists.get(name) ?? lists.set(name, []).get(name)!).push(Buffer.from(onDisk(`root${path}\0`)));
  makeFolder(folder);
  for (const [name, paths] of lists) writeFileSync(join(folder, name), Buffer.concat(paths));
}
