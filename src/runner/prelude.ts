import type { Job } from '../events/job.js';
import { learnSecrets } from '../events/secrets.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { stampFor } from '../inputs/stamp.js';
import { librariesPrelude } from '../isolation/libraries.js';
import { crossPrelude } from '../isolation/prefix/cross.js';
import { toolsPrelude } from '../isolation/tools.js';
import { formulaOf } from '../script/formula.js';
import { Log } from '../script/log.js';
import { NOTE_FUNCTION, readNotes } from '../script/notes.js';
import { pastePrelude, usesIn, watchedPaste } from '../script/paste.js';
import { variablesPrelude } from '../script/prelude.js';
import { releaseOfName } from '../script/references.js';
import type { ScriptScope } from '../script/scope.js';
import { NOTICES_VARIABLE, STAMP_VARIABLE, substituteAgain, type Substituted } from '../script/substitute.js';
import { lookAt } from '../system/files.js';
import { quote } from '../system/process.js';
import { readIfThere } from '../system/stored.js';
import type { Project } from '../workspace/project.js';
import type { ResolvedTask } from './runner.js';

/** ASCII from which `printf %b` makes these bytes. A licence text may be in any encoding. */
const forPrintf = (bytes: Buffer): string =>
  bytes.toString('latin1').replace(/[^\n -[\]-~]/g, (char) => `\\0${char.charCodeAt(0).toString(8).padStart(3, '0')}`);

/** Bash that gives a script its build's names and stamp. `wordFor` turns a value into a shell word. */
export function preludeOf(
  project: Project,
  resolved: ResolvedBuild & Pick<ResolvedTask, 'notices' | 'guard'>,
  script?: Substituted,
  wordFor = quote,
): string {
  const { build, places, evaluation, notices, guard = '' } = resolved;
  const names = [
    ...build.sources.map(({ name }) => name),
    ...build.needs.map(({ name }) => releaseOfName(name)),
    ...(script?.uses.keys() ?? []),
  ];
  return [
    `${STAMP_VARIABLE}=${quote(stampFor(project, build))}\n`,
    notices ? `${NOTICES_VARIABLE}=${quote(forPrintf(notices))}\n` : '',
    variablesPrelude(build.scope, names, places, evaluation, wordFor),
    toolsPrelude(build),
    crossPrelude(build),
    librariesPrelude(resolved),
    ...(script ? [NOTE_FUNCTION, pastePrelude(script)] : []),
    guard,
  ].join('');
}

/** A pasted command may print a new credential each time that it runs. The script notes each one before it can use it. */
function learnerOf(secrets: string[], { build: { scope }, evaluation }: ResolvedTask, notesFile: string): () => void {
  let size = 0;
  return () => {
    const now = lookAt(notesFile)?.size ?? 0;
    if (now === size) return;
    size = now;
    const fresh = usesIn(readNotes(readIfThere(notesFile) ?? ''), scope).filter(
      ({ name, value }) => scope.variables.get(name)!.isSecret && !evaluation.get(name)?.value.startsWith(value),
    );
    learnSecrets(
      secrets,
      fresh.map(({ value }) => value),
    );
  };
}

/** Gives `write` the task's log. Returns what it returns, with the end of the log. */
export async function logged<T>(
  job: Job,
  { config, workspace }: Project,
  task: ResolvedTask,
  notesFile: string | undefined,
  write: (log: Log) => Promise<T>,
): Promise<T & { tail: string }> {
  const { build, name } = task;
  const hasSecretCode = [...build.scope.variables.values()].some(({ isSecret, isCode }) => isSecret && isCode);
  const learn = hasSecretCode && notesFile ? learnerOf(config.secrets, task, notesFile) : undefined;
  const log = new Log(workspace.log(build.name, name), config.secrets, job, learn);
  const result = await write(log).catch((error: unknown) => {
    log.close();
    throw error;
  });
  return { ...result, tail: log.close() };
}

/** A value's commands have run once, and the script gets what they gave. A value that is a piece of a script stays one. */
export function withFixedValues(script: Substituted, scope: ScriptScope): Substituted {
  return substituteAgain(script, scope, (variable, site) =>
    formulaOf(variable, scope).isScript ? watchedPaste(variable, scope, site) : formulaOf(variable, scope).text,
  );
}
