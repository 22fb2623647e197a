import { registriesOf } from '../../config/prefetch.js';
import type { Config } from '../../config/model.js';
import { scriptsOf } from '../../config/tasks.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { isolationOf } from '../../isolation/choose.js';
import { formulaOf, namesReadBy } from '../../script/formula.js';
import { watchedPaste } from '../../script/paste.js';
import { namesFolder } from '../../script/quoting.js';
import type { Paste } from '../../script/substitute.js';
import type { Evaluation } from '../../script/variables.js';

/**
 * A value that reads this machine has been worked out here, and the worker's scripts get that. One that names a folder
 * of the build is pasted as it would be here, since it may read what a script has made.
 */
export function pasteForWorker({ build: { scope }, evaluation }: ResolvedBuild): Paste {
  return (variable, site) => {
    const { text, isScript } = formulaOf(variable, scope);
    const isSettled = !isScript && !namesFolder(variable, scope) && !evaluation.get(variable.name)?.failure;
    return isSettled ? text : watchedPaste(variable, scope, site);
  };
}

/** The values that go to a worker. The credential of a source stays here, unless a script names it. */
export function valuesForWorker(config: Config, { build, evaluation }: ResolvedBuild): Evaluation {
  const { scope, env } = build;
  const locations = [...config.sources, ...config.patchSets];
  const logins = locations.flatMap(({ addresses, headers, ...location }) => [
    ...[...addresses, ...registriesOf(location)].map(({ url }) => url),
    ...headers.map(({ value }) => value),
  ]);
  const isSecret = (name: string): boolean => scope.variables.get(name)!.isSecret;
  const secrets = [
    ...config.secrets,
    ...[...evaluation].flatMap(([name, { value }]) => (isSecret(name) && value ? value : [])),
  ];
  const credentials = secrets.filter((secret) => logins.some((login) => login.includes(secret)));
  const named = namesReadBy(
    [...scriptsOf(build).flatMap(({ uses }) => [...uses.keys()]), ...(isolationOf(build).hasFixedValues ? env : [])],
    scope,
  );
  return new Map(
    [...evaluation].filter(
      ([name, { value }]) =>
        named.has(name) ||
        !credentials.some((secret) => (secret.length >= 4 || isSecret(name)) && value.includes(secret)),
    ),
  );
}
