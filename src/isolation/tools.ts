// A build sees each tool's part of its release at the path where the tool was installed.
import { accessSync, constants, symlinkSync, unlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Build, Config } from '../config/model.js';
import { isTool } from '../config/needs.js';
import { toolPrefixOf, TOOLS_FOLDER } from '../config/tools.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { isFile, isFolder, lookAt, makeFolder, removeIfEmpty } from '../system/files.js';
import { limitTo } from '../system/limit.js';
import { quote } from '../system/process.js';
import { linkAt, namesIn } from '../system/tree.js';
import { Workspace } from '../workspace/workspace.js';
import { PREFIX_FOLDER } from './prefix/layers.js';
import { lockRealFolder } from './prefix/real-prefix.js';
import { mountsOf, type Mount, type View } from './view.js';

const installedIn = (workspace: Workspace, { name }: Build): string => join(workspace.release(name), PREFIX_FOLDER);

export function toolMountsOf(workspace: Workspace, { needs }: Build): Mount[] {
  return needs.filter(isTool).map((tool) => ({
    role: 'tool',
    name: tool.name,
    hostPath: installedIn(workspace, tool),
    path: toolPrefixOf(tool.name),
  }));
}

export const touchesTools = ({ tool, needs }: Build): boolean => tool !== undefined || needs.some(isTool);

/** Bash for after the build's variables are set. A `<PATH>` with /usr/bin in front would have the system's program run. */
export function toolsPrelude({ sandbox, scope }: Build): string {
  const bins = (sandbox?.tools ?? []).map((name) => `${toolPrefixOf(name)}/bin:`).join('');
  return bins && scope.variables.has('PATH') ? `PATH=${quote(bins)}$PATH\n` : '';
}

/** For a program that a script did not find. */
export function toolHint({ root, builds }: Config, build: Build, program: string): string | undefined {
  const workspace = new Workspace(root);
  const has = (tool: Build): boolean => isFile(join(installedIn(workspace, tool), 'bin', program));
  const tool = builds.find((each) => isTool(each) && each.name !== build.tool && has(each));
  return tool && !build.needs.includes(tool)
    ? `${program} is in the tool ${tool.name}, which only a build that names it gets: add <build>${tool.name}</build> to the <dependency> of ${build.family}`
    : undefined;
}

const refuse = ({ at }: Build, message: string, hint: string): never => {
  throw new BuildError('prefix-in-use', `--no-sandbox uses the real ${TOOLS_FOLDER}, but ${message}`, { at, hint });
};

/** Throws unless this user can put the tools at their real paths. */
export function checkRealTools(build: Build): void {
  const nearest = lookAt(TOOLS_FOLDER) ? TOOLS_FOLDER : dirname(TOOLS_FOLDER);
  try {
    accessSync(nearest, constants.W_OK);
  } catch {
    refuse(
      build,
      `this user cannot write to ${nearest}`,
      `make it once, with \`sudo install -d -o $USER ${TOOLS_FOLDER}\``,
    );
  }
}

const oneAtATime = limitTo(1);

/** Under --no-sandbox, has the real folder to itself while `work` runs, with a link to each tool in it. */
export function withRealTools<T>(job: Job, view: View, work: () => Promise<T>): Promise<T> {
  const { build } = view;
  if (!touchesTools(build)) return work();
  // Any link that is there while we hold the lock is ours, or a killed run's.
  const removeLinks = (): void => {
    for (const name of isFolder(TOOLS_FOLDER) ? namesIn(TOOLS_FOLDER) : [])
      if (linkAt(toolPrefixOf(name))?.endsWith(`/${name}/${PREFIX_FOLDER}`)) unlinkSync(toolPrefixOf(name));
  };
  return oneAtATime(async () => {
    checkRealTools(build);
    const unlock = await lockRealFolder(job, TOOLS_FOLDER);
    const wasThere = isFolder(TOOLS_FOLDER);
    try {
      makeFolder(TOOLS_FOLDER);
      removeLinks();
      for (const { hostPath, path } of mountsOf(view, 'tool')) {
        if (isFolder(path)) removeIfEmpty(path);
        if (lookAt(path)) refuse(build, `${path} is there already`, 'nothing was changed; move it away');
        symlinkSync(hostPath, path);
      }
      return await work();
    } finally {
      removeLinks();
      if (!wasThere) removeIfEmpty(TOOLS_FOLDER);
      unlock();
    }
  });
}
