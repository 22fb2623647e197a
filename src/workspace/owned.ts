import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import { is, object, record, string } from 'valibot';
import { lookAt, writeWhole } from '../system/files.js';
import { parseOrNothing, readIfThere } from '../system/stored.js';

/** A state file, and the folders and logs that a run makes or replaces only once it has written that file. */
export interface Holding {
  readonly stateFile: string;
  readonly paths: readonly string[];
}

const OWNED = object({ workspace: string(), paths: record(string(), string()) });

/**
 * The time that a state file is given once its paths have been noted. Writing the file again gives it another, so a
 * run that is killed, or an earlier release, leaves a trace of each folder that it was making, at no cost to itself.
 */
const NOTED = new Date('2001-01-01T00:00:00Z');

/** The same for as long as this very folder exists. An inode number alone is given out again at once. */
function identityOf(path: string): string | undefined {
  const stats = lookAt(path);
  return stats && `${stats.ino} ${stats.birthtimeMs}`;
}

function isUnnoted({ stateFile }: Holding): boolean {
  return (lookAt(stateFile)?.mtimeMs ?? NOTED.getTime()) !== NOTED.getTime();
}

/** The list of the folders and logs that buildcreator made. Only the run that has the lock may use it. */
export class Owned {
  private readonly file: string;
  private paths = new Map<string, string>();
  /** Every identity in a copy differs, so there the names have to do. */
  private isCopy = false;
  private isStored = false;

  constructor(
    private readonly root: string,
    private readonly own: string,
  ) {
    this.file = join(own, 'owned.json');
  }

  /** False if there is no list, or a damaged one. */
  load(): boolean {
    const data = parseOrNothing(readIfThere(this.file));
    if (!is(OWNED, data)) return false;
    this.paths = new Map(Object.entries(data.paths));
    this.isStored = true;
    this.isCopy = data.workspace !== identityOf(this.own);
    return true;
  }

  /** Whether the list names what is at this path now. */
  has(path: string): boolean {
    const noted = this.paths.get(this.nameOf(path));
    return noted !== undefined && (this.isCopy ? !lookAt(path)?.isSymbolicLink() : noted === identityOf(path));
  }

  /** The holdings whose state files have been written since they were last noted. */
  unnoted<T extends Holding>(holdings: readonly T[]): T[] {
    return holdings.filter(isUnnoted);
  }

  /** Notes that whatever is at these holdings' paths now is ours, and that nothing which appears there later is. */
  note(holdings: readonly Holding[]): void {
    let isChanged = this.isCopy || !this.isStored;
    const listed = this.isCopy ? [...this.paths.keys()].map((name) => join(this.root, name)) : [];
    for (const path of [...listed.filter((each) => this.has(each)), ...holdings.flatMap(({ paths }) => paths)]) {
      const [name, identity] = [this.nameOf(path), identityOf(path)];
      isChanged ||= identity !== this.paths.get(name);
      if (identity) this.paths.set(name, identity);
      else this.paths.delete(name);
    }
    this.isCopy = false;
    const data = { workspace: identityOf(this.own), paths: Object.fromEntries(isChanged ? this.paths : []) };
    if (isChanged) writeWhole(this.file, JSON.stringify(data));
    this.isStored = true;
    for (const { stateFile } of holdings.filter(isUnnoted)) {
      try {
        utimesSync(stateFile, NOTED, NOTED);
      } catch {
        // It is another user's, and will be noted again by each run until one of them rewrites it.
      }
    }
  }

  private nameOf(path: string): string {
    return path.slice(this.root.length + 1);
  }
}
