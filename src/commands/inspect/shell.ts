import type { Build, Config, Test } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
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
import { projectOfTest, resolveTest } from '../../stages/test/test.js';
import { quote } from '../../system/process.js';
import { viewWorkspace } from '../../workspace/open.js';

/**
 * Opens the user's shell where a script would run. It holds no lock, so buildcreator can be used from inside it.
 * `keepsStdout` sends the shell's output to standard error, to leave room for a JSON answer.
 */
export async function openShell(
  job: Job,
  config: Config,
  asked: Build,
  request: Request,
  keepsStdout: boolean,
  testName?: string,
): Promise<number> {
  const test = testName === undefined ? undefined : testNamed(asked, testName);
  const build = test?.system ?? asked;
  const { failures } = await runPipeline(config, {
    ...request,
    target: test ? 'test' : 'build',
    names: [build.name],
    keepGoing: true,
    forShell: { test },
  });
  // A patch that does not apply is one of the things that a person comes here to mend.
  if (failures.some(({ step }) => step.stage !== 'patch')) return 1;
  const whole = { config, workspace: viewWorkspace(config) };
  const project = test ? projectOfTest(whole, test) : whole;
  const runner = localRunner({ cacheOf: (path) => cacheFor(config, request).folders.use(job, path) });
  const unmade = build.needs.filter(({ name }) => !project.workspace.releases.get(name)?.done).map(({ name }) => name);
  if (unmade.length > 0 && !isolationOf(build).seesWorkspace)
    job.note(`it gets nothing of ${listOf(unmade)}, which \`buildcreator build ${build.name}\` would make first`);
  const facts = liveFacts(whole, valuesOn(runner, job, whole), { isOffline: () => request.offline ?? false });
  const built = await resolveBuild(whole, asked, facts, test ? 'check' : 'script');
  const resolved = test ? await resolveTest(job, project, built, test, runner, facts) : built;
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
  if (test) job.note(`it is a new copy of the system of the test ${test.name}, and what you write there is not kept`);
  else if (isolationOf(build).hasFixedValues)
    job.note(
      'it starts in a copy of the declared files; what you write there is set aside as you leave, and its home and /tmp are emptied',
    );
  const prelude = `export BUILDCREATOR_BUILD=${quote(build.name)}\n${preludeOf(project, resolved)}${exports}`;
  return runner.interactive(job, project, resolved, prelude, keepsStdout ? '>&2' : '');
}

function testNamed({ name, tests }: Build, wanted: string): Test {
  const test = tests.find((each) => each.name === wanted);
  if (test) return test;
  const hint = tests.length > 0 ? `it has ${listOf(tests.map((each) => each.name))}` : 'it has none';
  throw new BuildError('unknown-name', `${name} has no test named ${wanted}`, { hint });
}
