import type { Build, Config } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { liveFacts } from '../../inputs/facts.js';
import { resolveBuild } from '../../inputs/resolve.js';
import { isolationOf } from '../../isolation/choose.js';
import { cacheFor, runPipeline, type Request } from '../../pipeline/run.js';
import { localRunner } from '../../runner/local/runner.js';
import { preludeOf } from '../../runner/prelude.js';
import { valuesOn } from '../../runner/runner.js';
import { FIXED_NAMES } from '../../script/builtins.js';
import { releaseOfName } from '../../script/references.js';
import { canBeShellVariable, shellNameOf } from '../../script/variables.js';
import { quote } from '../../system/process.js';
import { viewWorkspace } from '../../workspace/open.js';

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
    forShell: true,
  });
  // A patch that does not apply is one of the things that a person comes here to mend.
  if (failures.some(({ step }) => step.stage !== 'patch')) return 1;
  const project = { config, workspace: viewWorkspace(config) };
  const runner = localRunner({ cacheOf: (path) => cacheFor(config, request).folders.use(job, path) });
  const unmade = build.needs.filter(({ name }) => !project.workspace.releases.get(name)?.done).map(({ name }) => name);
  if (unmade.length > 0 && !isolationOf(build).seesWorkspace)
    job.note(`it gets nothing of ${listOf(unmade)}, which \`buildcreator build ${build.name}\` would make first`);
  const facts = liveFacts(project, valuesOn(runner, job, project), () => request.offline ?? false);
  const resolved = await resolveBuild(project, build, facts, 'script');
  // Any shell can take its variables only from the environment, so here the paths are exported too.
  const names = [
    ...FIXED_NAMES,
    ...(build.scope.constants?.keys() ?? []),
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
  if (isolationOf(build).hasFixedValues)
    job.note(
      'it starts in a copy of the declared files; what you write there is set aside as you leave, and its home and /tmp are emptied',
    );
  const prelude = `export BUILDCREATOR_BUILD=${quote(build.name)}\n${preludeOf(project, resolved)}${exports}`;
  return runner.interactive(job, project, resolved, prelude, keepsStdout ? '>&2' : '');
}
