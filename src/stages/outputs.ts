// The second result: a build's archives, and the check of its programs. Each is made only if what it is made from is new.
import { chmodSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import type { Build } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { isLasting } from '../inputs/archive-paths.js';
import { inputsOf, storedInputs } from '../inputs/kinds.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { isolationOf } from '../isolation/choose.js';
import { finalPrefixOf, PREFIX_FOLDER, type Member } from '../isolation/prefix/layers.js';
import { mountAt, mountsOf, type Mount, type View } from '../isolation/view.js';
import { packArchive, planArchives, type PlannedArchive } from '../outputs/archives.js';
import { contentAt, followed, type Content } from '../outputs/content.js';
import { hostLibrariesOf, type Shipped } from '../passes/host-libraries.js';
import { mixedProcessorsIn } from '../passes/processors.js';
import { lookAt, makeFolder, move, removeIfEmpty } from '../system/files.js';
import { digestOf } from '../system/hash.js';
import { isPlainRelative, shownPath } from '../system/paths.js';
import { scan } from '../system/tree.js';
import type { LockedProject, Project } from '../workspace/project.js';
import type { BuiltFiles, StoredOutput, StoredOutputs } from '../workspace/state.js';

/** What there is to make the outputs with. */
export interface Means {
  /** Present just after the scripts, while the trees are as they left them. `arrivalOf` is for those of a worker. */
  readonly trees?: { readonly arrivalOf?: (from: string) => string };
  /** What the release folder holds of an earlier run, and whether those archives are unchanged. */
  readonly earlier?: StoredOutputs;
  readonly isEarlierIntact?: boolean;
  /** Gets an archive from a cache, and says where it is. */
  restore?(output: StoredOutput): Promise<(StoredOutput & { readonly file: string }) | undefined>;
}

/** Nothing if an output needs the trees, or the place of a script's file, and so the scripts have to run again. */
export async function makeOutputs(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  files: BuiltFiles,
  means: Means,
): Promise<StoredOutputs | undefined> {
  const { workspace, scratch } = project;
  const { build } = resolved;
  const { umask } = isolationOf(build);
  const folder = workspace.release(build.name);
  const planned = planArchives(job, project, resolved, files);
  const aside = await setAside(job, project, build, means);
  let prefix: Promise<Map<string, Member>> | undefined;
  const prefixOf = async (): Promise<Map<string, Member> | undefined> =>
    files.prefix && (prefix ??= finalPrefixOf(workspace, build, files.prefix.deleted));
  const contentOf = async ({ from, packsTree }: PlannedArchive): Promise<Content | 'gone' | undefined> => {
    const [members, { trees }] = [await prefixOf(), means];
    if (!trees && (packsTree || !isLasting(followed(resolved, from, members)?.mount))) return 'gone';
    return contentAt(resolved, from, members, trees?.arrivalOf);
  };

  const key = auditKey(resolved, files, planned);
  let audit = files.prefix && means.earlier?.audit?.key === key ? means.earlier.audit : undefined;
  if (files.prefix && !audit) {
    const beside: Shipped[] = [
      { shown: '$release', entries: scan(folder, { skip: (_, path) => path === join(folder, PREFIX_FOLDER) }) },
    ];
    for (const each of planned) {
      const content = await contentOf(each);
      if (content === 'gone') return undefined;
      if (content && !isChecked(build, content.mount))
        beside.push({ shown: each.archive.from.text, entries: [...content.walk()] });
    }
    audit = {
      key,
      hostLibraries: auditPrograms(job, resolved, files.prefix.path, [...(await prefixOf())!.values()], beside),
    };
  }

  const outputs = { archives: [] as StoredOutput[], folders: [] as string[], audit };
  for (const [index, each] of planned.entries()) {
    const { path, key, file, packsTree } = each;
    if (!means.trees && lookAt(file)) return undefined;
    const wanted: StoredOutput = { path, key, packs: packsTree ? 'tree' : undefined };
    let made = aside.get(key) ?? (await means.restore?.(wanted));
    if (!made) {
      const content = await contentOf(each);
      if (content === 'gone') return undefined;
      if (!content) throw notThere(project, resolved, each);
      const [into, later] = [join(scratch.folder(), 'archive'), planned.slice(index + 1).map((other) => other.file)];
      const holdsWorkspacePath = await packArchive(job, project, resolved, each, { content, later, into });
      made = {
        ...wanted,
        packs: wanted.packs ?? (isLasting(content.mount) ? undefined : 'link'),
        holdsWorkspacePath,
        file: into,
      };
    }
    const { file: partial, ...output } = made;
    const parents = missingParentsOf(file);
    outputs.archives.push(output);
    outputs.folders.push(...parents.map((parent) => relative(folder, parent)));
    workspace.releases.expectOutputs(build.name, outputs);
    if (umask !== undefined) chmodSync(partial, 0o666 & ~umask);
    if (umask !== undefined) for (const parent of parents) chmodSync(makeFolder(parent), 0o777 & ~umask);
    await move(job, partial, file);
  }
  const complete = { ...outputs, inputs: storedInputs(inputsOf('outputs', resolved.inputs)) };
  workspace.releases.expectOutputs(build.name, complete);
  return complete;
}

/** Leaves the release folder as the scripts did. Returns the archives that may be put back, by key. */
async function setAside(
  job: Job,
  { workspace, scratch }: LockedProject,
  { name }: Build,
  { earlier, isEarlierIntact }: Means,
): Promise<Map<string, StoredOutput & { file: string }>> {
  const aside = new Map<string, StoredOutput & { file: string }>();
  const inRelease = (path: string): string => join(workspace.release(name), path);
  for (const output of earlier?.archives.filter(({ path }) => isPlainRelative(path) && lookAt(inRelease(path))) ?? []) {
    const file = join(scratch.folder(), 'archive');
    await move(job, inRelease(output.path), file);
    if (isEarlierIntact) aside.set(output.key, { ...output, file });
  }
  for (const path of earlier?.folders.filter(isPlainRelative).toReversed() ?? []) removeIfEmpty(inRelease(path));
  if (earlier) workspace.releases.expectOutputs(name, { archives: [], folders: [], audit: earlier.audit });
  return aside;
}

/** The prefix, and the release of a build that has one, are checked whether or not an archive packs them. */
const isChecked = (build: Build, { role, name }: Mount): boolean =>
  role === 'prefix' ||
  role === 'release' ||
  (role === 'dependency' && build.needs.some((need) => need.name === name && isolationOf(need).prefix));

function auditKey(resolved: ResolvedBuild, files: BuiltFiles, planned: readonly PlannedArchive[]): string {
  const allowed = resolved.inputs.filter(({ kind }) => kind === 'hostLibraries');
  const beside = planned.flatMap(({ from, archive }) => {
    const mount = mountAt(resolved, from)?.mount;
    return mount && isChecked(resolved.build, mount) ? [] : archive.from.text;
  });
  return digestOf([files.digest, storedInputs(allowed), beside]);
}

function auditPrograms(
  job: Job,
  view: View,
  top: string,
  prefix: readonly Member[],
  beside: readonly Shipped[],
): string[] {
  const hostLibraries = hostLibrariesOf(view, prefix, beside);
  const mixed = mixedProcessorsIn(view.build, top, prefix);
  if (mixed) job.warn(mixed);
  return hostLibraries;
}

function notThere({ config }: Project, view: View, { archive, from }: PlannedArchive): BuildError {
  const [message, hint] =
    mountsOf(view, 'box').length > 0
      ? [
          `${from} is not there once the scripts of ${view.build.name} have ended`,
          'make it in a tree, in $release or in the prefix; a folder of the project is declared with <dependency><file>',
        ]
      : [`${shownPath(config.cwd, from)} does not exist`, 'make it in the release script'];
  return new BuildError('not-found', `${message}, so it cannot be packed`, { at: archive.from.at, hint });
}

const missingParentsOf = (path: string): string[] =>
  lookAt(dirname(path)) ? [] : [...missingParentsOf(dirname(path)), dirname(path)];
