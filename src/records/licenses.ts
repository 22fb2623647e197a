import { readFileSync, realpathSync, statSync } from 'node:fs';
import { plainPath } from '../config/locations.js';
import type { Source } from '../config/model.js';
import { pathMatcher } from '../system/glob.js';
import { sha256 } from '../system/hash.js';
import { byName, isInside, realPath } from '../system/paths.js';
import { entryAt, isVersionControl, nameFromBytes, namesIn, onDisk } from '../system/tree.js';
import type { LicenseFile, StoredTree, TreeFacts } from '../workspace/state.js';

export interface LicenseText extends LicenseFile {
  readonly bytes: Buffer;
}

export interface Licenses {
  readonly texts: readonly LicenseText[];
  /** Paths that should be among them, but cannot be read or are links that lead to no file of the tree. */
  readonly unreadable: readonly string[];
  /** The `<licenseFile>`s that match none of `texts`. */
  readonly unmatched: Source['licenseFiles'];
}

/** In another case, only a name that is plainly of a text: `license.c` is code. */
const isLicenseName = (name: string): boolean =>
  /^(COPYING|LICEN[CS]E|NOTICE)/.test(name) || /^(copying|licen[cs]e|notice)(\.(txt|md|rst))?$/i.test(name);

/** Such as `MIT-LICENSE`, `COPYRIGHT` and `UNLICENSE`. A name such as `update-copyright` is that of a script. */
const isOtherLicenseName = (name: string): boolean =>
  /(^|[-_.])(COPYING|(UN)?LICEN[CS]E|NOTICE|COPYRIGHT)/.test(name) ||
  /^(copyright|unlicen[cs]e|licen[cs]es)(\.(txt|md|rst))?$|[-_.]licen[cs]es?\.(txt|md|rst)$/i.test(name);

export const isAnyLicenseName = (name: string): boolean => isLicenseName(name) || isOtherLicenseName(name);

function orNothing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** The licence texts of a source, from a tree of it. Their names leave out a single top folder, which holds the version. */
export function licensesIn(tree: string, source: Source): Licenses {
  const isFolder = (path: string): boolean => orNothing(() => entryAt(`${tree}/${path}`, path).kind) === 'folder';
  const pathsIn = (folder: string): string[] =>
    (orNothing(() => namesIn(`${tree}/${folder}`)) ?? []).flatMap((name) =>
      isVersionControl(name) ? [] : folder + name,
    );
  const filesAt = (path: string): string[] => (isFolder(path) ? pathsIn(`${path}/`).flatMap(filesAt) : [path]);

  const [first = '', ...others] = pathsIn('');
  const top = first && others.length === 0 && isFolder(first) && !isLicenseName(first) ? `${first}/` : '';
  const nameOf = (path: string): string => path.slice(top.length);
  const inner = plainPath(source.path);
  const { findsMoreLicenses } = source.rules;
  const isUsual = (name: string): boolean => isLicenseName(name) || (findsMoreLicenses && isOtherLicenseName(name));
  const docsIn = (folder: string): string[] =>
    pathsIn(folder).flatMap((path) =>
      findsMoreLicenses && /(^|\/)docs?$/i.test(path) && isFolder(path) ? `${path}/` : [],
    );
  const usual = [top, ...(inner ? [`${inner}/`] : [])]
    .flatMap((folder) => [folder, ...docsIn(folder)])
    .flatMap(pathsIn)
    .filter((path) => isUsual(path.slice(path.lastIndexOf('/') + 1)))
    .flatMap(filesAt);
  const all = source.licenseFiles.length > 0 ? pathsIn('').flatMap(filesAt) : [];
  const named = source.licenseFiles.map(({ text }) => {
    const matches = pathMatcher([text]);
    return all.filter((path) => matches(path) || matches(nameOf(path)));
  });

  const real = realPath(tree);
  const found = new Map<string, Buffer | undefined>();
  for (const path of [...new Set([...usual, ...named.flat()])].sort(byName)) {
    const read = (): Buffer | undefined => {
      const file = realpathSync.native(onDisk(`${tree}/${path}`), 'buffer');
      return isInside(real, nameFromBytes(file)) && statSync(file).isFile() ? readFileSync(file) : undefined;
    };
    found.set(path, orNothing(read));
  }
  return {
    texts: [...found].flatMap(([path, bytes]) => (bytes ? { name: nameOf(path), sha256: sha256(bytes), bytes } : [])),
    unreadable: [...found].flatMap(([path, bytes]) => (bytes ? [] : nameOf(path))),
    unmatched: source.licenseFiles.filter((_, index) => !named[index]!.some((path) => found.get(path))),
  };
}

export const digestsOfTexts = ({ texts }: Licenses): LicenseFile[] =>
  texts.map(({ name, sha256 }) => ({ name, sha256 }));

/** As the tree was after its last patch set, before any script or hand edit. None if that is not known. */
export function storedLicenses(tree: TreeFacts): readonly LicenseFile[] | undefined {
  return (tree.applied.at(-1) ?? tree).licenseFiles;
}

export function isAsStored(licenses: Licenses, tree: StoredTree): boolean {
  return JSON.stringify(digestsOfTexts(licenses)) === JSON.stringify(storedLicenses(tree));
}

export interface LicenseChange {
  readonly source: string;
  readonly file: string;
  readonly change: 'added' | 'removed' | 'changed';
}

export function compareLicenses(
  source: string,
  before: readonly LicenseFile[],
  after: readonly LicenseFile[],
): LicenseChange[] {
  const [old, now] = [before, after].map((files) => new Map(files.map(({ name, sha256 }) => [name, sha256])));
  return [...new Set([...old!.keys(), ...now!.keys()])]
    .sort(byName)
    .filter((file) => old!.get(file) !== now!.get(file))
    .map((file) => ({ source, file, change: !old!.has(file) ? 'added' : now!.has(file) ? 'changed' : 'removed' }));
}
