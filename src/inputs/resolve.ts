import { imageOf, type Build, type Config, type Location, type Source } from '../config/model.js';
import { publishableValues } from '../records/manifest.js';
import type { Needed } from '../script/builtins.js';
import type { Evaluation } from '../script/variables.js';
import { statedOf } from '../sources/identity.js';
import { isFolder, lookAt } from '../system/files.js';
import { digestOf, hashEntry, hashTree } from '../system/hash.js';
import { isInside, realPath, shownPath } from '../system/paths.js';
import { entryAt, isVersionControl, linkTarget, modeOf, scan, type Entry } from '../system/tree.js';
import type { Project } from '../workspace/project.js';
import { treeOf } from '../workspace/workspace.js';
import { archivePaths } from './archive-paths.js';
import { auditInputs } from './audit.js';
import type { RunFacts } from './facts.js';
import { noticesInputs } from './notices.js';
import { originDigest } from './pristine.js';
import { neededInputs, sandboxInputs } from './sandbox.js';
import { entriesOf, sightOf, type Sight } from './sight.js';
import { treeState } from './tree-state.js';
import { quotable, type Input } from './v1.js';
import { isForeign, type Moment } from './values.js';

/** All that a build can see. The cache key, `why`, the manifest, a worker's upload and a bundle read this. */
export interface ResolvedBuild extends Sight {
  /** The value of each variable that counts as an input, as far as it is known. */
  readonly values: ReadonlyMap<string, string>;
  /** All that its scripts are given. */
  readonly evaluation: Evaluation;
  /** The caller's environment variables that it declares, and that are set. */
  readonly env: Readonly<Record<string, string>>;
  readonly inputs: readonly Input[];
}

/** The value of a packed path that does not exist yet. */
export const ABSENT = 'absent';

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
  const sight = await sightOf(project, build, facts);
  const needed = await neededInputs(build, facts);
  const present = facts.awaitsPrefix?.(build) ? needed.map((input) => ({ ...input, value: undefined })) : needed;
  const evaluation = await facts.values.of(sight, present, moment, (folder) => isReady(project, build, folder, facts));
  const variables = [...scope.variables.values()].filter((variable) => !isForeign(variable, build));
  const values = new Map(
    variables.flatMap(({ name }) => (evaluation.has(name) ? [[name, evaluation.get(name)!.value]] : [])),
  );
  const given = build.sandbox?.declared ?? scope.env;
  const env = envNamesOf(build).flatMap((each) => (given[each] === undefined ? [] : [[each, given[each]] as const]));
  const inputs: Input[] = build.sources.flatMap((source) => sourceInputs(source, facts));
  const image = imageOf(build);
  // The records describe an image as they do any source. Its content is an input of its own kind.
  if (image && !build.sources.includes(image))
    inputs.push(...sourceInputs(image, facts).filter(({ kind }) => kind !== 'source'));
  for (const { name, isCode, parts } of variables) {
    const value = values.get(name);
    inputs.push({
      kind: 'variable',
      name,
      value: value === undefined ? value : valueInput(config, build, name, value, isCode ? parts : undefined),
    });
  }
  for (const [each, value] of env)
    inputs.push({ kind: 'env', name: each, value: valueInput(config, build, each, value) });
  for (const entry of entriesOf(sight)) inputs.push({ kind: 'file', name: entry.path, value: await fileInput(entry) });
  inputs.push(...needed, ...(await sandboxInputs(workspace, build, facts)));
  inputs.push(...settingsInputs(config, build), ...noticesInputs(build));
  const resolved = { ...sight, values, evaluation, env: Object.fromEntries(env), inputs };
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
  for (const { from } of resolved.build.sandbox ? [] : archivePaths(resolved)) {
    if (resolved.mounts.some(({ hostPath }) => isInside(hostPath, from))) continue;
    const content = realPath(from);
    // Its own trees, as under `$lib/..`, are inputs already.
    const trees = resolved.mounts.flatMap(({ role, hostPath }) => (role === 'tree' ? realPath(hostPath) : []));
    const skip = (name: string, file: string): boolean =>
      isVersionControl(name) || file === project.workspace.own || trees.includes(file);
    const inside = isFolder(content) ? scan(content, { skip }) : [];
    if (inside.length === 0 && trees.some((tree) => isInside(content, tree))) continue;
    const entries = lookAt(content) ? [entryAt(content, ''), ...inside] : undefined;
    inputs.push({
      kind: 'packed',
      name: shownPath(project.config.cwd, from),
      value: entries ? await hashTree(entries, 'executable') : ABSENT,
    });
  }
  return inputs;
}

function valueInput(config: Config, build: Build, name: string, given: string, written?: unknown): string {
  // So that another checkout has the same key.
  const value = written ? given.replaceAll(config.root, '<workspace>') : given;
  const shown = publishableValues(config, build, [[name, value]])[name]!.slice(0, 200);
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
    Object.entries(build.sandbox ? {} : envRead).flatMap(([each, value]) =>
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
