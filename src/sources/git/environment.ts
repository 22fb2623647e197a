import { dirname } from 'node:path';
import { toolEnvironment, type Environment } from '../../system/process.js';

/** These name another repository or a part of one, as they do inside a hook, or change what an argument means. */
const MISLEADING =
  /^GIT_(DIR|WORK_TREE|IMPLICIT_WORK_TREE|INDEX_(FILE|VERSION)|(ALTERNATE_)?OBJECT_DIRECTOR(Y|IES)|COMMON_DIR|NAMESPACE|(GRAFT|SHALLOW)_FILE|REPLACE_REF_BASE|QUARANTINE_PATH|CONFIG|ATTR_SOURCE|\w+_PATHSPECS|(INTERNAL_SUPER_)?PREFIX|DEFAULT_(HASH|REF_FORMAT)|LFS_SKIP_\w+)$/;

/** For every command. A setting given as an argument overrides all of the user's. */
export const OWN_SETTINGS = [
  'core.hooksPath=/dev/null',
  'core.fsmonitor=false',
  // A reflog would hold the user's name and the time.
  'core.logAllRefUpdates=false',
  'clone.defaultRemoteName=origin',
  'fetch.recurseSubmodules=false',
  'submodule.recurse=false',
  // Work left in the background would write into the pristine copy.
  'gc.auto=0',
  'maintenance.auto=false',
];

function without(names: RegExp, runId: string, folder: string): Environment {
  const kept = Object.entries(toolEnvironment(runId)).filter(([name]) => !names.test(name));
  return { ...Object.fromEntries(kept), GIT_TEMPLATE_DIR: '', GIT_CEILING_DIRECTORIES: dirname(folder) };
}

/** For a command that talks to a server. It has the user's whole set-up, and so it never writes a file of the tree. */
export function userEnvironment(runId: string, folder: string): Environment {
  return without(MISLEADING, runId, folder);
}

/** For a command that stays on this machine. It reads the repository's own settings and no others. */
export function sealedEnvironment(runId: string, folder: string): Environment {
  return {
    ...without(/^GIT_(?!EXEC_PATH$)/, runId, folder),
    GIT_CONFIG_GLOBAL: '/dev/null',
    // The user's attributes and ignore files are looked for here.
    XDG_CONFIG_HOME: '/dev/null',
    GIT_CONFIG_NOSYSTEM: '1',
    GIT_ATTR_NOSYSTEM: '1',
    GIT_TERMINAL_PROMPT: '0',
    // A partial clone would otherwise fetch what it lacks, with no login and no time limit.
    GIT_ALLOW_PROTOCOL: 'none',
  };
}
