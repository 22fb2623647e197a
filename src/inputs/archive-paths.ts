import { resolve } from 'node:path';
import type { Archive } from '../config/model.js';
import { expandValue } from '../config/values.js';
import { builtinOf } from '../script/builtins.js';
import { expandHome, isInside } from '../system/paths.js';
import type { Project } from '../workspace/project.js';
import type { ResolvedBuild } from './resolve.js';

/** Each archive of a build, with its absolute `<from>` and `<to>`. */
export function archivePaths(
  { config }: Project,
  { build, places, values }: ResolvedBuild,
): { archive: Archive; from: string; to: string }[] {
  const { variables, sources, env } = build.scope;
  // A value that bash has not worked out may name paths, which are filled in here.
  const given = (name: string): string | undefined =>
    builtinOf(name, sources)?.valueIn(places) ??
    (values.get(name) === variables.get(name)?.text ? undefined : values.get(name));
  const pathOf = (text: string): string =>
    resolve(config.cwd, expandHome(expandValue(text, { variables, given, env: (name) => env[name] })));
  return build.archives.map((archive) => ({ archive, from: pathOf(archive.from.text), to: pathOf(archive.to.text) }));
}

export function writesOutside(project: Project, resolved: ResolvedBuild): boolean {
  return archivePaths(project, resolved).some(
    ({ to }) => !isInside(project.workspace.release(resolved.build.name), to),
  );
}
