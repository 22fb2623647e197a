import type { Environment } from '../system/process.js';
import { builtinOf } from './builtins.js';
import { isHiddenName } from './template.js';
import type { Variables } from './variables.js';

/** The names that a config gives to a build's scripts. */
export interface ScriptScope {
  readonly variables: Variables;
  readonly sources: ReadonlySet<string>;
  /** The caller's environment. */
  readonly env: Environment;
}

/** Whether `$name` is buildcreator's to replace, and not the shell's. */
export function isOurs({ variables, sources }: ScriptScope, name: string): boolean {
  return variables.has(name) || builtinOf(name, sources) !== undefined || isHiddenName(name);
}
