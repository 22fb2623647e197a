import { credentialsIn } from '../config/login-files.js';
import { basesOf, type Build, type Config, type ScriptName, type Source } from '../config/model.js';
import { tasksOfBuild } from '../config/tasks.js';
import { HIDDEN, hideInUrls, learnSecrets } from '../events/secrets.js';
import { isolationOf } from '../isolation/choose.js';
import type { DeclaredFile } from '../isolation/declared.js';
import type { Conditions } from '../isolation/isolation.js';
import { declaredIn, type View } from '../isolation/view.js';
import { publishableEnv, publishableValues } from '../records/publishable.js';
import type { Needed } from '../script/builtins.js';
import { namesReadBy } from '../script/formula.js';
import type { Substituted } from '../script/substitute.js';
import type { Evaluation } from '../script/variables.js';
import { digestOf, hashEntry } from '../system/hash.js';
import { linkTarget, modeOf } from '../system/tree.js';
import type { Project } from '../workspace/project.js';
import { treeOf } from '../workspace/workspace.js';
import { archivePaths } from './archive-paths.js';
import { conditionInputs } from './conditions.js';
import type { RunFacts } from './facts.js';
import { imageFolder, rootFolder } from './image.js';
import { quotable, subjectOf, type Input } from './kinds.js';
import { libraryInputs } from './libraries.js';
import { neededInputs } from './needs.js';
import { noticesInputs } from './notices.js';
import { outputInputs } from './outputs.js';
import { packagedFiles, packageInputs } from './packages.js';
import { refusePackedSecrets, saltsOfMounts } from './secret-paths.js';
import { sourceInputs } from './source.js';
import { stampInputs } from './stamp.js';
import { testInputs } from './tests.js';
import { treeState } from './tree-state.js';
import { isForeign, type Moment } from './values.js';

/** All that a build can see. The cache key, `why`, the manifest, a worker's upload and a bundle read this. */
export interface ResolvedBuild extends View {
  /** The value of each variable that counts as an input, as far as it is known. */
  readonly values: ReadonlyMap<string, string>;
  /** All that its scripts are given. */
  readonly evaluation: Evaluation;
  /** The caller's environment variables that it declares, and that are set. */
  readonly env: Readonly<Record<string, string>>;
  readonly conditions?: Conditions;
  /** The files of the project that its packages hold, and where the base of each image is unpacked, once that is known. */
  readonly packaged: readonly DeclaredFile[];
  readonly bases: ReadonlyMap<Source, string | undefined>;
  /** Of all three results. */
  readonly inputs: readonly Input[];
}

export const envNamesOf = ({ env }: Pick<Build, 'env'>): string[] => [...env, 'SOURCE_DATE_EPOCH'];

/** Reads the files as they are now, so resolving again after a build shows whether an input changed meanwhile. */
export async function resolveBuild(
  project: Project,
  build: Build,
  facts: RunFacts,
  moment: Moment = 'check',
): Promise<ResolvedBuild> {
  const { config, workspace } = project;
  const { scope } = build;
  const isolation = isolationOf(build);
  const view = await isolation.viewOf(project, imageFolder(workspace, build, facts), facts.isOffline(build));
  for (const { path, file } of declaredIn(view).filter(({ isSecret }) => isSecret))
    learnSecrets(config.secrets, credentialsIn(file), `the secret file ${path}`);
  const needed = await neededInputs(view, facts);
  const present = facts.awaitsPrefix?.(build) ? needed.map((input) => ({ ...input, value: undefined })) : needed;
  const evaluation = await facts.values.of(view, present, moment, (folder) => isReady(project, build, folder, facts));
  const variables = [...scope.variables.values()].filter((variable) => !isForeign(variable, build));
  const values = new Map(
    variables.flatMap(({ name }) => (evaluation.has(name) ? [[name, evaluation.get(name)!.value]] : [])),
  );
  const given = isolation.callerEnv;
  const env = envNamesOf(build).flatMap((each) => (given[each] === undefined ? [] : [[each, given[each]] as const]));
  const inputs: Input[] = build.sources.flatMap((source) => sourceInputs(config, source, facts));
  inputs.push(...libraryInputs(config, build));
  const { image } = isolation;
  // The records describe an image as they do any source. Its content is an input of its own kind.
  if (image && !build.sources.includes(image))
    inputs.push(...sourceInputs(config, image, facts).filter(({ kind }) => kind !== 'source'));
  for (const { name, isCode, parts } of variables) {
    const value = values.get(name);
    const publish = (text: string): string => publishableValues(config, build, [[name, text]])[name]!;
    const valued = value === undefined ? {} : valueInput(config, facts, value, publish, isCode ? parts : undefined);
    inputs.push({ kind: 'variable', name, ...valued });
  }
  for (const [name, value] of env) {
    const publish = (text: string): string => publishableEnv(config, build, { [name]: text })[name]!;
    inputs.push({ kind: 'env', name, ...valueInput(config, facts, value, publish) });
  }
  for (const entry of declaredIn(view))
    inputs.push({ kind: 'file', name: entry.path, ...(await fileInput(facts, entry)) });
  if (view.newerFiles) inputs.push({ kind: 'fileOrder', name: build.name, value: digestOf(view.newerFiles) });
  const conditions = await isolation.conditionsOf(workspace, {
    ...facts,
    isOffline: () => facts.isOffline(build) && !facts.madeOnline.has(build),
    saltFor: await saltsOfMounts(config, facts),
  });
  inputs.push(...needed, ...conditionInputs(build, conditions, facts), ...settingsInputs(build, facts));
  if (config.supplier) inputs.push({ kind: 'supplier', name: '', value: quotable(config.supplier) });
  inputs.push(...stampInputs(build, facts.retrieved), ...noticesInputs(build), ...testInputs(config, build, facts));
  const paths = archivePaths({ ...view, values });
  refusePackedSecrets(view, paths);
  inputs.push(...(await outputInputs(project, view, paths)));
  const packaged = await packagedFiles(config, build);
  inputs.push(...(await packageInputs(config, build, packaged, facts)));
  const bases = new Map(basesOf(build).map((base) => [base, rootFolder(workspace, base, facts)]));
  const mavenMirror = facts.mavenMirrorOf?.(build);
  const seen = mavenMirror ? { ...view, mavenMirror, hasNetwork: true } : view;
  return { ...seen, values, evaluation, conditions, env: Object.fromEntries(env), packaged, bases, inputs };
}

