// Takes the members of a build's outputs through the passes that its config asks for.
import { basename, join } from 'node:path';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { PREFIX_FOLDER } from '../isolation/prefix/layers.js';
import { mountsOf } from '../isolation/view.js';
import { Splitter } from '../passes/debug-symbols.js';
import type { Member } from '../passes/member.js';
import type { Passed } from '../passes/pass.js';
import { relocate, type Relocation } from '../passes/relocate.js';
import type { LockedProject } from '../workspace/project.js';
import type { PlannedArchive } from './archives.js';
import type { Content } from './content.js';
import { splitAll } from './objcopy.js';
import { symbolsMembers } from './symbols.js';

export class Passes {
  private readonly splitter: Splitter;
  private readonly folder: string;
  private files = 0;
  private readonly newFile = (): string => join(this.folder, String(this.files++));

  /** `openTools` is called before one of the build's tools runs. */
  constructor(
    job: Job,
    private readonly project: LockedProject,
    private readonly resolved: ResolvedBuild,
    private readonly installed: Relocation['installed'],
    openTools: () => Promise<void>,
  ) {
    this.folder = project.scratch.folder();
    this.splitter = new Splitter(async (splits) => {
      await openTools();
      await splitAll(job, project, resolved, splits);
    }, this.newFile);
  }

  async run(
    { archive, file, isStripped, settled }: PlannedArchive,
    content: Content,
    all: readonly Member[],
  ): Promise<Passed> {
    const [name, { at }] = [settled ? `the package ${settled.name}` : basename(file), archive.to];
    let { members, warnings } = isStripped ? await this.splitter.strip(all, name) : { members: all, warnings: [] };
    if (!archive.isRelocatable) return { members, warnings };
    const installed = content.mount.role === 'prefix' ? this.installed : undefined;
    const prefix = mountsOf(this.resolved, 'prefix')[0]?.path;
    const parts = mountsOf(this.resolved, 'release', 'dependency').map(({ path }) => join(path, PREFIX_FOLDER));
    try {
      const moved = await relocate(members, {
        name,
        from: content.path,
        prefix,
        parts,
        installed,
        newFile: this.newFile,
      });
      [members, warnings] = [moved.members, [...warnings, ...moved.warnings]];
    } catch (error) {
      if (!(error instanceof BuildError)) throw error;
      throw new BuildError(
        error.code,
        error.message,
        error.problems.map((each) => ({ ...each, at })),
      );
    }
    return { members, warnings };
  }

  /** Of all that has been through `run`. */
  symbols(): Promise<Passed> {
    return symbolsMembers(this.project.workspace, this.resolved.build, this.splitter.symbols.values());
  }
}
