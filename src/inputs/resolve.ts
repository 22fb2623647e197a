import { join } from 'node:path';
import { plainPath } from '../config/locations.js';
import type { Build, Config, Location, Source } from '../config/model.js';
import { publishableValues } from '../records/manifest.js';
import type { Needed, Places } from '../script/builtins.js';
import type { Evaluation } from '../script/variables.js';
import { statedOf } from '../sources/identity.js';
import { isFolder, lookAt } from '../system/files.js';
import { digestOf, hashEntry, hashTree } from '../system/hash.js';
import { isInside, realPath, shownPath } from '../system/paths.js';
import { entryAt, isVersionControl, linkTarget, modeOf, scan, type Entry } from '../system/tree.js';
import type { Project } from '../workspace/project.js';
import { treeKey, treeOf } from '../workspace/workspace.js';
import { archivePaths } from './archive-paths.js';
import { auditInputs } from './audit.js';
import { declaredFiles } from './declared.js';
import type { RunFacts } from './facts.js';
import { noticesInputs } from './notices.js';
import { originDigest } from './pristine.js';
import { treeState } from './tree-state.js';
import { quotable, type Input } from './v1.js';
import { isForeign, type Moment } from './values.js';

/** A folder or file that a build can see. `name` is a tree's key, a build's name, or a path from the current folder. */
export type Mount = { readonly name: string; readonly hostPath: string } & (
  { readonly role: 'tree' | 'release' | 'dependency' } | { readonly role: 'file'; readonly entry: Entry }
);

/** All that a build can see. The cache key, `why`, the manifest, a worker's upload and a bundle read this. */
export interface ResolvedBuild {
  readonly build: Build;
  readonly places: Places;
  /** The value of each variable that counts as an input, as far as it is known. */
  readonly values: ReadonlyMap<string, string>;
  /** All that its scripts are given. */
  readonly evaluation: Evaluation;
  /** The caller's environment variables that it declares, and that are set. */
  readonly env: Readonly<Record<string, string>>;
  readonly mounts: readonly Mount[];
  readonly inputs: readonly Input[];
}

/** The value of a packed path that does not exist yet. */
export const ABSENT = 'absent';

export const envNamesOf = (build: Build): string[] => [...build.env, 'SOURCE_DATE_EPOCH'];

export const entriesOf = ({ mounts }: Pick<ResolvedBuild, 'mounts'>): Entry[] =>
  mounts.flatMap((mount) => (mount.role === 'file' ? mount.entry : []));

export function placesOf({ config, workspace }: Project, build: Build): Places {
  return {
    build: build.name,
    release: (name) => workspace.release(name),
    tree: (name) => {
      const source = config.sources.find((each) => each.name === name)!;
      return join(workspace.tree(treeKey(treeOf(build, source))), plainPath(source.path));
    },
  };
}

