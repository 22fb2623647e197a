// What `--incremental` is to do with a group. Nothing here changes anything.
import { spellsOutReleases } from '../config/tasks.js';
import { writesOutside } from '../inputs/archive-paths.js';
import type { RunFacts } from '../inputs/facts.js';
import { changesBetween, FROM_NEEDS, keyOf } from '../inputs/input.js';
import { inputsOf, quotable, readInputs, subjectOf, type Input, type InputKind } from '../inputs/kinds.js';
import { resolveBuild, type ResolvedBuild } from '../inputs/resolve.js';
import { isolationOf } from '../isolation/choose.js';
import type { GroupFiles } from '../stages/cache/files.js';
import { hasLeftTrees } from '../stages/results/left-trees.js';
import { VERSION } from '../system/version.js';
import { hasKeptSources } from '../workspace/kept-sources.js';
import type { Project } from '../workspace/project.js';
import { Workspace } from '../workspace/workspace.js';
import { idOf, usualOrderOf, type Group } from './groups.js';

export interface Decision {
  /** `repack`, `test` and `record` keep the files, and start from the outputs, the tests or the records. */
  readonly action: 'keep' | 'record' | 'test' | 'repack' | 'restore' | 'redo';
  /** Why the release folders cannot stay as they are. */
  readonly reasons: readonly string[];
  /** Some input is not known yet, so a run may keep or restore after all. */
  readonly isUncertain?: true;
}

export interface ResolvedGroup extends Group {
  /** Each comes after those that it needs. */
  readonly resolved: readonly ResolvedBuild[];
  /** Those of its files. */
  readonly inputs: readonly Input[];
  /** Only release folders are kept and restored. */
  readonly writesOutside: boolean;
}

/** `identity` is that of the runner. */
export async function resolveGroup(
  project: Project,
  group: Group,
  facts: RunFacts,
  identity: string,
): Promise<ResolvedGroup> {
  const names = group.builds.map(({ name }) => name);
  const builds = await Promise.all(group.builds.map((build) => resolveBuild(project, build, facts)));
  const umask: Input = { kind: 'umask', name: '', value: quotable(process.umask().toString(8).padStart(3, '0')) };
  // A script that sees another release of its own group sees that one's outputs and records too.
  const needed = new Set(group.builds.flatMap(({ needs }) => needs));
  // Without naming it, a later script can still take an archive from beside its own release, or the records too.
  const lastScript = group.tasks.findLastIndex(({ script }) => script);
  const packedEarlier = new Set(
    group.tasks.flatMap(({ build, endsBuild }, at) => (endsBuild && at < lastScript ? build : [])),
  );
  const seenByScripts = ({ build, inputs }: ResolvedBuild): readonly Input[] =>
    needed.has(build) || (packedEarlier.has(build) && group.builds.some(spellsOutReleases))
      ? inputs
      : [...inputsOf('files', inputs), ...(packedEarlier.has(build) ? inputsOf('outputs', inputs) : [])];
  const inputs: Input[] = [
    { kind: 'group', name: '', value: quotable(names.join(' ')) },
    ...orderInput(group),
    { kind: 'platform', name: '', value: quotable(identity) },
    ...(group.builds.some((build) => isolationOf(build).umask === undefined) ? [umask] : []),
    { kind: 'version', name: '', value: quotable(VERSION) },
    ...builds.flatMap(seenByScripts).filter(({ kind, name }) => !FROM_NEEDS.includes(kind) || !names.includes(name)),
  ];
  const resolved = group.tasks.flatMap((task) => (task.endsBuild ? builds[group.builds.indexOf(task.build)]! : []));
  return { ...group, resolved, inputs, writesOutside: builds.some(writesOutside) };
}

/** Another build that needs one of its releases can move that release script ahead of a build script. */
function orderInput({ builds, tasks }: Group): Input[] {
  const [usual, order] = [usualOrderOf(builds), tasks].map((each) => each.map(idOf).join(', '));
  return order === usual ? [] : [{ kind: 'order', name: '', value: quotable(order!) }];
}

/** The order in which a group's tasks ran, by the inputs that were stored for it. */
export function orderIn({ builds }: Group, stored: readonly Input[]): string[] {
  const order = stored.find(({ kind }) => kind === 'order')?.value;
  return order ? (JSON.parse(order) as string).split(', ') : usualOrderOf(builds).map(idOf);
}

