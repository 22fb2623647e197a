// The system of a test often has a program of the same name as one that the build has made. If the test has not
// installed the build's on its PATH, it would pass on the system's.
import { posix } from 'node:path';
import { isolationOf } from '../../isolation/choose.js';
import { finalPrefixOf } from '../../isolation/prefix/layers.js';
import { mountAt, mountsOf, type View } from '../../isolation/view.js';
import type { Build } from '../../config/model.js';
import { isExecutable, scan, type Entry } from '../../system/tree.js';
import type { Project } from '../../workspace/project.js';

const ON_THE_PATH = /^s?bin\/[^/]+$/;
/** Where an archive has its programs, at any depth. */
const IN_AN_ARCHIVE = /(^|\/)s?bin\/[^/]+$/;
/** Or, without a prefix, in its top folder. */
const AT_THE_TOP = /^([^/]+\/)?[^/]+$/;

const programsIn = (entries: readonly Entry[], where: RegExp): string[] =>
  entries
    .filter(
      (entry) => where.test(entry.path) && (entry.kind === 'link' || (entry.kind === 'file' && isExecutable(entry))),
    )
    .map(({ path }) => posix.basename(path));

/** The names of the programs in the build's final prefix. */
export async function builtPrograms({ workspace }: Project, build: Build): Promise<string[]> {
  if (!isolationOf(build).prefix) return [];
  const built = await finalPrefixOf(workspace, build, workspace.releases.get(build.name)!.files!.prefix?.deleted);
  return programsIn(
    [...built.values()].map(({ entry }) => entry),
    ON_THE_PATH,
  );
}

/** Bash that fails a script's own call of such a program by its bare name. What the script starts is left alone. */
export async function namesakeGuard(project: Project, build: Build, system: View): Promise<string> {
  const [prefix] = mountsOf(system, 'prefix');
  const installed = scan((prefix ?? mountAt(system, system.places.start)!).hostPath);
  const names = new Set([
    ...(await builtPrograms(project, build)),
    ...programsIn(installed, IN_AN_ARCHIVE),
    ...(prefix ? [] : programsIn(installed, AT_THE_TOP)),
  ]);
  for (const name of prefix ? programsIn(installed, ON_THE_PATH) : []) names.delete(name);
  const guarded = [...names].filter((name) => /^\w[\w.+-]*$/.test(name));
  if (guarded.length === 0) return '';
  return `__bc_namesake() {
  if [[ $(type -P "$2") != "$1" ]]; then shift; command "$@"; return; fi
  echo "$2: the build has made this program, but the test has not installed it on its PATH; for the system's, write $1" >&2
  return 127
}
for __bc_name in ${guarded.join(' ')}; do
  [[ $(type -t "$__bc_name") != file ]] ||
    eval "function $__bc_name { __bc_namesake $(printf %q "$(type -P "$__bc_name")") $__bc_name \\"\\$@\\"; }"
done
`;
}
