import { BuildError } from '../events/error.js';
import {
  isCredential,
  isPublicName,
  learnSecrets,
  secretsInOptions,
  secretsInUrl,
  type SecretMarks,
} from '../events/secrets.js';
import { holdsCommand } from '../script/formula.js';
import type { ScriptScope } from '../script/scope.js';
import type { Variable } from '../script/variables.js';
import type { Written } from './layers.js';
import { secretsInHeader } from './location-settings.js';
import type { Build, Config, Location } from './model.js';
import { registriesOf } from './prefetch.js';
import { expandValue, type Scope } from './values.js';
import type { WrittenBuild } from './written-build.js';

/** Where two marks of a name disagree, it is secret. */
export function secretMarksOf(
  variables: readonly (readonly [string, Written])[],
  builds: readonly WrittenBuild[],
): SecretMarks {
  const all = [
    ...variables.map(([name, { marks }]) => [name, marks?.secret] as const),
    ...builds.flatMap(({ declared }) => declared.env.map(({ text, isSecret }) => [text, isSecret] as const)),
  ];
  const marks = new Map<string, boolean>();
  for (const [name, isSecret] of all) if (isSecret !== undefined && !marks.get(name)) marks.set(name, isSecret);
  return marks;
}

export const isSecretIn = ({ variables, secretMarks }: ScriptScope, name: string): boolean =>
  isCredential(name, secretMarks) || (variables.get(name)?.isSecret ?? false);

/** Whether no record may hold the value of a variable, whatever its length. */
export const isPrivateIn = (scope: ScriptScope, name: string): boolean =>
  isSecretIn(scope, name) || ((scope.all ?? scope.variables).get(name)?.isPrivate ?? false);

/** The same for a variable of the caller's. What a public variable, a URL or a path spells out is public already. */
export function isPrivateEnv({ envRead }: Config, { scope, rules }: Build, name: string): boolean {
  if (isSecretIn(scope, name)) return true;
  if (!rules.withholdsValues || isPublicName(name, scope.secretMarks)) return false;
  const readers = [...(scope.all ?? scope.variables).values()].filter(({ envReads }) => envReads.includes(name));
  if (readers.some(({ isSecret }) => isSecret)) return true;
  return !Object.hasOwn(envRead, name) && !readers.some(({ isPrivate, text }) => !isPrivate && !holdsCommand(text));
}

/** The credentials that are known before anything runs. What a command prints joins them when it is worked out. */
export function secretsOf(
  { variables, env, secretMarks }: ScriptScope,
  envRead: Readonly<Record<string, string>>,
  locations: readonly Location[],
  builds: readonly Build[],
  recipes: Config['recipes'],
): string[] {
  const scopes = [
    ...new Set([
      variables,
      ...recipes.map((each) => each.variables),
      ...builds.map(({ scope }) => scope.all ?? scope.variables),
    ]),
  ];
  const owners = new Map(scopes.flatMap((each) => [...each.values()].map((variable) => [variable, each] as const)));
  const all = [...owners.keys()];
  const scripts = builds.flatMap((build) => Object.values(build.scripts).flatMap((script) => script?.written ?? []));
  const mentioned = [...all.map(({ text }) => text), ...scripts].flatMap((text) => text.match(/(?<=\$\{?)\w+/g) ?? []);
  const envNames = [
    ...Object.keys(envRead),
    ...builds.flatMap((build) => build.env),
    ...mentioned,
    ...secretMarks.keys(),
  ];
  const envValues = envNames.map((name) => [name, envRead[name] ?? env[name] ?? ''] as const);
  const secrets: string[] = [];
  for (const variable of all) {
    const scope: Scope = { variables: owners.get(variable)!, env: (name) => envRead[name] ?? env[name] };
    const found = [
      ...(isCredential(variable.name, secretMarks) ? valueWithoutShell(variable, scope) : []),
      // A login that is made of names only says where the credential is.
      ...secretsInUrl(variable.text.replace(/\$(\{[^}]*\}|\([^)]*\)|\w+)/g, ' ')),
    ];
    learnSecrets(secrets, found, `the variable ${variable.name}`);
  }
  const proxies = Object.entries(env).flatMap(([name, value]) =>
    /_proxy$/i.test(name) && value ? [[name, value] as const] : [],
  );
  for (const [name, value] of new Map([...envValues, ...proxies])) {
    const found = [
      ...(isCredential(name, secretMarks) ? [value] : []),
      ...(isPublicName(name, secretMarks) ? [] : secretsInOptions(value)),
      ...secretsInUrl(value),
    ];
    learnSecrets(secrets, found, `the environment variable ${name}`);
  }
  for (const location of locations) {
    const { name, addresses, signing, headers } = location;
    const others = [signing?.signature, signing?.checksums, ...registriesOf(location)];
    const urls = [...addresses, ...others].flatMap((address) => address?.url ?? []);
    learnSecrets(secrets, [...headers.flatMap(secretsInHeader), ...urls.flatMap(secretsInUrl)], `the login of ${name}`);
  }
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
