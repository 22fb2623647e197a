// Variants, and other builds with private trees, share the work of unpacking and patching a source. Each gets a copy.
import type { Build, Config, PatchSet } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { isolationOf } from '../../isolation/choose.js';
import { copyInto } from '../../system/files.js';
import type { LockedProject } from '../../workspace/project.js';
import { treesOf, type Tree } from '../../workspace/workspace.js';
import { evenModes } from '../scripts/open.js';
import { programsToPrepare } from './packed-files.js';
import { newTree, type NewTree } from './prepare.js';

interface Original {
  /** The private trees that have yet to be copied from it. The end of the run removes it anyway. */
  left: number;
  made?: Promise<NewTree | undefined>;
}

/** Those of one run. Whether a tree is a copy follows from the config alone, so it is the same whichever builds run. */
export class Originals {
  private readonly bySource = new Map<string, Original>();

  constructor(private readonly config: Config) {
    for (const key of config.builds.flatMap((build) => treesOf(build).map((tree) => keyOf(tree, build))))
      this.bySource.set(key, { left: (this.bySource.get(key)?.left ?? 0) + 1 });
    for (const [key, { left }] of this.bySource) if (key === '' || left < 2) this.bySource.delete(key);
  }

  serves(tree: Tree, sets: readonly PatchSet[]): boolean {
    return this.originalOf(tree, sets) !== undefined;
  }

  /** Nothing if the tree is to be made on its own. That is also so after any failure, which its own steps then report. */
  async copyFor(job: Job, project: LockedProject, tree: Tree, sets: readonly PatchSet[]): Promise<NewTree | undefined> {
    const original = this.originalOf(tree, sets);
    if (!original) return undefined;
    const made = await (original.made ??= patched(job, project, tree, sets));
    if (!made) return undefined;
    const folder = project.scratch.folder();
    try {
      await copyInto(job, [`${made.folder}/.`], folder);
      return { ...made, folder };
    } catch {
      job.signal.throwIfAborted();
      await project.scratch.discard(folder);
      return undefined;
    } finally {
      if (--original.left === 0) await project.scratch.discard(made.folder);
    }
  }

  private originalOf(tree: Tree, sets: readonly PatchSet[]): Original | undefined {
    const isMereCopy = sets.length === 0 && programsToPrepare(tree.source).join() === 'cp';
    const build = this.bySource.size > 0 && this.config.builds.find(({ name }) => name === tree.owner);
    return build && !isMereCopy ? this.bySource.get(keyOf(tree, build)) : undefined;
  }
}

/** Empty for a shared tree. The modes of a private one depend on whether its scripts have a umask of their own. */
const keyOf = ({ source, owner }: Tree, build: Build): string =>
  owner ? `${source.name} ${isolationOf(build).umask}` : '';

async function patched(
  job: Job,
  project: LockedProject,
  tree: Tree,
  sets: readonly PatchSet[],
): Promise<NewTree | undefined> {
  const said: (() => void)[] = [];
  const heldBack: Job = {
    ...job,
    warn: (problem) => void said.push(() => job.warn(problem)),
    note: (text) => void said.push(() => job.note(text)),
  };
  try {
    const made = await newTree(heldBack, project, tree, sets);
    if (sets.length > 0) await evenModes(job, project.config, tree, made.folder);
    for (const say of said) say();
    return made;
  } catch {
    job.signal.throwIfAborted();
    return undefined;
  }
}