/** The same, once a build that it needs has been finished anew. Its values stay, since they may have read a tree. */
export async function withNeedsAsTheyAre(resolved: ResolvedBuild, facts: RunFacts): Promise<ResolvedBuild> {
  const now = new Map((await neededInputs(resolved, facts)).map((input) => [subjectOf(input), input]));
  return { ...resolved, inputs: resolved.inputs.map((input) => now.get(subjectOf(input)) ?? input) };
}

function isReady({ workspace }: Project, build: Build, { kind, name }: Needed, facts: RunFacts): boolean {
  if (kind === 'build') return name === build.name || workspace.releases.get(name)?.done !== undefined;
  const state = treeState(
    workspace,
    treeOf(
      build,
      build.sources.find((source) => source.name === name)!,
    ),
    facts.retrieved,
  );
  return state.is === 'current' && state.unapplied.length === 0;
}

type Valued = Pick<Input, 'value' | 'matchesUnsalted'>;

/** `publish` gives a value as the records would. `written` is how a value that is code was written. */
function valueInput(
  config: Config,
  { salt }: RunFacts,
  given: string,
  publish: (value: string) => string,
  written?: unknown,
): Valued {
  // So that another checkout has the same key.
  const value = written ? given.replaceAll(config.root, '<workspace>') : given;
  const published = publish(value);
  const shown = published.slice(0, 200);
  if (!published.includes(HIDDEN) && hideInUrls(value) === value)
    return { value: quotable(shown, shown === value && written === undefined ? undefined : [value, written]) };
  return {
    value: quotable(shown, [salt(), value, written]),
    matchesUnsalted: (stored) => stored === quotable(value) || stored.endsWith(quotable('', [value, written]).slice(2)),
  };
}

async function fileInput({ salt }: RunFacts, entry: DeclaredFile): Promise<Valued> {
  if (entry.kind === 'link') return { value: `link  ${linkTarget(entry)}` };
  const value = `${entry.kind} ${modeOf(entry).toString(8)} ${entry.kind === 'file' ? await hashEntry(entry) : ''}`;
  if (!entry.isSecret) return { value };
  return { value: `secret ${digestOf([salt(), value])}`, matchesUnsalted: (stored) => stored === value };
}

/** A value that is code is pasted into the text of a script. */
function scriptInput({ scope }: Build, { salt }: RunFacts, script: Substituted | undefined): Valued {
  const value = digestOf([script?.written, script?.text]);
  const isPrivate = [...namesReadBy(script?.uses.keys() ?? [], scope)].some(
    (name) => scope.variables.get(name)?.isPrivate,
  );
  return isPrivate ? { value: digestOf([salt(), value]), matchesUnsalted: (stored) => stored === value } : { value };
}

function settingsInputs(build: Build, facts: RunFacts): Input[] {
  const { name, version } = build;
  const names = [build.sources, build.needs].map((items) => items.map((item) => item.name));
  const declared = [...names, build.files.map(({ text }) => text), build.env];
  return [
    { kind: 'buildSettings', name, value: digestOf([declared, build.isolated, build.platform]) },
    ...tasksOfBuild(build).map(({ name: task, script }): Input => ({
      kind: `${task as ScriptName}Script`,
      name,
      ...scriptInput(build, facts, script),
    })),
    ...(version === undefined ? [] : [{ kind: 'releaseVersion' as const, name, value: digestOf(version) }]),
  ];
}
