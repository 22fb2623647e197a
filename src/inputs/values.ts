import type { Build, Config } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { HIDDEN, isCredential, learnSecrets, secretsInUrl } from '../events/secrets.js';
import { imageOf, isolationOf } from '../isolation/choose.js';
import { outsideHint } from '../isolation/hints.js';
import { missingToolsOf } from '../isolation/missing-tools.js';
import { mountsOf, type View } from '../isolation/view.js';
import { builtinOf, type Needed } from '../script/builtins.js';
import { evaluate, type RunBash } from '../script/evaluate.js';
import { formulaOf, holdsCommand, readsSecretEnv } from '../script/formula.js';
import type { ScriptScope } from '../script/scope.js';
import type { Evaluated, Evaluation, Variable } from '../script/variables.js';
import { isFolder } from '../system/files.js';
import { limitTo } from '../system/limit.js';
import type { Project } from '../workspace/project.js';
import type { Input } from './kinds.js';

/** `check`: for a key or a comparison, on the folders as they stand. `script`: one of the build's scripts is about to run. */
export type Moment = 'check' | 'script';

/** The trees and releases that a command in a variable is given. */
function foldersReadBy(variable: Variable, { scope, name }: Build): Needed[] {
  return [...formulaOf(variable, scope).namesInCommands].flatMap((each) =>
    each === 'release' ? { kind: 'build' as const, name } : (builtinOf(each, scope)?.needs ?? []),
  );
}

/** Every build is given every variable, also one that reads another build's tree. That one is no input of this build. */
export function isForeign(variable: Variable, build: Build): boolean {
  const declared = { source: build.sources, build: [build, ...build.needs] };
  return foldersReadBy(variable, build).some(({ kind, name }) => !declared[kind].some((each) => each.name === name));
}

export function readsOwnTree(build: Build): boolean {
  const variables = [...build.scope.variables.values()].filter((variable) => !isForeign(variable, build));
  return variables.some((variable) => foldersReadBy(variable, build).some(({ kind }) => kind === 'source'));
}

/**
 * The values of a run's variables. Each is worked out once: for all builds if it names no folder and no build, and else
 * for each build. One that reads a folder is fixed as the build's first script starts. One whose command has failed
 * is tried again before each script, since an earlier script may have made what it reads.
 */
export class RunValues {
  private readonly shared = new Map<unknown, Map<string, Evaluated>>();
  private readonly own = new Map<string, Map<string, Evaluated>>();
  private readonly used = new Map<Build, Map<string, Set<string>>>();
  private readonly reported = new Set<string>();
  private readonly oneAtATime = limitTo(1);
  private bare?: RunValues;

  constructor(
    private readonly job: Job,
    private readonly project: Project,
    private readonly bashFor: (view: View, runsCommands: boolean) => RunBash,
    /** Values that are settled already. */
    private readonly given: Evaluation = new Map(),
    private readonly hidesPrefix = false,
  ) {}

  /** The values on an empty prefix, which takes no copy and is the same for all builds. No script gets them. */
  withoutPrefix(): RunValues {
    return (this.bare ??= new RunValues({ ...this.job, warn: () => {} }, this.project, this.bashFor, this.given, true));
  }

  /** A variable whose folders are not ready is left out. */
  of(whole: View, needed: readonly Input[], moment: Moment, isReady: (folder: Needed) => boolean): Promise<Evaluation> {
    const view = this.hidesPrefix ? { ...whole, mounts: whole.mounts.filter(({ role }) => role !== 'prefix') } : whole;
    return this.oneAtATime(async () => {
      const { build, places } = view;
      const { scope } = build;
      const sharing = isolationOf(build).hasFixedValues ? sharingOf(view, needed) : undefined;
      const [shared, own] = [
        entryOf(this.shared, sharing?.key ?? scope.all ?? scope.variables),
        entryOf(this.own, `${build.name} ${sharing?.key}`),
      ];
      const known = new Map([...this.given, ...shared, ...own].filter(([name]) => scope.variables.has(name)));
      const hasFailed = (name: string): boolean => known.get(name)?.failure !== undefined;
      const wanted = [...scope.variables.values()].filter((variable) => {
        if (moment === 'check')
          return (
            !known.has(variable.name) &&
            (sharing?.isReady !== false || !formulaOf(variable, scope).needsShell) &&
            !isForeign(variable, build) &&
            foldersReadBy(variable, build).every(isReady)
          );
        return !known.has(variable.name) || [variable.name, ...formulaOf(variable, scope).names].some(hasFailed);
      });
      for (const { name } of wanted) known.delete(name);
      const values = await evaluate(
        wanted,
        known,
        scope,
        places,
        this.bashFor(
          view,
          wanted.some((variable) => runsCommand(variable, scope)),
        ),
        build.rules.valuesFailWithPipes,
      );
      for (const variable of wanted) {
        const { name } = variable;
        learnSecrets(
          this.project.config.secrets,
          secretsIn(variable, scope, values.get(name)!),
          `the variable ${name}`,
        );
        if (moment === 'check' && foldersReadBy(variable, build).length > 0) continue;
        const namesBuiltin = [...formulaOf(variable, scope).names].some((each) => builtinOf(each, scope));
        (namesBuiltin || shared.has(name) ? own : shared).set(name, values.get(name)!);
        this.report(variable, build, values.get(name)!);
      }
      // In the config's order, whenever each was worked out.
      const result = new Map(
        [...scope.variables.keys()].flatMap((name) => (values.has(name) ? [[name, values.get(name)!]] : [])),
      );
      for (const [name, { value, failure }] of moment === 'script' ? result : []) {
        const variable = scope.variables.get(name)!;
        if (failure && mustSucceed(variable, build))
          throw failureInSandbox(this.project.config, view, variable, failure.stderr);
        if (failure?.isFatal)
          throw new BuildError('value-failed', `<${name}> cannot be worked out`, {
            at: variable.at,
            detail: failure.stderr,
          });
        if (!isForeign(variable, build)) this.noteUse(build, name, value);
      }
      if (moment === 'script') this.checkTools(view, result);
      return result;
    });
  }

