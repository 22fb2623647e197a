// Copies of the prefix that their builds are done with. The next prefix takes from them every file that no script has
// touched, so a release is copied once however many builds stand on it, and no script ever gets the release itself.
import { renameSync } from 'node:fs';
import { join, relative } from 'node:path';
import { messageOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import {
  isFolder,
  lookAt,
  makeFolder,
  makePrivateFolder,
  makeWritable,
  move,
  removeFile,
  uniqueName,
  writeWhole,
} from '../../system/files.js';
import { sha256 } from '../../system/hash.js';
import { limitTo } from '../../system/limit.js';
import { readIfThere } from '../../system/stored.js';
import { namesIn, onDisk } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import type { Workspace } from '../../workspace/workspace.js';
import { assemble, type Copy, type Wanted } from './assemble.js';
import { buildOfLayer } from './layers.js';
import {
  emptyListing,
  listingFrom,
  listingText,
  narrow,
  settle,
  survey,
  type Listed,
  type Listing,
} from './listing.js';

const stocks = new Map<string, Stock>();

/** None for a command that has no lock on the workspace. */
export const stockOf = ({ root }: Workspace): Stock | undefined => stocks.get(root);

/** For as long as a run has the lock. */
export async function withStock<T>(job: Job, project: LockedProject, work: () => Promise<T>): Promise<T> {
  const stock = new Stock(job, project);
  stocks.set(project.workspace.root, stock);
  try {
    return await work();
  } finally {
    stocks.delete(project.workspace.root);
    await stock.close().catch((error: unknown) => {
      if (!job.signal.aborted) job.warn({ code: 'housekeeping', message: messageOf(error) });
    });
  }
}

/** For a workspace that the run throws away, so that nothing is left to close. */
export function stockAside(job: Job, project: LockedProject): void {
  stocks.set(project.workspace.root, new Stock(job, project));
}

const SPARE = 'spare-';

/** A listing outlives a run, so that the next try finds the files that this one has copied. */
function listingFile(workspace: Workspace, folder: string): string {
  return join(workspace.prefixStock, `${sha256(relative(workspace.root, folder)).slice(0, 32)}.json`);
}

/** For a prefix that a shell gets. That holds no lock, so it may write there at any time, and no build may inherit it. */
export function disown(workspace: Workspace, folder: string): void {
  removeFile(listingFile(workspace, folder));
}

class Stock {
  /** The latest first. */
  private spares: Copy[] | undefined;
  /** The spares that a script or a person has had since their listing was true. */
  private readonly unsurveyed = new Set<Copy>();
  /** The listing of each prefix that is in use, by its folder. */
  private readonly lent = new Map<string, Listing>();
  private readonly oneAtATime = limitTo(1);

  constructor(
    private readonly job: Job,
    private readonly project: LockedProject,
  ) {}

  /** Makes a prefix where there is none. It appears whole or not at all. */
  lend(wanted: readonly Wanted[], folder: string, keepsHardLinks: boolean): Promise<void> {
    return this.oneAtATime(async () => {
      const spares = wanted.length > 0 ? await this.surveyed() : [];
      const copy = { folder: makeFolder(this.newFolder()), listing: emptyListing() };
      try {
        await assemble(wanted, copy, spares, keepsHardLinks);
      } catch (error) {
        this.add(copy, false);
        throw error;
      }
      disown(this.project.workspace, folder);
      await move(this.job, copy.folder, folder);
      await settle(folder, copy.listing);
      this.lent.set(folder, copy.listing);
      await this.dropEmpty();
    });
  }

  /** Lends a prefix for as long as `work` runs, in a folder that has nothing else. */
  async withCopy<T>(
    wanted: readonly Wanted[],
    keepsHardLinks: boolean,
    work: (folder: string) => Promise<T>,
  ): Promise<T> {
    const folder = join(this.project.scratch.folder(), 'prefix');
    await this.lend(wanted, folder, keepsHardLinks);
    try {
      return await work(folder);
    } finally {
      await this.takeBack(folder);
    }
  }

  /** Empty for a prefix of which nothing is known. */
  listingOf(folder: string): Listing {
    const { workspace } = this.project;
    if (!this.lent.has(folder))
      this.lent.set(folder, listingFrom(readIfThere(listingFile(workspace, folder))) ?? emptyListing());
    return this.lent.get(folder)!;
  }

  /** Takes a prefix away, if it is there. `listing` is for one that has been surveyed since its last script. */
  async takeBack(folder: string, listing?: Listing): Promise<void> {
    const { workspace, scratch } = this.project;
    const known = listing ?? (lookAt(folder) && this.listingOf(folder));
    this.lent.delete(folder);
    disown(workspace, folder);
    if (!known?.inside.size || !lookAt(folder)!.isDirectory()) return scratch.discard(folder);
    const spare = this.newFolder();
    makeWritable(folder);
    if (lookAt(folder)!.dev !== lookAt(workspace.prefixStock)!.dev) return scratch.discard(folder);
    await move(this.job, folder, spare);
    this.add({ folder: spare, listing: known }, listing !== undefined);
  }

  async empty(): Promise<void> {
    this.spares = undefined;
    await this.project.scratch.discard(this.project.workspace.prefixStock);
  }

  /** Leaves at most one copy of each file of today's releases. */
  async close(): Promise<void> {
    try {
      if (this.spares && !this.job.signal.aborted) await this.trim();
    } finally {
      const lent = [...this.lent].map(([folder, listing]) => ({ folder, listing }));
      const { workspace, scratch } = this.project;
      for (const { folder, listing } of [...lent, ...(this.spares ?? [])])
        if (listing.inside.size > 0 && isFolder(folder))
          writeWhole(listingFile(workspace, folder), listingText(listing), scratch.folder());
    }
  }

  private async trim(): Promise<void> {
    const { workspace, scratch } = this.project;
    const builds = new Map<string | undefined, string | undefined>();
    const seen = new Map<string, Set<string>>();
    const keeps = ({ layer }: Listed, path: string): boolean => {
      if (!builds.has(layer)) builds.set(layer, layer && buildOfLayer(workspace, layer));
      const build = builds.get(layer);
      const paths = build && (seen.get(build) ?? seen.set(build, new Set()).get(build)!);
      return !!paths && paths.size < paths.add(path).size;
    };
    for (const { listing } of await this.surveyed()) narrow(listing, keeps);
    await this.dropEmpty();
    let bin: string | undefined;
    const sweep = (folder: string, { layer, inside }: Listed): void => {
      for (const name of layer === undefined ? namesIn(folder).filter((each) => !inside!.has(each)) : []) {
        for (const path of [folder, `${folder}/${name}`]) makeWritable(onDisk(path));
        renameSync(onDisk(`${folder}/${name}`), join((bin ??= scratch.folder()), uniqueName()));
      }
      for (const [name, each] of inside!) if (each.inside) sweep(`${folder}/${name}`, each);
    };
    for (const { folder, listing } of this.spares!) sweep(folder, listing);
  }

  private add(copy: Copy, isSurveyed: boolean): void {
    this.spares!.unshift(copy);
    if (!isSurveyed) this.unsurveyed.add(copy);
  }

  private newFolder(): string {
    this.load();
    return join(makePrivateFolder(this.project.workspace.prefixStock), SPARE + uniqueName());
  }

  private load(): void {
    if (this.spares) return;
    const { workspace } = this.project;
    const names = isFolder(workspace.prefixStock) ? namesIn(workspace.prefixStock) : [];
    this.spares = [];
    for (const name of names.filter((each) => each.startsWith(SPARE))) {
      const folder = join(workspace.prefixStock, name);
      const listing = lookAt(folder)!.isDirectory() && listingFrom(readIfThere(listingFile(workspace, folder)));
      this.add({ folder, listing: listing || emptyListing() }, false);
    }
  }

  private async surveyed(): Promise<Copy[]> {
    this.load();
    const spares = [...this.spares!];
    for (const copy of spares.filter((each) => this.unsurveyed.has(each))) {
      try {
        if (copy.listing.inside.size > 0) await survey(copy.folder, copy.listing);
      } catch {
        // A script has closed a folder.
        this.job.signal.throwIfAborted();
        copy.listing.inside.clear();
      }
      this.unsurveyed.delete(copy);
    }
    return spares;
  }

  private async dropEmpty(): Promise<void> {
    const holdsFile = ({ inside, layer }: Listed): boolean => {
      for (const each of inside?.values() ?? []) if (holdsFile(each)) return true;
      return !inside && layer !== undefined;
    };
    const empty = this.spares!.filter(({ listing }) => !holdsFile(listing));
    this.spares = this.spares!.filter((each) => !empty.includes(each));
    for (const { folder } of empty) {
      disown(this.project.workspace, folder);
      await this.project.scratch.discard(folder);
    }
  }
}
