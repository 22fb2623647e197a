import { resolve } from 'node:path';
import type { Archive, Build } from '../config/model.js';
import { expandValue } from '../config/values.js';
import { builtinOf, type Places } from '../script/builtins.js';
import { formulaOf } from '../script/formula.js';
import { expandHome, isInside } from '../system/paths.js';

interface Named {
  readonly build: Build;
  readonly places: Places;
  readonly values: ReadonlyMap<string, string>;
}

/** Each archive of a build, with its absolute `<from>` and `<to>` as its scripts see them. */
export function archivePaths({ build, places, values }: Named): { archive: Archive; from: string; to: string }[] {
  const { variables, env } = build.scope;
  // Before its tree is there, a value that reads one is not known, and cannot move an archive to another folder.
  const valueOf = (name: string): string | undefined =>
    variables.has(name) && formulaOf(variables.get(name)!, build.scope).needsShell
      ? (values.get(name) ?? '_')
      : undefined;
  const given = (name: string): string | undefined => builtinOf(name, build.scope)?.valueIn(places) ?? valueOf(name);
  const pathOf = (text: string): string =>
    resolve(places.start, expandHome(expandValue(text, { variables, given, env: (name) => env[name] })));
  return build.archives.map((archive) => ({ archive, from: pathOf(archive.from.text), to: pathOf(archive.to.text) }));
}

export function writesOutside(resolved: Named): boolean {
  return archivePaths(resolved).some(({ to }) => !isInside(resolved.places.release(resolved.build.name), to));
}
