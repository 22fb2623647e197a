import { posix } from 'node:path';
import { plainPath } from '../config/locations.js';
import type { PatchSet, Source } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { lookAt } from '../system/files.js';
import { isPlainRelative } from '../system/paths.js';
import { isVersionControl, onDisk, scan } from '../system/tree.js';
import { namesOf, turnedRound } from './change.js';
import { outsideTree } from './draft.js';
import { bestName, strip } from './names.js';
import type { PatchFile } from './series.js';

/** Where in a tree a set applies: the folder, and the `-p` for files that a series gives none. */
export interface Placement {
  readonly path: string;
  readonly prefix: number;
}

/** A change to a file that the tree must have already. */
interface Need {
  readonly patch: PatchFile;
  readonly names: readonly string[];
}

interface Fit extends Placement {
  /** For each need, the file that meets it. */
  readonly found: readonly (string | undefined)[];
}

/** The path in the tree that these names of one file mean. */
export function pathOf(names: readonly string[], patch: PatchFile, placement: Placement): string | undefined {
  const path = bestName(names.flatMap((name) => strip(name, patch.prefix ?? placement.prefix) ?? []));
  return path && posix.join(placement.path, path);
}

export function isSkipped(names: readonly string[], patch: PatchFile, placement: Placement): boolean {
  if (!patch.isExcluded) return false;
  const path = pathOf(names, patch, placement);
  return path !== undefined && patch.isExcluded(path);
}

function needsOf(patches: readonly PatchFile[]): Need[] {
  const made = new Set<string>();
  // Two patches of a set may start their names differently (`b/`, `pkg.orig/`).
  const tail = (name: string): string => strip(name, 1) ?? name;
  return patches.flatMap((patch) =>
    (patch.isReversed ? patch.changes.map(turnedRound) : patch.changes).flatMap((change) => {
      const names = change.move ? [change.oldName!] : namesOf(change);
      const isNew = change.oldName === undefined || change.mayCreate;
      const isNeeded = !isNew && !names.some((name) => made.has(tail(name)));
      if ((isNew || change.move) && change.newName) made.add(tail(change.newName));
      return isNeeded ? { patch, names } : [];
    }),
  );
}

function fitOf(needs: readonly Need[], tree: string, placement: Placement): Fit {
  const found = needs.map(({ patch, names }) => {
    const paths = names.flatMap((name) => strip(name, patch.prefix ?? placement.prefix) ?? []).filter(isPlainRelative);
    return paths
      .map((path) => posix.join(placement.path, path))
      .find((path) => lookAt(onDisk(`${tree}/${path}`))?.isDirectory() === false);
  });
  return { ...placement, found };
}

const scoreOf = ({ found }: Fit): number => found.filter(Boolean).length;

export function allPrefixes(patches: readonly PatchFile[]): number[] {
  const depth = patches
    .flatMap(({ changes }) => changes.flatMap(namesOf))
    .reduce((most, name) => Math.max(most, name.split(/\/+/).length), 1);
  return Array.from({ length: depth }, (_, prefix) => prefix);
}

/** Works out what the config leaves open, from the files that the set changes. It never picks one of two. */
export function place(patches: readonly PatchFile[], set: PatchSet, source: Source, tree: string): Placement {
  const paths = [
    ...new Set([plainPath(set.path), posix.join(plainPath(source.path), plainPath(set.path)).replace(/^\.$/, '')]),
  ];
  const given = set.prefix?.count ?? (patches.every((patch) => patch.prefix !== undefined) ? 1 : undefined);
  const candidates = paths.flatMap((path) =>
    (given === undefined ? allPrefixes(patches) : [given]).map((prefix) => ({ path, prefix })),
  );
  // A file that may be excluded is often missing from the tree, so it says nothing of where the set applies.
  const all = needsOf(patches);
  const sure = all.filter(({ patch, names }) => !candidates.some((each) => isSkipped(names, patch, each)));
  const needs =
    sure.length > 0 ? sure : all.filter((need) => candidates.some((each) => scoreOf(fitOf([need], tree, each))));
  if (needs.length === 0)
    return { path: pathForNewFiles(set, paths, tree), prefix: given ?? prefixForNewFiles(patches, set) };

  const fits = candidates.map((candidate) => fitOf(needs, tree, candidate));
  const most = Math.max(...fits.map(scoreOf));
  // Where only some of the files exist, the patch is tried there, so that its failure can be explained.
  const best = fits.filter((fit) => scoreOf(fit) === most);
  // At one prefix the top of the tree comes before the source's path. Nothing decides between two prefixes.
  const rivals = best.filter((fit) => fit.prefix !== best[0]!.prefix && fit.found.join() !== best[0]!.found.join());
  if (given === undefined && most === 0) {
    const climbs = needs.find(({ names }) => names.every((name) => name.split('/').includes('..')));
    if (climbs) throw outsideTree(climbs.patch.name, climbs.names[0]!);
    throw new BuildError('patch-prefix', `the files that ${set.name} changes are not in ${source.name} at any prefix`, {
      detail: `${needs[0]!.patch.name} changes ${needs[0]!.names.at(-1)}`,
    });
  }
  if (rivals.length > 0) {
    const choices = [best[0]!, ...rivals].map(
      ({ prefix, found }) => `<prefix>${prefix}</prefix> changes ${found.find(Boolean)}`,
    );
    throw new BuildError('patch-prefix', `${set.name} fits ${source.name} at more than one prefix`, {
      detail: choices.join('\n'),
      hint: 'add the <prefix> that you mean',
    });
  }
  return { path: best[0]!.path, prefix: best[0]!.prefix };
}

