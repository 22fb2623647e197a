// A mount is read-only, and tools write to their folders in the home. So a mount under ~ is in the script's home only
// as far as the build is told to look for it there.
import { posix } from 'node:path';
import { isInside } from '../system/paths.js';
import { managerOf } from './caches.js';
import type { Build } from './model.js';
import { SANDBOX_HOME } from './sandbox.js';
import { Findings } from './section.js';
import { pathsAddedBy } from './tool-paths.js';
import { expandValue } from './values.js';

const IN_HOME = new RegExp(`(?<=^|[\\s:="',]|-[BIL])(?:~|\\$HOME|\\$\\{HOME\\}|${SANDBOX_HOME})(/[^\\s:"',;)]+)`, 'g');

const pathsIn = (text: string): string[] =>
  [...text.matchAll(IN_HOME)].map(([, path]) => posix.resolve(SANDBOX_HOME, `.${path}`));

/** The paths in the script's home to show, for a mount that would be at `folder` there. */
export function partsInHome(folder: string, build: Pick<Build, 'scope' | 'scripts'>): string[] {
  const { variables, env } = build.scope;
  const valueOf = (name: string): string =>
    new Findings().attempt(undefined, () => expandValue(`\${${name}}`, { variables, env: (each) => env[each] })) ??
    variables.get(name)?.text ??
    '';
  const namedBy = (names: readonly string[]): string[] =>
    [...names.map(valueOf), ...pathsAddedBy(build)].flatMap(pathsIn).filter((path) => isInside(folder, path));
  if (managerOf(folder)) return [...new Set(namedBy(['PATH']))];
  // A name with a space ends the match above too early.
  const isNamed = (name: string): boolean =>
    /\s/.test(folder) && valueOf(name).includes(folder.slice(SANDBOX_HOME.length));
  const names = [...variables.keys()];
  return namedBy(names).length > 0 || names.some(isNamed) ? [folder] : [];
}
