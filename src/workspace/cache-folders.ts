import fs from 'node:fs';
import { basename, join } from 'node:path';
import { is, number, object, type InferOutput } from 'valibot';
import { codeOf, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import {
  isFolder,
  isWritable,
  lookAt,
  makeFolder,
  makeWritable,
  quietly,
  removeFile,
  uniqueName,
  whileWritable,
  writeWhole,
} from '../system/files.js';
import { sha256 } from '../system/hash.js';
import { parseOrNothing, readIfThere } from '../system/stored.js';
import { namesIn, onDisk } from '../system/tree.js';
import { Claims } from './claims.js';

const MEASURE = object({ bytes: number(), files: number(), atMs: number() });
type Measure = InferOutput<typeof MEASURE>;

/** A folder of more files than this is measured at most once in that time. */
const MANY_FILES = 2000;
const MEASURE_LASTS_MS = 60 * 60 * 1000;

export interface CacheFolder {
  readonly name: string;
  readonly usedMs: number;
  readonly bytes: number;
  /** A run is using it, or it is another user's. */
  readonly isHeld: boolean;
  /** Its size was not known until now. */
  readonly isNewlyMeasured: boolean;
}

/** The folders that last for sandboxes' `<cache>` elements. Scripts change them in place, so one in use is claimed. */
export class CacheFolders {
  private readonly claims: Claims;
  private readonly used = new Map<string, { folder?: string; withdraw?: () => void }>();

  constructor(private readonly top: string) {
    this.claims = new Claims(join(top, 'claims'));
  }

  get isAnyUsed(): boolean {
    return [...this.used.values()].some(({ folder }) => folder);
  }

  /**
   * The folder for a path, which all of a user's projects share. No run removes it before `letGo`. There is none if
   * the cache cannot be written, or if another run is removing it just now.
   */
  use(job: Job, path: string): string | undefined {
    const known = this.used.get(path);
    if (known && (!known.folder || isFolder(known.folder))) return known.folder;
    known?.withdraw?.();
    let [folder, withdraw]: [string?, (() => void)?] = [];
    try {
      const name = this.nameFor(path);
      withdraw = this.claims.make('use', name);
      if (!this.claims.namesFor('evict').has(name)) folder = touch(makeFolder(this.folderOf(name)));
    } catch (error) {
      job.warn({
        code: 'cache',
        message: `the <cache> ${path} starts empty and will not last: ${messageOf(error)}`,
        hint: 'name a folder that you can write with --cache-dir',
      });
    }
    this.used.set(path, { folder, withdraw });
    return folder;
  }

  letGo(): void {
    for (const { folder, withdraw } of this.used.values()) {
      if (folder) quietly(() => touch(folder));
      withdraw?.();
    }
    this.used.clear();
  }

  list(job: Job): CacheFolder[] {
    // A killed run has not said when it last wrote to its folder.
    const inUse = this.claims.namesFor('use', (name) => quietly(() => removeFile(this.measureFile(name))));
    return (quietly(() => namesIn(this.folderOf(''))) ?? []).flatMap((name) => {
      const usedMs = lookAt(this.folderOf(name))?.mtimeMs;
      if (usedMs === undefined) return [];
      const stored = parseOrNothing(quietly(() => readIfThere(this.measureFile(name))));
      const old = is(MEASURE, stored) ? stored : undefined;
      const isHeld = inUse.has(name) || !isWritable(this.folderOf(name));
      const holds = old && (usedMs <= old.atMs || (old.files > MANY_FILES && Date.now() - old.atMs < MEASURE_LASTS_MS));
      // Whoever holds it measures it afterwards.
      const fresh = holds || isHeld ? undefined : this.measure(job, name);
      return { name, usedMs, bytes: (fresh ?? old)?.bytes ?? 0, isHeld, isNewlyMeasured: fresh !== undefined };
    });
  }

  /** Moves a folder into `trash` at one stroke, so that no script finds a part of it, unless a run has begun to use it. */
  evict(name: string, trash: string): boolean {
    const withdraw = this.claims.make('evict', name);
    try {
      if (this.claims.namesFor('use').has(name)) return false;
      removeFile(this.measureFile(name));
      fs.renameSync(this.folderOf(name), join(makeFolder(trash), uniqueName()));
      return true;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return false;
      throw error;
    } finally {
      withdraw();
    }
  }

  private measure(job: Job, name: string): Measure {
    const measure = { bytes: 0, files: 0, atMs: Date.now() };
    const visit = (path: string): void => {
      const stats = lookAt(onDisk(path));
      if (!stats) return;
      measure.files++;
      measure.bytes += Math.max(stats.size, stats.blocks * 512);
      if (!stats.isDirectory()) return;
      const visitAll = (): void => namesIn(path).forEach((each) => visit(`${path}/${each}`));
      if ((stats.mode & 0o500) === 0o500) visitAll();
      else whileWritable([onDisk(path)], visitAll);
    };
    try {
      visit(this.folderOf(name));
      writeWhole(this.measureFile(name), JSON.stringify(measure));
    } catch (error) {
      if (codeOf(error) !== 'ENOENT')
        job.warn({ code: 'cache', message: `${this.folderOf(name)} could not be measured: ${messageOf(error)}` });
    }
    return measure;
  }

  /** A script could not change the files that another user's script has written, so later users get their own. */
  private nameFor(path: string): string {
    const name = `${basename(path)}-${sha256(path).slice(0, 16)}`;
    const [user, owner = user] = [process.getuid?.(), lookAt(this.folderOf(name))?.uid];
    return owner === user ? name : `${name}-${user}`;
  }

  private folderOf(name: string): string {
    return join(this.top, 'folders', name);
  }

  private measureFile(name: string): string {
    return join(this.top, 'sizes', `${name}.json`);
  }
}

/** A folder's time says when it was last used. Its own mode is ours, whatever a script has made it. */
function touch(folder: string): string {
  makeWritable(folder);
  fs.utimesSync(folder, new Date(), new Date());
  return folder;
}
