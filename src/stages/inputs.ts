import type { Build, Config, Location, Source } from '../config/model.js';
import { filesOf, MANIFEST, publishableValues, type Manifest } from '../records/manifest.js';
import { digestOf, hashEntry } from '../system/hash.js';
import { linkTarget, modeOf } from '../system/tree.js';
import type { Inputs, Retrieved } from '../workspace/state.js';
import { declaredFiles } from '../inputs/declared.js';
import { originDigest } from '../inputs/pristine.js';
import type { Project } from '../workspace/project.js';

/** What a run knows that the config does not. */
export interface RunFacts {
  /** What each variable is worth. */
  readonly values: ReadonlyMap<string, string>;
  retrieved(location: Location): Retrieved | undefined;
}

/** The value of an input that only a fetch or a build can tell. */
export const UNKNOWN = '?';

export const releaseInput = (build: string): string => `the release of ${build}`;

export async function dependenciesOf({ config, workspace }: Project, build: Build): Promise<Manifest['dependencies']> {
  const files = (await filesOf(await declaredFiles(config, build))).map(({ path, sha256 }) => [path, sha256] as const);
  const names = [...build.env, 'SOURCE_DATE_EPOCH'];
  // A manifest covers its whole release, and is the same wherever that was built.
  const manifestDigest = (name: string): string => {
    const { records, done } = workspace.releases.get(name) ?? {};
    return records?.[MANIFEST] ?? done?.seal.digest ?? UNKNOWN;
  };
  return {
    files: Object.fromEntries(files),
    env: Object.fromEntries(
      names.flatMap((name) => (config.scope.env[name] === undefined ? [] : [[name, config.scope.env[name]]])),
    ),
    releases: Object.fromEntries(build.builds.map(({ text }) => [text, manifestDigest(text)])),
  };
}

/** A value as `why` may show it, with a digest where that is not the whole truth. */
function shownValue(config: Config, name: string, value: string, rest?: unknown): string {
  const shown = publishableValues(config, [[name, value]])[name]!.slice(0, 200);
  return shown === value && rest === undefined
    ? JSON.stringify(value)
    : `${JSON.stringify(shown)} #${digestOf([value, rest]).slice(0, 32)}`;
}

function sourceInputs(source: Source, facts: RunFacts): [string, string][] {
  const contentOf = (location: Location): string => {
    const record = facts.retrieved(location);
    return record ? originDigest(record) : UNKNOWN;
  };
  const { name, extract, strip, path, version, license, patchSets } = source;
  return [
    [`source ${name}`, contentOf(source)],
    [`the settings of source ${name}`, digestOf([extract, strip?.count, path?.text, version, license])],
    [`the order of the patch sets of ${name}`, digestOf(patchSets.map((set) => set.name))],
    ...patchSets.flatMap((set): [string, string][] => [
      [`patch set ${set.name}`, contentOf(set)],
      [`the settings of patch set ${set.name}`, digestOf([set.prefix?.count, set.path?.text])],
      ...Object.entries(facts.retrieved(set)?.files ?? {}).map(([file, sha256]): [string, string] => [
        `patch ${set.name}/${file}`,
        sha256,
      ]),
    ]),
  ];
}

/** All that decides what a build's scripts make, up to and including one of them. Each name reads as a subject in a sentence. */
export async function inputsOf(
  project: Project,
  build: Build,
  upTo: 'build' | 'release',
  facts: RunFacts,
): Promise<Inputs> {
  const { config, workspace } = project;
  const { variables, env } = config.scope;
  const inputs = new Map(build.sources.flatMap((source) => sourceInputs(source, facts)));
  for (const [name, value] of facts.values) {
    const { isCode, parts } = variables.get(name)!;
    inputs.set(`variable ${name}`, shownValue(config, name, value, isCode ? parts : undefined));
  }
  for (const name of [...build.env, 'SOURCE_DATE_EPOCH'])
    if (env[name] !== undefined) inputs.set(`environment variable ${name}`, shownValue(config, name, env[name]));
  for (const entry of await declaredFiles(config, build)) {
    const content = entry.kind === 'file' ? await hashEntry(entry) : entry.kind === 'link' ? linkTarget(entry) : '';
    inputs.set(
      `file ${entry.path}`,
      `${entry.kind} ${entry.kind === 'link' ? '' : modeOf(entry).toString(8)} ${content}`,
    );
  }
  for (const { text } of build.builds)
    inputs.set(releaseInput(text), workspace.releases.get(text)?.done?.seal.digest ?? UNKNOWN);
  const declared = [
    build.sources.map(({ name }) => name),
    ...[build.builds, build.files].map((values) => values.map(({ text }) => text)),
    build.env,
  ];
  inputs.set(`the settings of build ${build.name}`, digestOf([declared, build.isolated, build.platform]));
  for (const script of upTo === 'build' ? (['build'] as const) : (['build', 'release'] as const)) {
    inputs.set(
      `the ${script} script of ${build.name}`,
      digestOf([build.scripts[script]?.written, build.scripts[script]?.text]),
    );
  }
  if (upTo === 'release')
    inputs.set(
      `the list of archives of ${build.name}`,
      digestOf(build.archives.map(({ from, to }) => [from.text, to.text, valuesRead(from.text + to.text, config)])),
    );
  return Object.fromEntries(inputs);
}

/** An `<archive>` may read the caller's environment. */
function valuesRead(text: string, { envRead }: Config): string[] {
  return Object.entries(envRead).flatMap(([name, value]) => (text.includes(name) ? `${name}=${value}` : []));
}

export function inputsDigest(inputs: Inputs): string {
  return digestOf(
    Object.keys(inputs)
      .sort()
      .map((name) => [name, inputs[name]]),
  );
}

/** What differs, a sentence each. */
export function changesBetween(before: Inputs, now: Inputs): string[] {
  const names = [...new Set([...Object.keys(before), ...Object.keys(now)])].filter(
    (name) => before[name] !== now[name],
  );
  const setOf = (name: string): string | undefined => /^patch (?!set )([^/]+)\//.exec(name)?.[1];
  const isUnknownSet = (name: string): boolean => now[`patch set ${setOf(name)}`] === UNKNOWN;
  // A changed file says more than its set does.
  const explained = new Set(names.filter((name) => !isUnknownSet(name)).map((name) => `patch set ${setOf(name)}`));
  const shown = (value: string): string => value.replace(/ #[\da-f]{32}$/, '');
  return names
    .filter((name) => !explained.has(name) && !isUnknownSet(name))
    .map((name) => {
      const [old, value] = [before[name], now[name]];
      if (value === UNKNOWN)
        return name.startsWith('the release') ? `${name} has to be made first` : `${name} has to be retrieved`;
      if (old === undefined || value === undefined)
        return `${name} ${name.startsWith('the settings') ? 'are' : 'is'} ${old === undefined ? 'new' : 'gone'}`;
      return value.startsWith('"') && shown(old) !== shown(value)
        ? `${name} changed from ${shown(old)} to ${shown(value)}`
        : `${name} changed`;
    });
}
