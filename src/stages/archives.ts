import { basename } from 'node:path';
import type { Packed } from '../archive/packed.js';
import type { Archive } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { archivePaths } from '../inputs/archive-paths.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { namesReadBy } from '../script/formula.js';
import { findReferences } from '../script/references.js';
import { isFile, isFolder, move } from '../system/files.js';
import { isInside, realPath, shownPath } from '../system/paths.js';
import { entryAt, isVersionControl, walk } from '../system/tree.js';
import type { LockedProject } from '../workspace/project.js';

/** 2000-01-01. A zip cannot hold a date before 1980, and tar warns of 1970. */
const FIXED_DATE = 946_684_800;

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
    const failed = [...namesReadBy(names, scope)].find((name) => evaluation.get(name)?.failure?.stderr);
    if (failed === undefined) continue;
    throw new BuildError('value-failed', `this archive cannot be named, since a command in <${failed}> failed`, {
      at,
      detail: evaluation.get(failed)!.failure!.stderr,
      hint: 'what the command reads must be there before the release script starts',
    });
  }
}

/** `contentOf` says where the content of a `<from>` is, if not there. */
export async function packArchives(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  contentOf = (from: string): string => from,
): Promise<void> {
  const { build } = resolved;
  if (build.archives.length === 0) return;
  // Loading tar and zlib would slow a run that has nothing to pack.
  const { pack, reproducibly } = await import('../archive/pack.js');

  const date = archiveDate(resolved);
  const paths = archivePaths(project, resolved);
  for (const [index, { archive, from, to }] of paths.entries()) {
    if (paths.slice(index + 1).some((each) => each.to === to)) {
      throw new BuildError('bad-value', `two archives would be written to ${shownPath(project.config.cwd, to)}`, {
        at: archive.to.at,
        hint: 'give each a <to> of its own',
      });
    }
    refuseFailedValues(resolved, archive);
    if (!isInside(project.workspace.release(build.name), to)) {
      job.warn({
        code: 'archive-outside',
        message: `${shownPath(project.config.cwd, to)} is outside the release folder, so no record covers it`,
        at: archive.to.at,
        hint: 'start <to> with $release/',
      });
    }
    const content = realPath(contentOf(from));
    if (!isFolder(content) && !isFile(content)) {
      throw new BuildError(
        'not-found',
        `${shownPath(project.config.cwd, from)} does not exist, so it cannot be packed`,
        {
          at: archive.from.at,
          hint: 'make it in the release script',
        },
      );
    }
    // What an earlier run left of this archive and the later ones is not content.
    const outputs = new Set(paths.slice(index).map((each) => realPath(each.to)));
    const own = realPath(project.workspace.own);
    const skip = (name: string, file: string): boolean => isVersionControl(name) || outputs.has(file) || file === own;
    const top = basename(from);
    // Found while the first are being compressed.
    function* members(): Generator<Packed> {
      yield reproducibly(entryAt(content, ''), top, date);
      for (const entry of isFolder(content) ? walk(content, { skip }) : [])
        yield reproducibly(entry, `${top}/${entry.path}`, date);
    }
    const partial = `${project.scratch.folder()}/archive`;
    await pack(job, members(), to, partial);
    await move(job, partial, to);
  }
}
