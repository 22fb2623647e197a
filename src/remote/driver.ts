import { quote } from '../system/process.js';

/** The action's one output: a tar, since the API carries neither modes nor times. */
export const OUTPUT = 'out.tar';
export const DRIVER = 'driver.sh';
/** The folders, links, modes and times of the inputs, as a tar of empty files. Their content is under `files/`. */
export const SKELETON = 'skeleton.tar.gz';

export interface DriverTask {
  /** An input, with its prelude in the file `prelude` beside it. None if the build has no such script. */
  readonly script?: string;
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
export const logOf = (task: number): string => `log-${task}`;
export const notesOf = (task: number): string => `notes-${task}`;
export const statusOf = (task: number): string => `status-${task}`;
export const snapshotOf = (task: number, index: number): string => `from-${task}-${index}`;
export const returnedAs = (index: number): string => `folder-${index}`;

/** A path of the worker as a shell word. */
export const workerWord = (path: string): string => `"$__bc_top"/${quote(path)}`;

/** Inputs may be read-only or shared, so the scripts work on a copy. */
const START = `set -e
__bc_top=$(pwd -P)
export PATH
mkdir -p out skeleton work
[ -d "$HOME" ] || { mkdir home; export HOME=$__bc_top/home; }
[ ! -d files ] || cp -RL files/. work
chmod -R u+w work
tar -xzpf ${SKELETON} --no-same-owner -C skeleton
cp -a --attributes-only skeleton/. work

# As at home, a script writes to a real pipe, and a daemon that keeps it open is not waited for.
run() {
  local script=$__bc_top/$1 tries
  exec 3> >(exec cat >"$__bc_top/out/$2" 2>/dev/null)
  local logger=$!
  { printf '__bc_top=%q\\n__bc_notes=%q\\n' "$__bc_top" "$__bc_top/out/$3"; cat "\${script%/*}/prelude"; } >input
  status=0
  (cd "$5" && exec "$BASH" -e "$script") <input >&3 2>&3 3>&- || status=$?
  exec 3>&-
  for ((tries = 0; tries < 100; tries++)); do kill -0 $logger 2>/dev/null && sleep 0.01 || break; done
  echo $status >"out/$4"
}
status=0
`;

/** The bash program that a worker runs. It exits with a script's failure, so that no server caches one. */
export function driverOf({ cwd, tasks, returned, umask }: DriverPlan): string {
  const scripts = tasks.flatMap(({ script, snapshots }, task) => [
    ...(script
      ? [`[ $status != 0 ] || run ${[script, logOf(task), notesOf(task), statusOf(task), cwd].map(quote).join(' ')}`]
      : []),
    ...snapshots.map(
      (path, index) => `[ ! -e ${quote(path)} ] || cp -aH ${quote(path)} out/${snapshotOf(task, index)}`,
    ),
  ]);
  const moves = returned.map(
    (path, index) =>
      `[ ! -d ${quote(path)} ] || { chmod u+w ${quote(path)}; mv ${quote(path)} out/${returnedAs(index)}; }`,
  );
  const end = [
    `tar --format=pax -cf ${OUTPUT}.partial -C out . || [ $? = 1 ]`,
    `mv ${OUTPUT}.partial ${OUTPUT}`,
    'chmod -R u+w work skeleton out',
    'exit $status',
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
