import { array, boolean, number, object, string, tuple } from 'valibot';
import { isFolder } from '../system/files.js';
import { isVersionControl, walk } from '../system/tree.js';
import { StateStore, type StoredTree } from './state.js';
import { TREE } from './state-schemas.js';

/** Who has changed a file since its tree was prepared. These are bits, since several can have. */
export const BY_HAND = 1;
export const BY_SCRIPT = 2;
/** It changed after a script had started, in a run that was killed. */
export const BY_EITHER = 4;
const BY_PATCH = 0;

export interface Changes {
  /** False for a tree that was there before its files were first listed. Anyone may have changed it until then. */
  readonly isComplete: boolean;
  /** By path. Files that were added or removed count too. */
  readonly authors: ReadonlyMap<string, number>;
}

interface Listing extends Changes {
  readonly authors: Map<string, number>;
  /** The mode, size and time of each file and link. Inode numbers would not survive a copy of the workspace. */
  readonly files: Map<string, string>;
}

interface StoredListing {
  /** Of the tree. It differs after an earlier release, which keeps no listing, has made the tree again. */
  readonly id: string;
  readonly isComplete: boolean;
  /** Who has had the tree since it was listed. */
  readonly holder: number;
  readonly authors: [string, number][];
  /** Each path and its description, with NUL between them all. One string is several times faster to store. */
  readonly files: string;
}

const LISTING = object({
  id: string(),
  isComplete: boolean(),
  holder: number(),
  authors: array(tuple([string(), number()])),
  files: string(),
});

/**
 * The state of each build tree, and who changed its files. A tree is in the hands of a person, of the scripts, or of
 * `prepare` and `patch`. Whenever it changes hands its files are listed, and what differs is put down to who had it.
 */
export class TreeStore extends StateStore<StoredTree> {
  private readonly listings: StateStore<StoredListing>;
  /** The trees that this run has. One that it has just made is not listed yet. */
  private readonly held = new Map<string, { holder: number; listing?: Listing }>();

  constructor(
    folder: string,
    listingsIn: string,
    partialIn: string,
    private readonly folderOf: (key: string) => string,
  ) {
    super(folder, partialIn, TREE);
    this.listings = new StateStore(listingsIn, partialIn, LISTING);
  }

  /** Before a patch set changes the tree. */
  override void(key: string): void {
    if (this.held.get(key)?.holder !== BY_PATCH) this.held.set(key, { holder: BY_PATCH, listing: this.list(key) });
    super.void(key);
  }

  /** Before the tree is removed or replaced. */
  forget(key: string): void {
    super.void(key);
    this.held.delete(key);
    this.listings.remove(key);
  }

  prepared(key: string, tree: StoredTree): void {
    this.set(key, tree);
    this.held.set(key, { holder: BY_PATCH });
  }

  lendToScripts(key: string): void {
    if (this.held.get(key)?.holder === BY_SCRIPT) return;
    const listing = this.list(key);
    this.store(key, listing, BY_EITHER);
    // A script may replace the whole folder. Writing the state file makes whatever it leaves there ours.
    const tree = this.get(key);
    if (tree) this.set(key, tree);
    this.held.set(key, { holder: BY_SCRIPT, listing });
  }

  /** From now on, a change to these trees is a hand edit. By default, they are all that this run has. */
  handBack(keys: readonly string[] = [...this.held.keys()]): void {
    for (const key of keys.filter((each) => this.held.has(each))) {
      this.store(key, this.list(key), BY_HAND);
      this.held.delete(key);
    }
  }

  changes(key: string): Changes {
    return this.list(key);
  }

  private list(key: string): Listing {
    const { holder, listing: before } = this.held.get(key) ?? this.stored(key);
    const files = filesIn(this.folderOf(key));
    if (!files || !before)
      return {
        isComplete: !!files && holder === BY_PATCH,
        authors: new Map(),
        files: files ?? new Map<string, string>(),
      };
    const authors = new Map(before.authors);
    const blame = (path: string): unknown => holder && authors.set(path, (authors.get(path) ?? 0) | holder);
    for (const [path, now] of files) if (!isSame(before.files.get(path), now)) blame(path);
    for (const path of before.files.keys()) if (!files.has(path)) blame(path);
    return { isComplete: before.isComplete, authors, files };
  }

  private stored(key: string): { holder: number; listing?: Listing } {
    const stored = this.listings.get(key);
    if (!stored || stored.id !== this.get(key)?.id) return { holder: BY_HAND };
    const parts = stored.files.split('\0');
    const files = new Map<string, string>();
    for (let index = 1; index < parts.length; index += 2) files.set(parts[index - 1]!, parts[index]!);
    return {
      holder: stored.holder,
      listing: { isComplete: stored.isComplete, authors: new Map(stored.authors), files },
    };
  }

  private store(key: string, { isComplete, authors, files }: Listing, holder: number): void {
    const id = this.get(key)?.id;
    if (id === undefined) return;
    let text = '';
    for (const [path, description] of files) text += `${path}\0${description}\0`;
    this.listings.set(key, { id, isComplete, holder, authors: [...authors], files: text });
  }
}

/** A workspace that has been through tar, as in a CI cache, has its times cut to whole seconds. */
function isSame(before: string | undefined, now: string): boolean {
  return before === now || before?.replace(/\d{3}$/, '000') === now;
}

/** Nothing if the tree cannot be read whole, as when a script has left a folder of another user's there. */
function filesIn(tree: string): Map<string, string> | undefined {
  if (!isFolder(tree)) return undefined;
  const files = new Map<string, string>();
  try {
    for (const { path, kind, stats } of walk(tree, { skip: isVersionControl }))
      if (kind !== 'folder') files.set(path, `${stats.mode} ${stats.size} ${Math.floor(stats.mtimeMs)}`);
  } catch {
    return undefined;
  }
  return files;
}