/** Reads the files as they are now, so resolving again after a build shows whether an input changed meanwhile. */
export async function resolveBuild(
  project: Project,
  build: Build,
  facts: RunFacts,
  moment: Moment = 'check',
): Promise<ResolvedBuild> {
  const { config, workspace } = project;
  const { name, scope } = build;
  const places = placesOf(project, build);
  const evaluation = await facts.values.of(build, places, moment, (folder) => isReady(project, build, folder, facts));
  const variables = [...scope.variables.values()].filter((variable) => !isForeign(variable, build));
  const values = new Map(
    variables.flatMap(({ name }) => (evaluation.has(name) ? [[name, evaluation.get(name)!.value]] : [])),
  );
  const env = envNamesOf(build).flatMap((each) =>
    scope.env[each] === undefined ? [] : [[each, scope.env[each]] as const],
  );
  const files = await declaredFiles(config, build);
  const mounts: Mount[] = [
    ...build.sources
      .map((source) => treeKey(treeOf(build, source)))
      .map((key): Mount => ({ role: 'tree', name: key, hostPath: workspace.tree(key) })),
    { role: 'release', name, hostPath: workspace.release(name) },
    ...build.needs.map((need): Mount => ({
      role: 'dependency',
      name: need.name,
      hostPath: workspace.release(need.name),
    })),
    ...files.map((entry): Mount => ({ role: 'file', name: entry.path, hostPath: join(config.cwd, entry.path), entry })),
  ];
  const inputs: Input[] = build.sources.flatMap((source) => sourceInputs(source, facts));
  for (const { name, isCode, parts } of variables) {
    const value = values.get(name);
    inputs.push({
      kind: 'variable',
      name,
      value: value === undefined ? value : valueInput(config, name, value, isCode ? parts : undefined),
    });
  }
  for (const [each, value] of env) inputs.push({ kind: 'env', name: each, value: valueInput(config, each, value) });
  for (const entry of files) inputs.push({ kind: 'file', name: entry.path, value: await fileInput(entry) });
  for (const need of build.needs)
    inputs.push({ kind: 'release', name: need.name, value: workspace.releases.get(need.name)?.done?.seal.digest });
  inputs.push(...settingsInputs(config, build), ...noticesInputs(build));
  const resolved = { build, places, values, evaluation, env: Object.fromEntries(env), mounts, inputs };
  inputs.push(...(await packedInputs(project, resolved)));
  return resolved;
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

/** An `<archive>` may pack a folder of the project, which no script has to declare. */
async function packedInputs(project: Project, resolved: ResolvedBuild): Promise<Input[]> {
  const inputs: Input[] = [];
  for (const { from } of archivePaths(project, resolved)) {
    if (resolved.mounts.some(({ hostPath }) => isInside(hostPath, from))) continue;
    const content = realPath(from);
    const skip = (name: string, file: string): boolean => isVersionControl(name) || file === project.workspace.own;
    const entries = lookAt(content)
      ? [entryAt(content, ''), ...(isFolder(content) ? scan(content, { skip }) : [])]
      : undefined;
    inputs.push({
      kind: 'packed',
      name: shownPath(project.config.cwd, from),
      value: entries ? await hashTree(entries, 'executable') : ABSENT,
    });
  }
  return inputs;
}

function valueInput(config: Config, name: string, given: string, written?: unknown): string {
  // So that another checkout has the same key.
  const value = written ? given.replaceAll(config.root, '<workspace>') : given;
  const shown = publishableValues(config, [[name, value]])[name]!.slice(0, 200);
  return quotable(shown, shown === value && written === undefined ? undefined : [value, written]);
}

async function fileInput(entry: Entry): Promise<string> {
  if (entry.kind === 'link') return `link  ${linkTarget(entry)}`;
  return `${entry.kind} ${modeOf(entry).toString(8)} ${entry.kind === 'file' ? await hashEntry(entry) : ''}`;
}

/** A setting enters a digest only where it is used, so that other builds keep their keys. */
const where = (isUsed: boolean, setting: unknown): unknown[] => (isUsed ? [setting] : []);

function sourceInputs(source: Source, facts: RunFacts): Input[] {
  const contentOf = (location: Location): string | undefined => {
    const retrieved = facts.retrieved(location);
    return retrieved && originDigest(retrieved);
  };
  const stated = (location: Location): unknown[] => [statedOf(location) ?? []].flat();
  const { name, extract, strip, path, version, license, patchSets, excludes } = source;
  return [
    { kind: 'source', name, value: contentOf(source) },
    {
      kind: 'sourceSettings',
      name,
      value: digestOf([
        extract,
        strip?.count,
        path?.text,
        version,
        license,
        ...where(excludes.length > 0, excludes),
        ...stated(source),
      ]),
    },
    ...auditInputs(source),
    { kind: 'patchOrder', name, value: digestOf(patchSets.map((set) => set.name)) },
    ...patchSets.flatMap((set): Input[] => [
      { kind: 'patchSet', name: set.name, value: contentOf(set) },
      {
        kind: 'patchSetSettings',
        name: set.name,
        value: digestOf([
          set.prefix?.count,
          set.path?.text,
          ...where(set.excludes.length > 0 || set.keepEmpty === true, [set.excludes, set.keepEmpty]),
          ...stated(set),
        ]),
      },
      ...Object.entries(facts.retrieved(set)?.files ?? {}).map(([file, value]): Input => ({
        kind: 'patchFile',
        name: `${set.name}/${file}`,
        value,
      })),
    ]),
  ];
}

function settingsInputs({ envRead }: Config, build: Build): Input[] {
  const { name, scripts } = build;
  const names = [build.sources, build.needs].map((items) => items.map((item) => item.name));
  const declared = [...names, build.files.map(({ text }) => text), build.env];
  // An <archive> may read the caller's environment.
  const archives = build.archives.map(({ from, to }) => [
    from.text,
    to.text,
    Object.entries(envRead).flatMap(([each, value]) =>
      (from.text + to.text).includes(each) ? `${each}=${value}` : [],
    ),
  ]);
  return [
    { kind: 'buildSettings', name, value: digestOf([declared, build.isolated, build.platform]) },
    { kind: 'buildScript', name, value: digestOf([scripts.build?.written, scripts.build?.text]) },
    { kind: 'releaseScript', name, value: digestOf([scripts.release?.written, scripts.release?.text]) },
    { kind: 'archives', name, value: digestOf(archives) },
  ];
}