  noteUse(build: Build, name: string, value: string): void {
    const used = entryOf(this.used, build);
    used.set(name, (used.get(name) ?? new Set<string>()).add(value));
  }

  /** What the build's scripts have used beside these values. */
  otherThan(build: Build, values: ReadonlyMap<string, string>): Record<string, string[]> {
    const others = [...entryOf(this.used, build)].map(
      ([name, used]) => [name, [...used].filter((each) => each !== values.get(name))] as const,
    );
    return Object.fromEntries(others.filter(([, list]) => list.length > 0));
  }

  private checkTools(view: View, evaluation: Evaluation): void {
    const values = new Map([...evaluation].map(([name, { value }]) => [name, value]));
    const problems = missingToolsOf(this.project.config, view, values);
    const errors = problems.filter(({ isWarning }) => !isWarning);
    if (errors[0]) throw new BuildError(errors[0].code, errors[0].message, errors);
    for (const problem of problems) {
      // Each build of a stack has the same values.
      const key = problem.message.replace(`sandbox of ${view.build.family}`, '');
      if (!this.reported.has(key)) this.job.warn({ ...problem, isWarning: undefined });
      this.reported.add(key);
    }
  }

  private report(variable: Variable, build: Build, { value, failure }: Evaluated): void {
    const { name, at } = variable;
    if (!failure || failure.isFatal || mustSucceed(variable, build) || this.reported.has(name)) return;
    this.reported.add(name);
    this.job.warn({
      code: 'value-failed',
      message: `a command in <${name}> failed, so ${build.name} gets the value ${shownValue(variable, value)}`,
      at,
      detail: failure.stderr || undefined,
      hint: 'it runs in the current folder; if it may fail, end it with `|| true`',
    });
  }
}

/** A value that is a piece of a script runs its commands again where it stands, and they may work there. */
const mustSucceed = (variable: Variable, build: Build): boolean =>
  isolationOf(build).hasFixedValues && !formulaOf(variable, build.scope).isScript;

export const runsCommand = (variable: Variable, scope: ScriptScope): boolean =>
  [...formulaOf(variable, scope).expansions.values()].some(holdsCommand);

/** Sandboxed builds that see the same things share their values. None is worked out before the image and prefix are there. */
function sharingOf(view: View, needed: readonly Input[]): { key: string; isReady: boolean } {
  const { build, image } = view;
  const { scope, files } = build;
  const variables = [...scope.variables.values()];
  const prefix =
    mountsOf(view, 'prefix', 'tool').length > 0 && variables.some((variable) => runsCommand(variable, scope))
      ? needed.filter(({ kind }) => kind === 'release' || kind === 'prefix')
      : [];
  const paths = [files.map(({ text }) => text), mountsOf(view, 'host', 'cache').map(({ role, path }) => [role, path])];
  return {
    key: JSON.stringify([
      variables.map(({ name, parts }) => [name, parts]),
      view.places.env ?? scope.env,
      [build.variant, build.folder],
      paths,
      view.hasNetwork,
      image,
      prefix,
    ]),
    isReady:
      (!imageOf(build) || (image !== undefined && isFolder(image))) && prefix.every(({ value }) => value !== undefined),
  };
}

function failureInSandbox(config: Config, view: View, { name, text, at }: Variable, stderr: string): BuildError {
  const command = /\$\((git|svn|svnversion|hg)\b[^()]*\)/.exec(text)?.[0];
  const hint =
    /not a (git repository|working copy)/i.test(stderr) || command
      ? `the project's own repository is not in the sandbox: pass the value in, with -D ${name}=${command ?? '$(…)'}`
      : (outsideHint(config, view, stderr) ??
        'a file that it reads is declared with <dependency><file>; a value from outside is passed with -D; if it may fail, end it with `|| true`');
  return new BuildError('value-failed', `a command in <${name}> failed in the sandbox of ${view.build.name}`, {
    at,
    detail: stderr,
    hint,
  });
}

export const shownValue = ({ isPrivate }: Variable, value: string): string =>
  JSON.stringify(isPrivate && value ? HIDDEN : value);

function entryOf<Key, Value>(maps: Map<Key, Map<string, Value>>, key: Key): Map<string, Value> {
  return maps.get(key) ?? maps.set(key, new Map()).get(key)!;
}

/** A credential's value, what an expansion has made of one, and the login of a URL. */
function secretsIn(variable: Variable, scope: ScriptScope, { value, outputs }: Evaluated): string[] {
  const { expansions, namesInExpansions, needsShell } = formulaOf(variable, scope);
  if (!needsShell || scope.secretMarks.get(variable.name) === false) return [];
  const isDerived = (hidden: string): boolean =>
    namesInExpansions.get(hidden)!.some((name) => scope.variables.get(name)?.isSecret) ||
    readsSecretEnv(expansions.get(hidden)!, scope);
  const derived = [...outputs].flatMap(([hidden, output]) => (isDerived(hidden) ? output : []));
  return [...(isCredential(variable.name, scope.secretMarks) ? [value] : []), ...derived, ...secretsInUrl(value)];
}
