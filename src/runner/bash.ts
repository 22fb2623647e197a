import { basename } from 'node:path';
import type { Job } from '../events/job.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { stampFor } from '../records/stamp-for.js';
import { Log } from '../script/log.js';
import { variablesPrelude } from '../script/prelude.js';
import { STAMP_VARIABLE, type Lines } from '../script/substitute.js';
import { quote } from '../system/process.js';
import type { Project } from '../workspace/project.js';
import type { ResolvedTask } from './runner.js';

export const scriptNameOf = (script: Lines): string => `${basename(script.positions[0]?.file ?? 'script')}.sh`;

/** Bash that gives a build its names and its stamp. `wordFor` turns a path of this machine into a shell word. */
export function preludeOf(project: Project, { build, places }: ResolvedBuild, wordFor = quote): string {
  const used = Object.values(build.scripts).flatMap((script) => [...(script?.uses.keys() ?? [])]);
  const names = [...build.sources.map(({ name }) => name), ...used];
  return `${STAMP_VARIABLE}=${quote(stampFor(project, build))}\n${variablesPrelude(build.scope, names, places, wordFor)}`;
}

/** Gives `write` the task's log. Returns what it returns, with the end of the log. */
export async function logged<T>(
  job: Job,
  { config, workspace }: Project,
  { build, script }: ResolvedTask,
  write: (log: Log) => Promise<T>,
): Promise<T & { tail: string }> {
  const log = new Log(workspace.log(build.name, script), config.secrets, job);
  const result = await write(log).catch((error: unknown) => {
    log.close();
    throw error;
  });
  return { ...result, tail: log.close() };
}
