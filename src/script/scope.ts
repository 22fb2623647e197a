import type { SecretMarks } from '../events/secrets.js';
import type { Environment } from '../system/process.js';
import { builtinOf, type BuiltinNames } from './builtins.js';
import { isHiddenName } from './template.js';
import type { Variables } from './variables.js';

/** The names that a config gives to a build's scripts. */
export interface ScriptScope extends BuiltinNames {
  readonly variables: Variables;
  /** The variables that these were chosen from, if some were left out. */
  readonly all?: Variables;
  /** The environment that scripts start with: the caller's, or the sandbox's. */
  readonly env: Environment;
  readonly secretMarks: SecretMarks;
}

/** Whether `$name` is buildcreator's to replace, and not the shell's. */
export function isOurs(scope: ScriptScope, name: string): boolean {
  return scope.variables.has(name) || builtinOf(name, scope) !== undefined || isHiddenName(name);
}
