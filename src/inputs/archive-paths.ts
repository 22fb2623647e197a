import { resolve } from 'node:path';
import type { Archive } from '../config/model.js';
import { expandValue } from '../config/values.js';
import { mountAt, type Mount, type View } from '../isolation/view.js';
import { builtinOf } from '../script/builtins.js';
import { formulaOf } from '../script/formula.js';
import { expandHome, isInside } from '../system/paths.js';

type Named = View & { readonly values: ReadonlyMap<string, string> };

export interface ArchivePaths {
  readonly archive: Archive;
  /** Absolute, as the build's scripts see them. */
  readonly from: string;
  readonly to: string;
  /** It packs a tree, or anything else that is not in a release or the prefix, so it is made with the scripts. */
  readonly packsTree: boolean;
}

/** The folders that a build's outputs can be made from without its scripts. */
export const isLasting = (mount: Mount | undefined): boolean =>
  mount?.role === 'release' || mount?.role === 'dependency' || mount?.role === 'prefix';

/** The text of an element, with its variables filled in. */
export function textIn({ build, places, values }: Named, text: string): string {
  const { variables, env } = build.scope;
  // Before its tree is there, a value that reads one is not known, and cannot move an archive to another folder.
  const valueOf = (name: string): string | undefined =>
    variables.has(name) && formulaOf(variables.get(name)!, build.scope).needsShell
      ? (values.get(name) ?? '_')
      : undefined;
  const given = (name: string): string | undefined => builtinOf(name, build.scope)?.valueIn(places) ?? valueOf(name);
  return expandValue(text, { variables, given, env: (name) => env[name] });
}

/** The same for a path, as in `<from>`. */
export const pathIn = (named: Named, text: string): string =>
  resolve(named.places.start, expandHome(textIn(named, text)));

export function archivePaths(named: Named): ArchivePaths[] {
  const paths = named.build.archives.map((archive) => {
    const from = pathIn(named, archive.from.text);
    return { archive, from, to: pathIn(named, archive.to.text), packsTree: !isLasting(mountAt(named, from)?.mount) };
  });
  const packsTree = paths.some((each) => each.packsTree);
  return paths.map((each) => (each.archive.isSymbols ? { ...each, packsTree } : each));
}

export function writesOutside(resolved: Named): boolean {
  return archivePaths(resolved).some(({ to }) => !isInside(resolved.places.release(resolved.build.name), to));
}
