import type { PrefetchType } from '../../config/prefetch.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';

/** A library, as the records give it. */
export interface Library {
  readonly type: PrefetchType;
  readonly name: string;
  readonly version: string;
  readonly purl: string;
  /** Each as `sha512:HEX`, or as go's `h1:BASE64`. None for one that is bundled. */
  readonly digests?: readonly string[];
  /** As the library itself declares them. */
  readonly licenses?: readonly string[];
  /** The purl of the library whose archive holds it. */
  readonly bundledIn?: string;
}

/** One file that a package manager wants. */
export interface LibraryFile {
  readonly type: PrefetchType;
  /** Among the files of its type. */
  readonly path: string;
  readonly name: string;
  readonly version: string;
  /** None for a file that only describes libraries, such as a POM. */
  readonly purl?: string;
  /** All that its lock files give. */
  readonly digests: readonly string[];
  /** npm will ask for it by name and version, and not by its digest. */
  readonly isAskedByName?: boolean;
  /** The registry that Cargo.lock names, if that is not crates.io. */
  readonly origin?: string;
}

/** What a reader has for finding a file. */
export interface Way {
  /** The `<registry>`, as a URL that ends in a slash. */
  readonly registry?: string;
  /** Downloads a small document, once. */
  page(url: string): Promise<Page>;
}

export interface Page {
  readonly text: string;
  /** After redirects. */
  readonly url: string;
}

export interface Row extends LibraryFile {
  /** Asked only when the file has to be downloaded, so a rebuild reads no setting of its machine. */
  urlOn(way: Way): Promise<string> | string;
  /** For a file that the lock holds whole. */
  readonly content?: string;
}

/** A lock file of a patched tree. */
export interface LockFile {
  /** For messages. */
  readonly name: string;
  readonly text: string;
  /** A file of that tree, by its path from the lock file's folder. */
  beside(path: string): string | undefined;
}

export interface Locked {
  readonly rows: readonly Row[];
  /** Libraries that come inside another's archive. */
  readonly bundled?: readonly Library[];
}

/** What a file says of itself. */
export interface Declared {
  readonly licenses?: readonly string[];
  /** What npm's registry would tell of it. */
  readonly manifest?: Readonly<Record<string, unknown>>;
}

/** A file that has been fetched and checked. */
export interface FetchedFile extends LibraryFile, Declared {
  readonly sha256: string;
}

export type Placed = FetchedFile & { readonly file: string };

export interface Ecosystem {
  /** The usual names of its lock file, the one that wins first. */
  readonly lockFiles: readonly string[];
  /** How its lock file is made. */
  readonly locksWith: string;
  read(lock: LockFile): Locked;
  /** `folder` holds all the files of its type. */
  declaredBy(job: Job, file: LibraryFile, folder: string): Promise<Declared>;
  /** Puts the files into an empty folder, as the tool is to find them. */
  layOut(job: Job, files: readonly Placed[], folder: string): Promise<void>;
}

export function unsupported({ name }: Pick<LockFile, 'name'>, what: string, hint: string): never {
  throw new BuildError('prefetch-unsupported', `${name} ${what}`, { hint });
}

export function unreadable({ name }: Pick<LockFile, 'name'>, why: string): never {
  throw new BuildError('prefetch-unreadable', `${name} cannot be read: ${why}`, {
    hint: 'have its own tool write it again, and put the change in a patch',
  });
}

export const asFolderUrl = (url: string): string => url.replace(/\/*$/, '/');

/** Two registries may have different libraries under one name, and a purl would not tell them apart. */
export function refuseSecondRegistry(
  lock: LockFile,
  uses: readonly (readonly [registry: string, user: string])[],
): void {
  const [first] = uses;
  const second = uses.find(([registry]) => registry !== first![0]);
  if (second)
    unsupported(
      lock,
      `takes ${second[1]} from a second registry, ${second[0]}, and ${first![1]} from ${first![0]}`,
      'patch it to name one registry that serves them all, or make the odd library a <source>',
    );
}
