import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Task } from '../config/tasks.js';
import { isFolder, lookAt, makeFolder } from '../system/files.js';
import { hashEntry, hashFile, hashTree, isIntact, sealOf } from '../system/hash.js';
import { scan, walk, type Entry } from '../system/tree.js';
import type {
  Released,
  StateStore,
  StoredArtefact,
  StoredBuild,
  StoredFiles,
  StoredOutputs,
  TestResult,
} from './state.js';

export const SIGNATURE = 'SHA256SUMS.asc';

type Records = NonNullable<Released['records']>;
type Done = NonNullable<Released['done']>;

/** What is known of each release folder. Nothing else writes that state, and the methods are in the order of its life. */
export class ReleaseState {
  /** A folder at the top of an unfinished release, with all in it. Nothing writes there before the release is sealed. */
  private readonly settled = new Map<string, readonly Entry[]>();

  constructor(
    private readonly folderOf: (build: string) => string,
    private readonly builds: StateStore<StoredBuild>,
    private readonly releases: StateStore<Released>,
  ) {}

  names(): string[] {
    return this.releases.names();
  }

  get(build: string): Released | undefined {
    return this.releases.get(build);
  }

  /** The last success of a task, if the folder that it wrote to is still there. */
  successOf({ build: { name }, endsBuild }: Task): StoredBuild | undefined {
    if (!isFolder(this.folderOf(name))) return undefined;
    return endsBuild ? this.get(name)?.done : this.builds.get(name);
  }

  hasSucceeded(build: string): boolean {
    return isFolder(this.folderOf(build)) && (this.get(build)?.done ?? this.builds.get(build)) !== undefined;
  }

  /** Our signature is left out, since each run that is asked for one makes it anew. */
  walk(build: string): Iterable<Entry> {
    const signature = this.get(build)?.records?.[SIGNATURE] && `${this.folderOf(build)}/${SIGNATURE}`;
    return walk(this.folderOf(build), signature ? { skip: (_, file) => file === signature } : {});
  }

  /** Spares the outputs and records a walk each through one large folder. `entries` starts with that. */
  keepInMind(build: string, entries: readonly Entry[]): void {
    if (entries.length > 0) this.settled.set(build, entries);
  }

  /** All in the folder, as its outputs and records are to describe it. To find a change, `walk` it. */
  scan(build: string): Entry[] {
    const [folder, known] = [this.folderOf(build), this.settled.get(build)];
    if (!known) return scan(folder);
    const top = known[0]!.path;
    const others = scan(folder, { skip: (_, file) => file === `${folder}/${top}` });
    const after = others.findIndex(({ path }) => !path.includes('/') && path > top);
    return after < 0 ? others.concat(known) : others.slice(0, after).concat(known, others.slice(after));
  }

  /** The paths of the records or outputs that we have put in the folder. */
  pathsOf(build: string, kinds: readonly ('records' | 'outputs')[]): Set<string> {
    const { records = {}, outputs: { archives = [], folders = [] } = {} } = this.get(build) ?? {};
    const paths = { records: Object.keys(records), outputs: [...folders, ...archives.map(({ path }) => path)] };
    return new Set(kinds.flatMap((kind) => paths[kind]));
  }

  without(build: string, kinds: readonly ('records' | 'outputs')[]): Entry[] {
    const paths = this.pathsOf(build, kinds);
    return [...this.walk(build)].filter(({ path }) => !paths.has(path));
  }

  /** Whether the files that the scripts left are there, for outputs and records to be made from. */
  async hasFiles(build: string): Promise<boolean> {
    const { files, done } = this.get(build) ?? {};
    if (!files?.isReusable || !isFolder(this.folderOf(build))) return false;
    return done
      ? this.isIntact(build)
      : (await hashTree(this.without(build, ['records', 'outputs']), 'linked')) === files.digest;
  }

  async isIntact(build: string): Promise<boolean> {
    const seal = this.get(build)?.done?.seal;
    return seal !== undefined && isFolder(this.folderOf(build)) && isIntact(() => this.walk(build), seal);
  }

  /** Before the folder is removed. What it was last made from stays, for `why`. */
  forget(build: string): void {
    this.settled.delete(build);
    const { group, records } = this.get(build) ?? {};
    this.builds.remove(build);
    if (this.get(build)) this.releases.set(build, { group, records });
  }

