import { quote } from '../../system/process.js';

/** The action's one output: a tar, since the API carries neither modes nor times. */
export const OUTPUT = 'out.tar';
export const DRIVER = 'driver.sh';
/** The folders, links, modes and times of the inputs, as a tar of empty files. Their content is under `files/`. */
export const SKELETON = 'skeleton.tar.gz';

export interface DriverTask {
  /** The earlier tasks that must have succeeded. */
  readonly needs: readonly number[];
  /** An input, with its prelude in the file `prelude` beside it. None if the build has no such script. */
  readonly script?: string;
  /** The input `sandbox` beside it is the bash that runs it. */
  readonly isSandboxed?: boolean;
  readonly timeout?: number;
  /** What its archives are packed from, to be copied as it stands after the script. */
  readonly snapshots: readonly string[];
}

export interface DriverPlan {
  /** Every path starts at the action's folder. */
  readonly cwd: string;
  readonly tasks: readonly DriverTask[];
  /** Folders that exist before the first script and come back after the last. */
  readonly returned: readonly string[];
  readonly umask: number;
}

/** Where things are in the output. */
export const TOP = 'top';
export const skippedOf = (task: number): string => `skipped-${task}`;
export const logOf = (task: number): string => `log-${task}`;
/** It is there if the worker could not start the task's sandbox. */
export const unsandboxedOf = (task: number): string => `unsandboxed-${task}`;
export const timedOutOf = (task: number): string => `timed-out-${task}`;
export const notesOf = (task: number): string => `notes-${task}`;
export const statusOf = (task: number): string => `status-${task}`;
export const snapshotOf = (task: number, index: number): string => `from-${task}-${index}`;
export const returnedAs = (index: number): string => `folder-${index}`;

/** A path of the worker as a shell word. */
export const workerWord = (path: string): string => `"$__bc_top"/${quote(path)}`;

/**
 * Inputs may be read-only or shared, so the scripts work on a copy. The action's folder may be on a virtual file system
 * that keeps only the execute bit and no times, and then the copy is made in a temporary folder that keeps both.
 */
const START = `set -e
action=$(pwd -P)
export PATH
keeps_modes() {
  mkdir "$1/probe" && touch "$1/probe/file" && chmod 640 "$1/probe/file" && chmod 750 "$1/probe" &&
    touch -d @1000000000 "$1/probe/file" && [ "$(stat -c '%a %Y' "$1/probe/file") $(stat -c %a "$1/probe")" = '640 1000000000 750' ]
} 2>/dev/null
__bc_top=$action
for place in "\${TMPDIR:-/tmp}" /var/tmp /tmp /dev/shm ''; do
  ! keeps_modes "$__bc_top" || break
  [ "$__bc_top" = "$action" ] || rm -rf "$__bc_top"
  [ -n "$place" ] || { echo 'no folder on this worker keeps modes and times; give it a TMPDIR that does' >&2; exit 1; }
  __bc_top=$(mktemp -d -p "$place" 2>/dev/null) || __bc_top=$action
done
[ "$__bc_top" = "$action" ] || trap 'chmod -R u+rwX "$__bc_top"; rm -rf "$__bc_top"' EXIT
cd -P "$__bc_top"
__bc_top=$PWD
mkdir -p out skeleton work
printf %s "$__bc_top" >out/${TOP}
[ -d "$HOME" ] || { mkdir home; export HOME=$__bc_top/home; }
[ ! -d "$action/files" ] || cp -RL "$action/files/." work
chmod -R u+w work
tar -xzpf "$action/${SKELETON}" --no-same-owner -C skeleton
cp -a --attributes-only skeleton/. work

# As on the client, a script writes to a real pipe, and a daemon that keeps it open is not waited for.
run() {
  local script=$action/$1 tries start=$SECONDS limit=\${7:+timeout -k 2 $7}
  exec 3> >(exec cat >"$__bc_top/out/$2" 2>/dev/null)
  local logger=$!
  { printf '__bc_top=%q\\n__bc_notes=%q\\n' "$__bc_top" "$__bc_top/out/$3"; cat "\${script%/*}/prelude"; } >input
  status=0
  (if [ -n "$6" ]; then . "\${script%/*}/sandbox"; else cd "$5" && exec $limit "$BASH" -e "$script"; fi) <input >&3 2>&3 3>&- || status=$?
  if [ -n "$7" ] && (((status == 124 || status == 137) && SECONDS - start >= $7)); then touch "out/$8"; fi
  exec 3>&-
  for ((tries = 0; tries < 100; tries++)); do kill -0 $logger 2>/dev/null && sleep 0.01 || break; done
  echo $status >"out/$4"
}
failure=0
`;

/** The bash program that a worker runs. It exits with a script's failure, so that no server caches one. */
export function driverOf({ cwd, tasks, returned, umask }: DriverPlan): string {
  const scripts = tasks.flatMap(({ script, isSandboxed, snapshots, needs, timeout }, task) => [
    `if [ -n "${needs.map((need) => `\${failed[${need}]}`).join('')}" ]; then failed[${task}]=1; touch out/${skippedOf(task)}; else`,
    script
      ? `run ${[script, logOf(task), notesOf(task), statusOf(task), cwd, isSandboxed ? 'sandboxed' : '', String(timeout ?? ''), timedOutOf(task)].map(quote).join(' ')}; [ $status = 0 ] || failed[${task}]=1 failure=$status`
      : ':',
    ...snapshots.map(
      (path, index) => `[ ! -e ${quote(path)} ] || cp -aH ${quote(path)} out/${snapshotOf(task, index)}`,
    ),
    'fi',
  ]);
  const moves = returned.map(
    (path, index) =>
      `[ ! -d ${quote(path)} ] || { chmod u+w ${quote(path)}; mv ${quote(path)} out/${returnedAs(index)}; }`,
  );
  const end = [
    `tar --format=pax -cf "$action/${OUTPUT}.partial" -C out . || [ $? = 1 ]`,
    `mv "$action/${OUTPUT}.partial" "$action/${OUTPUT}"`,
    'chmod -R u+w work skeleton out',
    '[ ! -d sandboxes ] || chmod -R u+rwX sandboxes',
    'exit $failure',
  ];
  return [
    `umask ${umask.toString(8).padStart(3, '0')}`,
    START,
    `mkdir -p ${[cwd, ...returned].map(quote).join(' ')}`,
    ...scripts,
    ...moves,
    ...end,
    '',
  ].join('\n');
}
