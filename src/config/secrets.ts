import { BuildError } from '../events/error.js';
import { isSecretName, learnSecrets, secretsInUrl } from '../events/secrets.js';
import type { ScriptScope } from '../script/scope.js';
import type { Variable } from '../script/variables.js';
import { secretsInHeader } from './location-settings.js';
import type { Build, Location } from './model.js';
import { expandValue, type Scope } from './values.js';

/** Whether no record may hold the value of a variable, whatever its length. */
export const isSecretIn = ({ variables }: ScriptScope, name: string): boolean =>
  isSecretName(name) || (variables.get(name)?.isSecret ?? false);

/** The credentials that are known before anything runs. What a command prints joins them when it is worked out. */
export function secretsOf(
  { variables, env }: ScriptScope,
  envRead: Readonly<Record<string, string>>,
  locations: readonly Location[],
  builds: readonly Build[],
): string[] {
  const scopes = [...new Set([variables, ...builds.map(({ scope }) => scope.variables)])];
  const owners = new Map(scopes.flatMap((each) => [...each.values()].map((variable) => [variable, each] as const)));
  const all = [...owners.keys()];
  const scripts = builds.flatMap((build) => Object.values(build.scripts).flatMap((script) => script?.written ?? []));
  const mentioned = [...all.map(({ text }) => text), ...scripts].flatMap((text) => text.match(/(?<=\$\{?)\w+/g) ?? []);
  const envNames = [...Object.keys(envRead), ...builds.flatMap((build) => build.env), ...mentioned];
  const envValues = envNames.map((name) => [name, envRead[name] ?? env[name] ?? ''] as const);
  const proxies = Object.entries(env).flatMap(([name, value]) => (/_proxy$/i.test(name) && value ? value : []));
  const urls = [
    ...locations.flatMap(({ addresses }) => addresses.map(({ url }) => url)),
    ...locations.flatMap(({ signing }) => [signing?.signature?.url ?? [], signing?.checksums?.url ?? []].flat()),
    // A login that is made of names only says where the credential is.
    ...all.map(({ text }) => text.replace(/\$(\{[^}]*\}|\([^)]*\)|\w+)/g, ' ')),
    ...envValues.map(([, value]) => value),
    ...proxies,
  ];
  const secrets: string[] = [];
  learnSecrets(secrets, [
    ...all
      .filter(({ name }) => isSecretName(name))
      .flatMap((variable) =>
        valueWithoutShell(variable, { variables: owners.get(variable)!, env: (name) => envRead[name] ?? env[name] }),
      ),
    ...envValues.flatMap(([name, value]) => (isSecretName(name) ? value : [])),
    ...locations.flatMap(({ headers }) => headers.flatMap(secretsInHeader)),
    ...urls.flatMap(secretsInUrl),
  ]);
  return secrets;
}

/** `$(cat ~/.token)` is a mention of a credential and not one. `pa$word` may be either. */
function valueWithoutShell({ name, text }: Variable, scope: Scope): string[] {
  try {
    return [expandValue(`\${${name}}`, scope)];
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    return /^\$|\$[({]|`/.test(text) ? [] : [text];
  }
}