  /** Before a script: makes the folder, and removes the records and the state that the script would make untrue. */
  async open({ build: { name }, opensBuild }: Task): Promise<void> {
    const { group, records } = this.get(name) ?? {};
    this.settled.delete(name);
    if (opensBuild) this.builds.remove(name);
    this.releases.set(name, { group, records });
    await this.withdrawRecords(name);
    makeFolder(this.folderOf(name));
  }

  /** Before the outputs or records are made anew. */
  async withdrawRecords(build: string): Promise<void> {
    const { records, done, ...rest } = this.get(build) ?? {};
    if (done) this.releases.set(build, { ...rest, records });
    for (const name of Object.keys(records ?? {})) await this.removeRecord(build, name);
    if (records) this.releases.set(build, rest);
  }

  /** Makes the folder, and changes nothing in one that is there. The build script no longer counts as done. */
  openForShell(build: string): void {
    // A success counts for as long as the folder is there, so one whose folder has gone must not come back with it.
    const released = this.get(build);
    this.builds.remove(build);
    this.releases.set(build, isFolder(this.folderOf(build)) ? (released ?? {}) : { group: released?.group });
    makeFolder(this.folderOf(build));
  }

  built(build: string, success: StoredBuild): void {
    this.builds.set(build, success);
  }

  hasBuilt(build: string, files: StoredFiles | undefined): void {
    this.releases.set(build, { ...this.get(build), files });
  }

  /** Before each output is put in place, and after the last. */
  expectOutputs(build: string, outputs: StoredOutputs): void {
    const top = this.settled.get(build)?.[0]!.path;
    if (outputs.archives.some(({ path }) => path.split('/')[0] === top)) this.settled.delete(build);
    this.releases.set(build, { ...this.get(build), outputs });
  }

  /** With no result, the test is about to run. */
  hasTested(build: string, test: string, result: TestResult | undefined): void {
    const released = this.get(build);
    const others = Object.entries(released?.tests ?? {}).filter(([name]) => name !== test);
    this.releases.set(build, { ...released, tests: Object.fromEntries(result ? [...others, [test, result]] : others) });
  }

  /** Before the records are written, so that those of a killed run are still known to be ours. */
  expectRecords(build: string, records: Records | undefined): void {
    this.releases.set(build, { ...this.get(build), records });
  }

  /** The folder is complete. */
  async finish(
    build: string,
    success: StoredBuild & Pick<Done, 'handover' | 'madeIn' | 'skippedTests'>,
  ): Promise<void> {
    const released = this.get(build) ?? {};
    const { records, files } = released;
    const entries = this.scan(build);
    this.settled.delete(build);
    const seal = await sealOf(entries, 'linked');
    const artefacts: StoredArtefact[] = [];
    for (const entry of entries) {
      const { kind, path, stats } = entry;
      if (kind === 'file' && !path.includes('/') && !Object.hasOwn(records ?? {}, path))
        artefacts.push({ name: path, size: stats.size, sha256: await hashEntry(entry) });
    }
    this.releases.set(build, { ...released, done: { ...success, isFresh: files?.isFresh ?? false, seal, artefacts } });
  }

  /** The group's folders are what these inputs give from fresh trees, so `--incremental` may keep them. */
  markFresh(group: NonNullable<Released['group']>): void {
    for (const build of group.builds) this.setFresh(build, true, group);
  }

  /** Its files are not what today's rules would give. */
  distrust(build: string): void {
    if (this.get(build)?.files) this.setFresh(build, false, this.get(build)!.group);
  }

  private setFresh(build: string, isFresh: boolean, group: Released['group']): void {
    const { files, done, ...rest } = this.get(build)!;
    this.releases.set(build, { ...rest, group, files: { ...files!, isFresh }, done: done && { ...done, isFresh } });
  }

  expectSignature(build: string, sha256: string): void {
    const released = this.get(build)!;
    this.releases.set(build, { ...released, records: { ...released.records, [SIGNATURE]: sha256 } });
  }

  /** Removes a record if it is still as we wrote it, and says whether it was. */
  async removeRecord(build: string, name: string): Promise<boolean> {
    const [file, digest] = [join(this.folderOf(build), name), this.get(build)?.records?.[name]];
    if (!digest || !lookAt(file)?.isFile() || (await hashFile(file)) !== digest) return false;
    rmSync(file);
    return true;
  }
}
