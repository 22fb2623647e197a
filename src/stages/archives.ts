import { chmodSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import type { Packed } from '../archive/packed.js';
import { isConfined, type Archive } from '../config/model.js';
import { FIXED_DATE } from '../config/sandbox-environment.js';
import { IN_BOX } from '../config/sandbox.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { archivePaths } from '../inputs/archive-paths.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import type { Shipped } from '../prefix/host-libraries.js';
import { workspacePathFinder } from '../records/workspace-path.js';
import { hostPathOf } from '../runner/view.js';
import { namesReadBy } from '../script/formula.js';
import { findReferences } from '../script/references.js';
import { isFile, isFolder, lookAt, makeFolder, move } from '../system/files.js';
import { isInside, realPath, shownPath } from '../system/paths.js';
import { entryAt, isVersionControl, walk, type Entry } from '../system/tree.js';
import type { LockedProject } from '../workspace/project.js';
import { Workspace } from '../workspace/workspace.js';

function archiveDate({ values, env }: ResolvedBuild): number {
  const epoch = values.get('SOURCE_DATE_EPOCH') ?? env.SOURCE_DATE_EPOCH;
  if (!epoch) return FIXED_DATE;
  if (/^\d{1,10}$/.test(epoch) && Number(epoch) < 2 ** 32) return Number(epoch);
  throw new BuildError('bad-value', `SOURCE_DATE_EPOCH is ${epoch}, not a count of seconds since 1970`, {
    hint: 'set it as in `date +%s`, or unset it',
  });
}

/** A command that only exits with 1, as `test` does, may be meant to give nothing. One that complains is not. */
function refuseFailedValues({ build: { scope }, evaluation }: ResolvedBuild, { from, to }: Archive): void {
  for (const { text, at } of [from, to]) {
    const names = findReferences(
      text,
      (name) => scope.variables.has(name),
      () => false,
    ).map(({ name }) => name);
    const failed = [...namesReadBy(names, scope)].find(
      (name) => evaluation.get(name)?.failure?.stderr && !evaluation.get(name)!.failure!.isInner,
    );
    if (failed === undefined) continue;
    throw new BuildError('value-failed', `this archive cannot be named, since a command in <${failed}> failed`, {
      at,
      detail: evaluation.get(failed)!.failure!.stderr,
      hint: 'what the command reads must be there before the release script starts',
    });
  }
}

/** `contentOf` says where the content of a `<from>` is, if not there. Returns the archives that hold the workspace's path. */
export async function packArchives(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  contentOf = (from: string): string => from,
): Promise<string[]> {
  const { build } = resolved;
  const { config, workspace } = project;
  if (build.archives.length === 0) return [];
  // Loading tar and zlib would slow a run that has nothing to pack.
  const { pack, reproducibly } = await import('../archive/pack.js');

  const date = archiveDate(resolved);
  const paths = archivePaths(resolved).map((each) => ({
    ...each,
    ...onHost(workspace, resolved, each),
    top: basename(each.from),
  }));
  const holders = new Set<string>();
  for (const [index, { archive, from, to, top }] of paths.entries()) {
    if (paths.slice(index + 1).some((each) => each.to === to)) {
      throw new BuildError('bad-value', `two archives would be written to ${shownPath(config.cwd, to)}`, {
        at: archive.to.at,
        hint: 'give each a <to> of its own',
      });
    }
    refuseFailedValues(resolved, archive);
    if (!isInside(workspace.release(build.name), to)) {
      job.warn({
        code: 'archive-outside',
        message: `${shownPath(config.cwd, to)} is outside the release folder, so no record covers it`,
        at: archive.to.at,
        hint: 'start <to> with $release/',
      });
    }
    const content = realPath(contentOf(from));
    if (!isFolder(content) && !isFile(content)) {
      throw new BuildError('not-found', `${shownPath(config.cwd, from)} does not exist, so it cannot be packed`, {
        at: archive.from.at,
        hint: 'make it in the release script',
      });
    }
    // What an earlier run left of this archive and the later ones is not content.
    const outputs = new Set(paths.slice(index).map((each) => realPath(each.to)));
    for (const { name } of isConfined(build) ? build.needs : [])
      for (const record of Object.keys(workspace.releases.get(name)?.records ?? {}))
        outputs.add(realPath(join(workspace.release(name), record)));
    const own = realPath(workspace.own);
    const skip = (name: string, file: string): boolean => isVersionControl(name) || outputs.has(file) || file === own;
    const found = (): unknown => holders.add(relative(workspace.release(build.name), to));
    let isEmpty = true;
    const member = (entry: Entry, path: string): Packed => {
      isEmpty &&= entry.kind === 'folder';
      const packed = reproducibly(entry, path, date);
      if (isConfined(build)) return packed;
      if (packed.target) workspacePathFinder(config, found)(Buffer.from(packed.target));
      return { ...packed, onData: workspacePathFinder(config, found) };
    };
    // Found while the first are being compressed.
    function* members(): Generator<Packed> {
      yield member(entryAt(content, ''), top);
      for (const entry of isFolder(content) ? walk(content, { skip }) : []) yield member(entry, `${top}/${entry.path}`);
    }
    const partial = `${project.scratch.folder()}/archive`;
    await pack(job, members(), to, partial);
    if (isEmpty)
      job.warn({
        code: 'archive-empty',
        message: `${basename(to)} holds no file`,
        at: archive.from.at,
        hint: 'check that a script installs or copies something there',
      });
    // As the sandbox's umask would have it.
    if (build.sandbox) chmodSync(partial, 0o644);
    if (build.sandbox) for (const folder of missingParentsOf(to)) chmodSync(makeFolder(folder), 0o755);
    await move(job, partial, to);
  }
  return [...holders];
}

/** What a prefix build's archives take from outside its prefix and the releases of such builds. */
export function packedBesidePrefix(workspace: Workspace, resolved: ResolvedBuild): Shipped[] {
  const { build } = resolved;
  const checked = [
    join(workspace.isolated(build.name), IN_BOX.prefix),
    ...[build, ...build.needs].flatMap(({ name, sandbox }) => (sandbox?.prefix ? workspace.release(name) : [])),
  ];
  return archivePaths(resolved).flatMap(({ archive, from }) => {
    const hostPath = hostPathOf(workspace, resolved, from);
    if (!hostPath || !lookAt(hostPath) || checked.some((folder) => isInside(folder, hostPath))) return [];
    return { shown: archive.from.text, hostPath };
  });
}

const missingParentsOf = (path: string): string[] =>
  lookAt(dirname(path)) ? [] : [...missingParentsOf(dirname(path)), dirname(path)];

/** A sandboxed build names its paths as it sees them, and only its release folder lasts. */
function onHost(
  workspace: Workspace,
  resolved: ResolvedBuild,
  paths: { archive: Archive; from: string; to: string },
): { from: string; to: string } {
  const { build } = resolved;
  if (!build.sandbox) return paths;
  const [from, folder] = [paths.from, dirname(paths.to)].map((path) => hostPathOf(workspace, resolved, path));
  if (!folder || !isInside(workspace.release(build.name), folder))
    throw new BuildError('bad-value', `${build.name} is sandboxed, so it cannot write ${paths.to}`, {
      at: paths.archive.to.at,
      hint: 'start <to> with $release/',
    });
  if (!from || !lookAt(from))
    throw new BuildError(
      'not-found',
      `${paths.from} is not there once the scripts of ${build.name} have ended, so it cannot be packed`,
      {
        at: paths.archive.from.at,
        hint: 'make it in a tree, in $release or in the prefix; a folder of the project is declared with <dependency><file>',
      },
    );
  return { from, to: join(folder, basename(paths.to)) };
}
