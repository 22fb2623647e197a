import { openSync } from 'node:fs';
import { join } from 'node:path';
import type { Build } from '../config/model.js';
import { isFolder, lookAt } from '../system/files.js';
import { realPath } from '../system/paths.js';
import type { Environment } from '../system/process.js';
import type { Project } from '../workspace/project.js';
import { treeKey, Workspace } from '../workspace/workspace.js';
import { declaredFiles } from './declared.js';
import type { Isolation, Launch } from './isolation.js';
import { commonMounts, placesOf, type Mount } from './view.js';

/** Runs scripts with the caller's environment and files. */
export function plain(build: Build): Isolation {
  const launchIn = (project: Project, folder = ''): Launch => ({
    ...{ folder, seenAs: folder, bash: 'exec "$BASH"', cwd: project.config.cwd, prelude: '' },
    env: scriptEnvironment(project, build),
    shell: process.env.SHELL || 'bash',
  });
  return {
    callerEnv: build.scope.env,
    seesWorkspace: true,
    hasFixedValues: false,
    sharesSlots: false,
    mayOverlap: (isAsked) => isAsked,
    async viewOf(project) {
      const { config, workspace } = project;
      const places = placesOf(config, build, {
        start: config.cwd,
        release: (name) => workspace.release(name),
        topOf: (tree) => workspace.tree(treeKey(tree)),
      });
      const mounts = commonMounts(project, build, places, await declaredFiles(config, build), () => []);
      return { build, places, mounts: [...mounts, WHOLE_HOST], hasNetwork: true };
    },
    conditionsOf: () => Promise.resolve(undefined),
    isOpen: () => Promise.resolve(true),
    reopen: () => Promise.resolve(),
    open: () => Promise.resolve(),
    close: () => undefined,
    forValues: (_job, project, _view, _runsCommands, work) => work(launchIn(project)),
    forScript: (_job, project, _view, _shared, work) => work(launchIn(project, project.scratch.folder())),
    forShell: (_job, project, _view, _cacheOf, work) => work(launchIn(project)),
  };
}

export const WHOLE_HOST: Mount = { role: 'host', name: '/', hostPath: '/', path: '/' };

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
