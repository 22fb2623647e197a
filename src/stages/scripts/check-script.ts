import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { learnSecrets } from '../../events/secrets.js';
import { shownValue, type RunValues } from '../../inputs/values.js';
import type { ResolvedTask, ScriptExit } from '../../runner/runner.js';
import { outsideHint } from '../../isolation/hints.js';
import { usesIn } from '../../script/paste.js';
import { shellNameOf } from '../../script/variables.js';
import { failurePosition, scriptNameOf } from '../../script/watch.js';
import { shownPath } from '../../system/paths.js';
import type { Project } from '../../workspace/project.js';

/** Throws if a script has failed. */
export function checkExit(
  { config, workspace }: Project,
  task: ResolvedTask,
  { script, status, timedOut, notes, tail }: ScriptExit,
  usualStep = `once it is mended, \`buildcreator ${task.name} ${task.build.name}\` goes on from what is built; \`buildcreator shell ${task.build.name}\` opens a shell with the script's variables`,
): void {
  if (status === 0) return;
  const { name, at } = task.build;
  const nextStep = task.mavenMirror ? 'once it is mended, run `buildcreator lock` again' : usualStep;
  const log = shownPath(config.cwd, workspace.log(name, task.name));
  if (timedOut)
    throw new BuildError(
      'script-failed',
      `${task.title} ran longer than its <timeout> of ${task.timeout} s, and was ended`,
      { at, detail: tail, hint: `if it needs more time, raise the <timeout>; the whole log is ${log}` },
    );
  const position = failurePosition(script, status, notes, tail);
  const outside = outsideHint(config, task, tail);
  const unknown = position ? '' : 'the line is not known, and `set -x` would show each command; ';
  throw new BuildError('script-failed', `${task.title} failed with exit status ${status}`, {
    at: position ?? (script.text.startsWith('\n') ? script.positions[0] : at),
    detail: tail.replace(/^\/.*?\/([^/\n]+)(?=: (?:line \d+|command substitution|eval):)/gm, (whole, file: string) =>
      file === scriptNameOf(script) ? script.positions[0]!.file : whole,
    ),
    hint: `${outside ? `${outside}; ` : ''}${unknown}the whole log is ${log}; ${nextStep}`,
  });
}

/** Notes the values that a script got where a variable was pasted, and warns of those that are not the recorded ones. */
export function checkUses(
  job: Job,
  { config }: Project,
  task: ResolvedTask,
  { script, notes }: ScriptExit,
  values: RunValues,
): void {
  const { build } = task;
  const seen = new Set<string>();
  for (const { name, value, hasFailed } of usesIn(notes, build.scope)) {
    const [variable, recorded] = [build.scope.variables.get(name)!, task.evaluation.get(name)];
    if (seen.has(`${name} ${hasFailed} ${value}`)) continue;
    seen.add(`${name} ${hasFailed} ${value}`);
    values.noteUse(build, name, value);
    if (variable.isSecret && value !== recorded?.value) learnSecrets(config.secrets, [value]);
    const [at, there] = [script.uses.get(name), `where ${task.title} uses it`];
    if (hasFailed && !recorded?.failure)
      job.warn({ code: 'value-failed', message: `a command in <${name}> failed ${there}`, at });
    if (recorded && value !== recorded.value)
      job.warn({
        code: 'value-differs',
        message: `<${name}> is ${shownValue(variable, recorded.value)} for the records and archive names, but was ${shownValue(variable, value)} ${there}`,
        at,
        hint: `its text is pasted into the script, and so depends on the folder and the moment; \`\${${shellNameOf(name)}:?}\` reads the one value. The result is not cached`,
      });
  }
}
