import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { isolationOf } from '../isolation/choose.js';
import { localRunner } from '../runner/local/runner.js';
import { quote } from '../system/process.js';
import type { Project } from '../workspace/project.js';

const known = new WeakMap<Project['config'], Map<string, string>>();

/** What `$CC -dumpmachine` prints in a build's sandbox. Nothing if it has no `$CC`, or this machine cannot run that. */
export async function compilerTargetOf(
  job: Job,
  project: Project,
  resolved: ResolvedBuild,
): Promise<string | undefined> {
  const { build, evaluation, image } = resolved;
  const [compiler, path] = ['CC', 'PATH'].map((name) => evaluation.get(name)?.value ?? build.scope.env[name]);
  if (!compiler) return undefined;
  const program = `PATH=${quote(path ?? '')} CC=${quote(compiler)}; $CC -dumpmachine </dev/null 2>/dev/null\n`;
  const ask = async (hasPrefix: boolean): Promise<string | undefined> => {
    try {
      return /^\w+-[\w.-]+$/m.exec(await localRunner().evaluate(job, project, resolved, program, hasPrefix))?.[0];
    } catch (error) {
      if (error instanceof BuildError && !job.signal.aborted) return undefined;
      throw error;
    }
  };
  const targets = known.get(project.config) ?? known.set(project.config, new Map()).get(project.config)!;
  const key = `${image} ${program}`;
  const target = targets.get(key) ?? (await ask(false));
  if (target) targets.set(key, target);
  // A compiler that the stack itself has built takes a copy of the prefix.
  return target ?? (isolationOf(build).prefix && ask(true));
}
