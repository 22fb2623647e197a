import { join } from 'node:path';
import { plainPath } from '../config/locations.js';
import type { Build } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { stampOf } from '../records/stamp.js';
import { Log } from '../script/log.js';
import { variablesPrelude } from '../script/prelude.js';
import { runScript, scriptNameOf, type ScriptExit } from '../script/shell.js';
import { STAMP_VARIABLE, type ScriptScope } from '../script/substitute.js';
import { failurePosition, warningsFrom } from '../script/watch.js';
import { shownPath } from '../system/paths.js';
import { quote } from '../system/process.js';
import { treeKey, treesOf, type Workspace } from '../workspace/workspace.js';
import type { LockedProject, Project } from '../workspace/project.js';

export type ScriptName = 'build' | 'release';

/** What `$<source>` means to a build. */
export function sourceFolder({ config, workspace }: Project, build: Build, name: string): string {
  const source = build.sources.find((each) => each.name === name) ?? config.sources.find((each) => each.name === name)!;
  return join(
    workspace.tree(treeKey({ source, owner: build.isolated ? build.name : undefined })),
    plainPath(source.path),
  );
}

export function treeIds(workspace: Workspace, build: Build): Record<string, string> {
  return Object.fromEntries(
    treesOf(build).map((tree) => [treeKey(tree), workspace.trees.get(treeKey(tree))?.id ?? 'none']),
  );
}

/** Bash that gives a build its variables and its stamp. `wordFor` turns a path of the workspace into a shell word. */
export function preludeOf(
  project: Project,
  build: Build,
  wordFor: (path: string) => string = quote,
  scope: ScriptScope = project.config.scope,
): string {
  const { workspace } = project;
  const used = Object.values(build.scripts).flatMap((script) => [...(script?.uses.keys() ?? [])]);
  const places = {
    build: build.name,
    source: (name: string) => wordFor(sourceFolder(project, build, name)),
    release: (name: string) => wordFor(workspace.release(name)),
  };
  const stamp = stampOf(
    treesOf(build).map((tree) => ({
      name: tree.source.name,
      type: tree.source.definition.type,
      tree: workspace.trees.get(treeKey(tree)),
    })),
  );
  return `${STAMP_VARIABLE}=${quote(stamp)}\n${variablesPrelude(scope, [...build.sources.map(({ name }) => name), ...used], places)}`;
}

export function openLog(job: Job, { config, workspace }: Project, build: Build, name: ScriptName): Log {
  return new Log(workspace.log(build.name, name), config.secrets, job);
}

/** Runs a script here, if the build has it. */
export async function runBuildScript(job: Job, project: LockedProject, build: Build, name: ScriptName): Promise<void> {
  const script = build.scripts[name];
  if (!script) return;
  const { cwd, scope } = project.config;
  const log = openLog(job, project, build, name);
  let exit: ScriptExit;
  let tail: string;
  try {
    exit = await runScript(job, {
      script,
      prelude: preludeOf(project, build),
      cwd,
      env: scope.env,
      scratch: project.scratch.folder(),
      log,
    });
  } finally {
    tail = log.close();
  }
  judgeScript(job, project, build, name, exit, tail);
}

/** Passes on a finished script's warnings, and throws if it failed. */
export function judgeScript(
  job: Job,
  { config, workspace }: Project,
  build: Build,
  name: ScriptName,
  { status, notes }: ScriptExit,
  tail: string,
): void {
  const script = build.scripts[name]!;
  for (const warning of warningsFrom(script, notes, config.scope.variables)) job.warn(warning);
  if (status === 0) return;
  const scriptName = scriptNameOf(script);
  throw new BuildError('script-failed', `the ${name} script of ${build.name} failed with exit status ${status}`, {
    at: failurePosition(script, notes, tail, scriptName) ?? script.positions[0],
    detail: tail.replace(/^\/.*?\/([^/\n]+)(?=: (?:line \d+|command substitution|eval):)/gm, (whole, file: string) =>
      file === scriptName ? script.positions[0]!.file : whole,
    ),
    hint: `the whole log is ${shownPath(config.cwd, workspace.log(build.name, name))}; \`buildcreator shell ${build.name}\` opens a shell with the script's variables`,
  });
}
