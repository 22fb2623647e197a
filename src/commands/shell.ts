import type { Build, Config } from '../config/model.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { liveFacts } from '../inputs/facts.js';
import { resolveBuild } from '../inputs/resolve.js';
import { runPipeline, type Request } from '../pipeline/run.js';
import { preludeOf } from '../runner/bash.js';
import { localRunner, scriptEnvironment } from '../runner/local.js';
import { valuesOn } from '../runner/runner.js';
import { FIXED_NAMES } from '../script/builtins.js';
import { releaseOfName } from '../script/references.js';
import { canBeShellVariable, shellNameOf } from '../script/variables.js';
import { makeFolder } from '../system/files.js';
import { runOnTerminal } from '../system/process.js';
import { viewWorkspace } from '../workspace/open.js';

/**
 * Opens the user's shell where a script would run. It holds no lock, so buildcreator can be used from inside it.
 * `keepsStdout` sends the shell's output to standard error, to leave room for a JSON answer.
 */
export async function openShell(
  job: Job,
  config: Config,
  build: Build,
  request: Request,
  keepsStdout: boolean,
): Promise<number> {
  const { failures } = await runPipeline(config, {
    ...request,
    target: 'build',
    names: [build.name],
    keepGoing: true,
    treesOnly: true,
  });
  // A patch that does not apply is one of the things that a person comes here to mend.
  if (failures.some(({ step }) => step.stage !== 'patch')) return 1;
  const project = { config, workspace: viewWorkspace(config) };
  makeFolder(project.workspace.release(build.name));
  const facts = liveFacts(project, valuesOn(localRunner, job, project));
  const resolved = await resolveBuild(project, build, facts, 'script');
  // Any shell can take its variables only from the environment, so here the paths are exported too.
  const names = [
    ...FIXED_NAMES,
    ...build.sources.map(({ name }) => name),
    ...build.needs.map(({ name }) => releaseOfName(name)),
    ...resolved.evaluation.keys(),
  ];
  const spelt = (name: string): string =>
    canBeShellVariable(name)
      ? name
      : name
          .replace(/\)$/, '')
          .replace(/\W/g, '_')
          .replace(/^(?=\d)/, '_');
  const usable = names.filter(
    (name) => canBeShellVariable(name) || (canBeShellVariable(spelt(name)) && !names.includes(spelt(name))),
  );
  const exports = usable.map((name) => `export ${spelt(name)}="$${shellNameOf(name)}"`).join('\n');
  job.note(`a shell for ${build.name}, with ${listOf(usable.map((name) => `$${spelt(name)}`))}; \`exit\` leaves it`);
  const env = {
    ...scriptEnvironment(project, build),
    BUILDCREATOR_BUILD: build.name,
    BUILDCREATOR_PRELUDE: `${preludeOf(project, resolved)}${exports}`,
  };
  const start = `eval "$BUILDCREATOR_PRELUDE"; unset BUILDCREATOR_PRELUDE; exec "$0"${keepsStdout ? ' >&2' : ''}`;
  return runOnTerminal('bash', ['-c', start, process.env.SHELL || 'bash'], config.cwd, env);
}