const orExcluded = ({ excludes }: PatchSet): string => (excludes.length > 0 ? ' or changes excluded ones' : '');

function pathForNewFiles(set: PatchSet, paths: readonly string[], tree: string): string {
  if (!set.path && paths.length > 1) {
    throw new BuildError(
      'patch-path',
      `${set.name} only adds files${orExcluded(set)}, so it could mean either of two folders`,
      {
        hint: `add <path>${paths[1]}</path> for the source's own path, or <path>.</path> for the top of its tree`,
      },
    );
  }
  const path = paths.find((each) => lookAt(`${tree}/${each}`));
  if (path !== undefined) return path;
  throw new BuildError('patch-path', `the <path> of ${set.name}, ${paths[0]}, does not exist in ${set.source}`, {
    at: set.path?.at,
    hint: `it starts at the top of the tree of ${set.source}`,
  });
}

/** With no file to look for, only names that leave no choice will do: git's `b/`, or no folder at all. */
function prefixForNewFiles(patches: readonly PatchFile[], set: PatchSet): number {
  const changes = patches.flatMap((patch) => (patch.prefix === undefined ? patch.changes : []));
  const names = changes.flatMap(({ newName }) => newName ?? []);
  if (changes.every(({ format }) => format === 'git') && names.every((name) => name.startsWith('b/'))) return 1;
  if (names.every((name) => !name.includes('/'))) return 0;
  const name = names.find((each) => each.includes('/'))!;
  throw new BuildError(
    'patch-prefix',
    `${set.name} only adds files${orExcluded(set)}, so its prefix cannot be worked out`,
    {
      hint: `add <prefix>0</prefix> to make ${name}, or <prefix>1</prefix> to make ${strip(name, 1)}`,
    },
  );
}

/** Other placements at which every file that the set changes exists, the nearest to the config first. */
export function otherPlacements(
  patches: readonly PatchFile[],
  set: PatchSet,
  tree: string,
  tried?: Placement,
): Placement[] {
  const needs = needsOf(patches);
  const [first] = needs;
  if (!first) return [];
  const files = scan(tree, { skip: isVersionControl }).map(({ path }) => path);
  const prefixes = first.patch.prefix === undefined ? allPrefixes(patches) : [tried?.prefix ?? 1];
  const candidates = prefixes.flatMap((prefix) => {
    const ends = first.names
      .flatMap((name) => strip(name, first.patch.prefix ?? prefix) ?? [])
      .map((end) => `/${posix.normalize(end)}`);
    const paths = files.flatMap((file) =>
      ends.flatMap((end) => (`/${file}`.endsWith(end) ? `/${file}`.slice(1, -end.length) : [])),
    );
    return [...new Set(paths)].slice(0, 50).map((path) => ({ path, prefix }));
  });
  const changed = ({ path, prefix }: Placement): number =>
    Number(path !== (tried?.path ?? plainPath(set.path))) * 1.5 + Number(prefix !== tried?.prefix);
  const was = tried && fitOf(needs, tree, tried).found.join();
  return candidates
    .map((candidate) => fitOf(needs, tree, candidate))
    .filter((fit) => scoreOf(fit) === needs.length && fit.found.join() !== was)
    .sort((a, b) => changed(a) - changed(b));
}
