// What a bundle leaves out, and the person who rebuilds it has to bring.
import { join } from 'node:path';
import type { Config } from '../../config/model.js';
import { isSecretIn } from '../../config/secrets.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { HIDDEN } from '../../events/secrets.js';
import { listOf } from '../../events/wording.js';
import { isFile, lookAt } from '../../system/files.js';
import { namesIn } from '../../system/tree.js';
import type { BundleIndex } from './bundle-format.js';

/** Throws if the folder holds anything but `ours` and the secret files of the bundle. */
export function refuseOtherFiles(cwd: string, ours: readonly string[], secretFiles: readonly string[] = []): void {
  const othersIn = (folder: string): string[] =>
    namesIn(join(cwd, folder)).flatMap((name) => {
      const path = join(folder, name);
      if (ours.includes(join(cwd, path)) || secretFiles.includes(path)) return [];
      const isOnTheWay = secretFiles.some((each) => each.startsWith(`${path}/`));
      return isOnTheWay && lookAt(join(cwd, path))!.isDirectory() ? othersIn(path) : path;
    });
  const others = othersIn('');
  if (others.length > 0)
    throw new BuildError('not-empty', `rebuild unpacks into the current folder, which holds ${listOf(others, 5)}`, {
      hint: 'run it in an empty folder, or name one with -C',
    });
}

/** A credential seldom decides what is built, so a rebuild goes on without one. Any other value may. */
export function askForSecrets(job: Job, { builds, rules }: Config, index: BundleIndex, cwd: string): void {
  const unset = index.releases.flatMap(({ manifest: { build, dependencies } }) => {
    const scope = builds.find(({ name }) => name === build)?.scope;
    return Object.entries(dependencies.env).flatMap(([name, value]) =>
      scope && value.includes(HIDDEN) && process.env[name] === undefined
        ? { name, isNeeded: rules.withholdsValues && !isSecretIn(scope, name) }
        : [],
    );
  });
  const namesOf = (some: typeof unset): string[] => [...new Set(some.map(({ name }) => `$${name}`))];
  const missing = [
    ...namesOf(unset.filter(({ isNeeded }) => isNeeded)),
    ...(index.secretFiles ?? []).flatMap((path) => (isFile(join(cwd, path)) ? [] : `the file ${path}`)),
  ];
  if (missing.length > 0)
    throw new BuildError('secret-needed', `the bundle does not hold ${listOf(missing, Infinity)}`, {
      hint: 'nothing has run; set each variable in your environment, and put each file at that path in this folder; an empty one will do if the scripts can go without it',
    });
  if (unset.length > 0)
    job.note(`the bundle does not hold ${listOf(namesOf(unset))}; if a script needs it, set it in your environment`);
}
