// The second result: a build's archives, and the audit of what it ships. Each is made only if what it is made from is new.
import { chmodSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import type { Build } from '../../config/model.js';
import { BuildError, type Problem } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { isLasting } from '../../inputs/archive-paths.js';
import { inputsOf, storedInputs } from '../../inputs/kinds.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { imageOf, isolationOf } from '../../isolation/choose.js';
import { finalPrefixOf, type Prefix } from '../../isolation/prefix/layers.js';
import { mountsOf, type View } from '../../isolation/view.js';
import { packArchive, planArchives, type PlannedArchive } from '../../outputs/archives.js';
import type { Audited } from '../../outputs/audit.js';
import { contentAt, followed, type Content } from '../../outputs/content.js';
import { membersOf } from '../../outputs/members.js';
import type { Passes } from '../../outputs/passes.js';
import type { Verdict } from '../../passes/audit.js';
import type { Member } from '../../passes/member.js';
import type { Passed } from '../../passes/pass.js';
import { lookAt, makeFolder, move, removeIfEmpty } from '../../system/files.js';
import { digestOf, hashFile } from '../../system/hash.js';
import { isPlainRelative, shownPath } from '../../system/paths.js';
import { VERSION } from '../../system/version.js';
import type { LockedProject, Project } from '../../workspace/project.js';
import type { Audit, BuiltFiles, StoredOutput, StoredOutputs } from '../../workspace/state.js';
import { openRoot } from '../scripts/open-root.js';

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
  let prefix: Promise<Prefix> | undefined;
  const prefixOf = async (): Promise<Prefix | undefined> =>
    files.prefix && (prefix ??= finalPrefixOf(workspace, build, files.prefix.deleted));
  const contentOf = async (each: PlannedArchive): Promise<Content | 'gone' | undefined> => {
    const [members, { trees }, { from, packsTree, archive, settled }] = [await prefixOf(), means, each];
    if (settled) {
      const source = { project, resolved, prefix: members!, outputs: planned.map(({ file }) => file) };
      return (await import('../../outputs/package/contents.js')).packageContent(source, archive.packaging!, settled);
    }
    if (!trees && (packsTree || !isLasting(followed(resolved, from, members)?.mount))) return 'gone';
    return contentAt(resolved, from, members, trees?.arrivalOf);
  };

  const wantedOf = ({ path, key, packsTree }: PlannedArchive): StoredOutput => ({
    path,
    key,
    packs: packsTree ? 'tree' : undefined,
  });
  const membersIn = (content: Content, index: number): Iterable<Member> =>
    membersOf(
      workspace,
      resolved,
      content,
      planned.slice(index).map(({ file }) => file),
    );
  const listed = new Map<PlannedArchive, readonly Member[]>();
  let passes: Passes | undefined;
  const passesOf = async (): Promise<Passes> =>
    (passes ??= new (await import('../../outputs/passes.js')).Passes(job, project, resolved, await prefixOf(), () =>
      openRoot(job, project, imageOf(build), resolved.image),
    ));
  const hasPasses = ({ isStripped, archive }: PlannedArchive): boolean => isStripped || !!archive.isRelocatable;
  const passed = async (each: PlannedArchive, content: Content): Promise<Passed> => {
    const members = [...membersIn(content, planned.indexOf(each))];
    return hasPasses(each) ? (await passesOf()).run(each, content, members) : { members, warnings: [] };
  };
  /** `isLasting`: it can be made again without the scripts. */
  const shippedIn = async (
    each: PlannedArchive,
  ): Promise<{ members: Iterable<Member>; isLasting: boolean } | 'gone'> => {
    if (each.archive.isSymbols) {
      let lasts = true;
      for (const other of planned.filter(({ isStripped }) => isStripped)) {
        const content = await contentOf(other);
        if (content === 'gone') return content;
        if (!content) throw notThere(project, resolved, other);
        if (!listed.has(other)) await passed(other, content);
        lasts &&= isLasting(content.mount);
      }
      const { members, warnings } = await (await passesOf()).symbols();
      for (const warning of warnings) job.warn({ ...warning, at: each.archive.to.at });
      return { members, isLasting: lasts };
    }
    const content = await contentOf(each);
    if (content === 'gone') return content;
    if (!content) throw notThere(project, resolved, each);
    // Without a pass, they are found while the first are being compressed.
    const members =
      listed.get(each) ??
      (hasPasses(each) ? (await passed(each, content)).members : membersIn(content, planned.indexOf(each)));
    return { members, isLasting: isLasting(content.mount) };
  };

  const key = auditKey(resolved, files, planned);
  let audit = means.earlier?.audit?.key === key ? means.earlier.audit : undefined;
  let failure: BuildError | undefined;
  if (!audit && mountsOf(resolved, 'box').length > 0) {
    const audited: Audited[] = [];
    const ofPasses = new Map<string, Problem>();
    for (const each of planned.filter(({ archive }) => !archive.isSymbols)) {
      const content = await contentOf(each);
      if (content === 'gone') {
        const made = aside.get(each.key) ?? (await means.restore?.(wantedOf(each)));
        if (!made) return undefined;
        aside.set(each.key, made);
        audited.push({ planned: each, packed: made.file });
      } else if (content) {
        const { members, warnings } = await passed(each, content);
        // The formats of one package have the same faults.
        for (const warning of [...warnings, ...(content.warnings ?? [])])
          ofPasses.set(JSON.stringify(warning), warning);
        // The release folder has yet to gain the archives before this one.
        if (content.mount.role !== 'release') listed.set(each, members);
        audited.push({ planned: each, content, members });
      }
    }
    const { auditBuild } = await import('../../outputs/audit.js');
    const verdict = await auditBuild(job, project, resolved, await prefixOf(), audited);
    failure = failureOf(build, verdict);
    audit = failure
      ? undefined
      : keptOf(build, key, { ...verdict, warnings: [...verdict.warnings, ...ofPasses.values()] });
  }
  for (const warning of audit?.warnings ?? []) job.warn({ ...warning, at: build.at });

  const outputs = { archives: [] as StoredOutput[], folders: [] as string[], audit };
  for (const each of planned) {
    const { key, file, packsTree } = each;
    // Only the scripts could make these again, once the config is mended.
    if (failure && !(packsTree && (await contentOf(each)))) continue;
    if (!means.trees && lookAt(file)) return undefined;
    const wanted = wantedOf(each);
    let made = aside.get(key) ?? (await means.restore?.(wanted));
    if (!made) {
      const shipped = await shippedIn(each);
      if (shipped === 'gone') return undefined;
      const [into, { members }] = [join(scratch.folder(), 'archive'), shipped];
      const { format, base } = each.archive.packaging ?? {};
      if (format === 'deb') await openRoot(job, project, imageOf(build), resolved.image);
      if (base) await openRoot(job, project, base, resolved.bases.get(base));
      const holdsWorkspacePath = await packArchive(
        job,
        project,
        resolved,
        each,
        { members, prefix: await prefixOf() },
        into,
      );
      made = {
        ...wanted,
        packs: wanted.packs ?? (shipped.isLasting ? undefined : 'link'),
        holdsWorkspacePath,
        file: into,
      };
    }
    const { file: partial, ...output } = made;
    const parents = missingParentsOf(file);
    outputs.archives.push({ ...output, sha256: failure && (await hashFile(partial)) });
    outputs.folders.push(...parents.map((parent) => relative(folder, parent)));
    workspace.releases.expectOutputs(build.name, outputs);
    if (umask !== undefined) chmodSync(partial, 0o666 & ~umask);
    if (umask !== undefined) for (const parent of parents) chmodSync(makeFolder(parent), 0o777 & ~umask);
    await move(job, partial, file);
  }
  if (failure) throw failure;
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
    if (isEarlierIntact || (output.sha256 && output.sha256 === (await hashFile(file))))
      aside.set(output.key, { ...output, file });
  }
  for (const path of earlier?.folders.filter(isPlainRelative).toReversed() ?? []) removeIfEmpty(inRelease(path));
  if (earlier) workspace.releases.expectOutputs(name, { archives: [], folders: [], audit: earlier.audit });
  return aside;
}

/** A digest of all that the audit looks at. */
function auditKey({ inputs, build }: ResolvedBuild, files: BuiltFiles, planned: readonly PlannedArchive[]): string {
  const claims = inputs.filter(({ kind }) =>
    ['hostLibraries', 'replaces', 'architecture', 'glibc', 'prefix'].includes(kind),
  );
  return digestOf([
    VERSION,
    files.digest,
    files.prefix,
    storedInputs(claims),
    planned.map(({ key }) => key),
    build.rules.auditsOutputs,
  ]);
}

/** An old bundle meets no check, and its manifest gains nothing. */
const keptOf = ({ rules }: Build, key: string, { warnings, hostLibraries, glibc }: Verdict): Audit =>
  rules.auditsOutputs ? { key, hostLibraries, glibc, warnings } : { key, hostLibraries };

function failureOf({ rules, at }: Build, { errors, warnings }: Verdict): BuildError | undefined {
  if (!errors[0] || !rules.auditsOutputs) return undefined;
  const problems = [...errors, ...warnings.map((warning) => ({ ...warning, isWarning: true }))];
  return new BuildError(
    errors[0].code,
    errors[0].message,
    problems.map((each) => ({ ...each, at: each.at ?? at })),
  );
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