/** `restore` stands for: restore if a cache has the files, and else redo. */
export async function decide({ workspace }: Project, group: ResolvedGroup, facts: RunFacts): Promise<Decision> {
  if (group.writesOutside) return { action: 'redo', reasons: ['an archive is written outside the release folder'] };
  let reasons = await reasonsAgainstFiles(workspace, group);
  if (reasons.length === 0) {
    const later = group.resolved.map((build) => decideOnKeptFiles(workspace, build, facts));
    const action =
      (['repack', 'test', 'record'] as const).find((each) => later.some((other) => other.action === each)) ?? 'keep';
    reasons = [...new Set(later.flatMap((each) => each.reasons))];
    if (action === 'keep' || group.builds.every(({ name }) => workspace.releases.get(name)!.files!.isReusable))
      return { action, reasons };
  }
  const unknown = group.inputs.filter(({ value }) => value === undefined);
  if (unknown.length > 0)
    return { action: 'redo', reasons: [...new Set([...reasons, ...changesBetween([], unknown)])], isUncertain: true };
  return { action: 'restore', reasons };
}

async function reasonsAgainstFiles(workspace: Workspace, group: ResolvedGroup): Promise<string[]> {
  const { releases, root } = workspace;
  const reasons = group.builds.flatMap(({ name }) => {
    const stored = releases.get(name)?.group?.inputs;
    if (!stored) return `${name} has not been made by \`full\` here`;
    // Another version may name its inputs otherwise, so nothing else can be told.
    const [before, now] = [readInputs(stored), group.inputs];
    const upgrade = changesAmong('version', before, now);
    if (upgrade.length > 0) return upgrade;
    const isPackable = hasLeftTrees(workspace, group.builds, group.resolved[0]!);
    const counts = ({ kind }: Input): boolean => !isPackable || kind !== 'treeArchives';
    return changesBetween(before.filter(counts), now.filter(counts));
  });
  for (const { name } of reasons.length === 0 ? group.builds : []) {
    const { files, done } = releases.get(name)!;
    const madeIn = done?.madeIn ?? files?.madeIn ?? root;
    if (!files) reasons.push(`the release of ${name} is gone or unfinished`);
    else if (!files.isFresh) reasons.push(`${name} was last released by a single target, or beside a failure`);
    else if (madeIn !== root)
      reasons.push(`the release of ${name} holds the path of the workspace that made it, ${madeIn}`);
    else if (!(await (done ? releases.isIntact(name) : releases.hasFiles(name))))
      reasons.push(`the release folder of ${name} has been changed`);
    else if (!(await hasKeptSources(workspace, name))) reasons.push(`the debug sources of ${name} have been changed`);
  }
  return [...new Set(reasons)];
}

/** For a build whose files stay. */
export function decideOnKeptFiles(
  { releases }: Workspace,
  { build, inputs }: ResolvedBuild,
  { tests }: RunFacts,
): Decision {
  const { name } = build;
  const { files, outputs, done } = releases.get(name)!;
  const isRepacked =
    !outputs?.inputs || changesBetween(readInputs(outputs.inputs), inputsOf('outputs', inputs)).length > 0;
  const runsTests = tests === 'run' && build.tests.length > 0;
  if (!done)
    return { action: isRepacked || !runsTests ? 'repack' : 'test', reasons: [`the release of ${name} is unfinished`] };
  const isLater = (input: Input): boolean => !Object.hasOwn(files!.inputs, subjectOf(input));
  const [before, now] = [
    readInputs(done.inputs).filter(isLater),
    [...inputsOf('outputs', inputs), ...inputsOf('records', inputs)],
  ];
  const reasons = changesBetween(before, now);
  const skipped = done.skippedTests ?? 0;
  if (runsTests && skipped > 0) reasons.push(`a test of ${name} was skipped`);
  if (tests === 'skip' && skipped < build.tests.length) reasons.push(`the tests of ${name} are to be skipped`);
  if (reasons.length === 0) return { action: 'keep', reasons };
  const isTested = runsTests && (skipped > 0 || changesAmong('test', before, now).length > 0);
  return { action: isRepacked ? 'repack' : isTested ? 'test' : 'record', reasons };
}

function changesAmong(wanted: InputKind, before: readonly Input[], now: readonly Input[]): string[] {
  const isWanted = ({ kind }: Input): boolean => kind === wanted;
  return changesBetween(before.filter(isWanted), now.filter(isWanted));
}

export function filesOfGroup({ name, inputs, resolved }: ResolvedGroup): GroupFiles {
  return { key: keyOf(inputs), name, builds: resolved.map(({ build }) => build) };
}
