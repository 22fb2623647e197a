import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { ScriptName } from '../config/model.js';
import { isFolder, lookAt, makeFolder } from '../system/files.js';
import { hashEntry, hashFile, isIntact, sealOf } from '../system/hash.js';
import { scan, walk, type Entry } from '../system/tree.js';
import type { Released, StateStore, StoredArtefact, StoredBuild } from './state.js';

export const SIGNATURE = 'SHA256SUMS.asc';

type Records = NonNullable<Released['records']>;
type Done = NonNullable<Released['done']>;

/** What is known of each release folder. Nothing else writes that state, and the methods are in the order of its life. */
export class ReleaseState {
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

  /** The last success of a script, if the folder that it wrote to is still there. */
  successOf(build: string, script: ScriptName): StoredBuild | undefined {
    if (!isFolder(this.folderOf(build))) return undefined;
    return script === 'build' ? this.builds.get(build) : this.get(build)?.done;
  }

  /** Our signature is left out, since each run that is asked for one makes it anew. */
  walk(build: string): Iterable<Entry> {
    const signature = this.get(build)?.records?.[SIGNATURE] && `${this.folderOf(build)}/${SIGNATURE}`;
    return walk(this.folderOf(build), signature ? { skip: (_, file) => file === signature } : {});
  }

  /** What a sandboxed dependent sees. */
  withoutRecords(build: string, entries = scan(this.folderOf(build))): Entry[] {
    const records = this.get(build)?.records ?? {};
    return entries.filter(({ path }) => !Object.hasOwn(records, path));
  }

  async isIntact(build: string): Promise<boolean> {
    const seal = this.get(build)?.done?.seal;
    return seal !== undefined && isFolder(this.folderOf(build)) && isIntact(() => this.walk(build), seal);
  }

  /** Before the folder is removed. What it was last made from stays, for `why`. */
  forget(build: string): void {
    const { group, records } = this.get(build) ?? {};
    this.builds.remove(build);
    if (this.get(build)) this.releases.set(build, { group, records });
  }

  /** Before a script: makes the folder, and removes the records and the state that the script would make untrue. */
  async open(build: string, script: ScriptName): Promise<void> {
    const { group, records } = this.get(build) ?? {};
    if (script === 'build') this.builds.remove(build);
    this.releases.set(build, { group, records });
    for (const name of Object.keys(records ?? {})) await this.removeRecord(build, name);
    if (records) this.releases.set(build, { group });
    makeFolder(this.folderOf(build));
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

  /** Before the records are written, so that those of a killed run are still known to be ours. */
  expectRecords(build: string, records: Records | undefined): void {
    this.releases.set(build, { group: this.get(build)?.group, records });
  }

  /** The folder is complete. */
  async finish(build: string, success: StoredBuild & Pick<Done, 'handover' | 'madeIn'>): Promise<void> {
    const { group, records } = this.get(build) ?? {};
    const entries = scan(this.folderOf(build));
    const seal = await sealOf(entries);
    const artefacts: StoredArtefact[] = [];
    for (const entry of entries) {
      const { kind, path, stats } = entry;
      if (kind === 'file' && !path.includes('/') && !Object.hasOwn(records ?? {}, path))
        artefacts.push({ name: path, size: stats.size, sha256: await hashEntry(entry) });
    }
    this.releases.set(build, { group, records, done: { ...success, isFresh: false, seal, artefacts } });
  }

  /** The group's folders are what these inputs give from fresh trees, so `--incremental` may keep them. */
  markFresh(group: NonNullable<Released['group']>): void {
    for (const build of group.builds) {
      const released = this.get(build)!;
      this.releases.set(build, { ...released, group, done: { ...released.done!, isFresh: true } });
    }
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
