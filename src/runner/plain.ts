import { openSync } from 'node:fs';
import { join } from 'node:path';
import type { Build } from '../config/model.js';
import { watchedPaste } from '../script/paste.js';
import { substituteAgain } from '../script/substitute.js';
import { isFolder, lookAt } from '../system/files.js';
import { realPath } from '../system/paths.js';
import { markedEnvironment, outputOf, runOnTerminal, startWith, type Environment } from '../system/process.js';
import type { Project } from '../workspace/project.js';
import { Workspace } from '../workspace/workspace.js';
import { runScript } from './run-script.js';
import type { Shell } from './runner.js';

/** Runs scripts with the caller's environment and files. */
export const plainShell: Shell = {
  async evaluate(job, project, { build }, input) {
    const env = markedEnvironment(job.runId, scriptEnvironment(project, build));
    const bash = await startWith(job, env, 'bash', ['--norc', '-s'], { cwd: project.config.cwd, input });
    return (await outputOf(job, bash)).stdout.toString();
  },

  script(job, project, task, written) {
    const { scope } = task.build;
    const script = substituteAgain(written, scope, (variable, site) => watchedPaste(variable, scope, site));
    const folder = project.scratch.folder();
    const env = scriptEnvironment(project, task.build);
    return runScript(job, project, task, script, {
      folder,
      seenAs: folder,
      bash: 'exec "$BASH"',
      cwd: project.config.cwd,
      env,
      prelude: '',
    });
  },

  interactive(_, project, { build }, prelude, redirection) {
    const env = { ...scriptEnvironment(project, build), BUILDCREATOR_PRELUDE: prelude };
    const start = `eval "$BUILDCREATOR_PRELUDE"; unset BUILDCREATOR_PRELUDE; exec "$0" ${redirection}`;
    return runOnTerminal('bash', ['-c', start, process.env.SHELL || 'bash'], project.config.cwd, env);
  },
};

/** What tells git where its repository is. A hook that runs buildcreator leaves them pointing at the user's. */
const GIT_PLACES =
  `GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE GIT_COMMON_DIR GIT_OBJECT_DIRECTORY GIT_ALTERNATE_OBJECT_DIRECTORIES
  GIT_PREFIX GIT_NAMESPACE GIT_GRAFT_FILE GIT_SHALLOW_FILE GIT_IMPLICIT_WORK_TREE GIT_QUARANTINE_PATH GIT_REPLACE_REF_BASE`.split(
    /\s+/,
  );

/** The caller's environment, in which git sees a build tree alone and not the repository around the workspace. */
function scriptEnvironment({ config, workspace }: Project, { scope, env }: Build): Environment {
  const inherited = Object.entries(scope.env).filter(([name]) => !GIT_PLACES.includes(name) || env.includes(name));
  const GIT_CEILING_DIRECTORIES = [gitCeilings(workspace), scope.env.GIT_CEILING_DIRECTORIES ?? []].flat().join(':');
  return { ...Object.fromEntries(inherited), PWD: config.cwd, GIT_CEILING_DIRECTORIES };
}

export const gitCeilings = ({ root }: Workspace): string =>
  ['build', 'isolated'].map((name) => withoutColon(realPath(join(root, name)))).join(':');

const opened = new Map<string, number>();

/** A colon cannot be escaped in git's list. git resolves links there, and Linux has one for each open folder. */
function withoutColon(folder: string): string {
  if (!folder.includes(':') || process.platform !== 'linux' || !isFolder(folder)) return folder;
  const key = `${folder} ${lookAt(folder)!.ino}`;
  if (!opened.has(key)) opened.set(key, openSync(folder, 'r'));
  return `/proc/${process.pid}/fd/${opened.get(key)}`;
}
