import { posix } from 'node:path';
import { entryAt, isExecutable, modeOf, scan, type Entry } from '../system/tree.js';

/** What a list of files does not say about a release. */
export interface Layout {
  /** In octal, for each file and folder whose mode is not the usual one. */
  readonly modes?: Readonly<Record<string, string>>;
  readonly emptyFolders?: readonly string[];
}

const USUAL_UMASK = 0o022;
const [SPECIAL, SETGID, OTHERS_WRITE, UMASKABLE] = [0o7000, 0o2000, 0o002, 0o077];

const hasMode = ({ kind }: Entry): boolean => kind === 'file' || kind === 'folder';

/** A new folder gets the setgid bit from the one around it, so under such a folder the bit is no choice of a script. */
function inheritedIn(folder: string): (entry: Entry) => number {
  const bit = modeOf(entryAt(folder, '', true)) & SETGID;
  return ({ kind }) => (kind === 'folder' ? bit : 0);
}

function emptyFoldersOf(entries: readonly Entry[]): string[] {
  const parents = new Set(entries.map(({ path }) => posix.dirname(path)));
  return entries.flatMap(({ kind, path }) => (kind === 'folder' && !parents.has(path) ? path : []));
}

/** 644 and 755 are usual, and so is what `umask` gives, unless that lets everyone write. */
export function layoutOf(folder: string, entries: readonly Entry[], umask: number): Layout {
  const inherited = inheritedIn(folder);
  const modes = entries.filter(hasMode).flatMap((entry) => {
    const mode = modeOf(entry) & ~inherited(entry);
    const widest = entry.kind === 'folder' || isExecutable(entry) ? 0o777 : 0o666;
    const isUsual = mode === (widest & ~USUAL_UMASK) || mode === (widest & ~(umask | OTHERS_WRITE));
    return isUsual ? [] : [[entry.path, mode.toString(8)] as const];
  });
  const emptyFolders = emptyFoldersOf(entries);
  return {
    modes: modes.length > 0 ? Object.fromEntries(modes) : undefined,
    emptyFolders: emptyFolders.length > 0 ? emptyFolders : undefined,
  };
}

/** Gives every mode other than 644 and 755, so that two of these are equal only if all the modes are. */
export function exactLayoutOf(folder: string, records: readonly string[]): Layout {
  return layoutOf(
    folder,
    scan(folder).filter(({ path }) => !records.includes(path)),
    USUAL_UMASK,
  );
}

/**
 * The layout of a folder that may have been copied or unpacked under any umask. A mode that only such a copy has
 * changed counts as the recorded one, and `narrowed` names those among the unusual ones.
 */
export function layoutOfCopy(
  folder: string,
  entries: readonly Entry[],
  recorded: Layout,
): { layout: Layout; narrowed: string[] } {
  const inherited = inheritedIn(folder);
  const all = entries.filter(hasMode);
  // A umask takes a bit from every file, and an unpacker that keeps no modes gives it to every file.
  const masked = UMASKABLE & ~all.reduce((bits, entry) => bits | modeOf(entry), 0);
  const neverUsual = SPECIAL | (OTHERS_WRITE & ~all.reduce((bits, entry) => bits & modeOf(entry), OTHERS_WRITE));
  const modes = new Map(Object.entries(recorded.modes ?? {}));
  const narrowed: string[] = [];
  for (const entry of all) {
    const [mode, was] = [modeOf(entry), modes.get(entry.path)];
    if (was === undefined) {
      if (mode & neverUsual & ~(entry.kind === 'folder' ? SETGID : 0)) modes.set(entry.path, mode.toString(8));
      continue;
    }
    const different = (mode ^ parseInt(was, 8)) & ~inherited(entry);
    if (different & ~masked) modes.set(entry.path, mode.toString(8));
    else if (different) narrowed.push(entry.path);
  }
  return { layout: { modes: Object.fromEntries(modes), emptyFolders: emptyFoldersOf(entries) }, narrowed };
}
