// The variables of the config and of each recipe, for scripts and for the values outside them.
import type { Rules } from '../compat/rules.js';
import { HIDDEN, type SecretMarks } from '../events/secrets.js';
import type { ScriptScope } from '../script/scope.js';
import type { Environment } from '../system/process.js';
import { readsEnvironment, type Layers } from './layers.js';
import type { Findings } from './section.js';
import type { Scope } from './values.js';
import { readVariables } from './variables.js';

export interface Scopes {
  readonly layers: Layers;
  readonly scope: ScriptScope;
  readonly valueScope: Scope;
}

export interface ScopeReading {
  readonly rules: Rules;
  readonly secretMarks: SecretMarks;
  /** What a source bundle records of the caller's environment. */
  readonly bundled?: { readonly env: Environment; readonly plainEnv?: Environment };
  /** Gains each variable of the caller's that a value reads. */
  readonly envRead: Record<string, string>;
  readonly onRead: (name: string) => void;
}

export function readScopes(
  layers: Layers,
  sources: ReadonlySet<string>,
  { rules, secretMarks, bundled, envRead, onRead }: ScopeReading,
  findings: Findings,
): Scopes {
  const readsCaller = (name: string): boolean => layers.has(name) && readsEnvironment(name, layers.get(name)!);
  const recorded = Object.entries(bundled?.env ?? {}).filter(
    ([name, value]) => readsCaller(name) && !value?.includes(HIDDEN),
  );
  const env = { ...process.env, ...Object.fromEntries(recorded), ...bundled?.plainEnv };
  const variables = readVariables(layers, { sources }, { env, secretMarks }, rules, findings);
  const valueScope: Scope = {
    variables,
    secretMarks,
    onRead: (name) => {
      onRead(name);
      if (readsCaller(name) && name !== 'root') valueScope.env(name);
    },
    env: (name) => {
      const value = bundled?.env[name] ?? (Object.hasOwn(env, name) ? env[name] : undefined);
      if (value !== undefined) envRead[name] = value;
      return value;
    },
  };
  return { layers, scope: { variables, sources, env, secretMarks }, valueScope };
}
