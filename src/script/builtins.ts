import type { Environment } from '../system/process.js';
import { buildInReleaseOf } from './references.js';

/** Where a build's folders are, as its scripts see them. */
export interface Places {
  readonly build: string;
  /** Where its scripts start. */
  readonly start: string;
  /** The environment that they start with, where an image has added to it. */
  readonly env?: Environment;
  tree(source: string): string;
  release(build: string): string;
}

/** A source's tree, or a build's release. */
export interface Needed {
  readonly kind: 'source' | 'build';
  readonly name: string;
}

/** A name that scripts get without a variable. It is never exported, since make and configure would obey `$build`. */
export interface Builtin {
  /** What a build must have among its dependencies to use it. */
  readonly needs?: Needed;
  valueIn(places: Places): string;
}

/** The names that every build has. */
const FIXED: Readonly<Record<string, Builtin>> = {
  build: { valueIn: (places) => places.build },
  release: { valueIn: (places) => places.release(places.build) },
};

export const FIXED_NAMES: readonly string[] = Object.keys(FIXED);

/** A source with one of these names would take something away from every script. */
export const RESERVED_NAMES: readonly string[] = [...FIXED_NAMES, 'writeVersions', 'PATH', 'HOME'];

/** What decides which names are built in. */
export interface BuiltinNames {
  readonly sources: ReadonlySet<string>;
  /** `$prefix` and `$variant`, where the config has them. */
  readonly constants?: ReadonlyMap<string, string>;
  /** The build that `$releaseOf(lib)` means in a variant, such as `lib+debug`. */
  readonly aliases?: ReadonlyMap<string, string>;
}

export function builtinOf(name: string, { sources, constants, aliases }: BuiltinNames): Builtin | undefined {
  if (Object.hasOwn(FIXED, name)) return FIXED[name];
  if (sources.has(name)) return { needs: { kind: 'source', name }, valueIn: (places) => places.tree(name) };
  if (constants?.has(name)) return { valueIn: () => constants.get(name)! };
  const written = buildInReleaseOf(name);
  if (written === undefined) return undefined;
  const build = aliases?.get(written) ?? written;
  return { needs: { kind: 'build', name: build }, valueIn: (places) => places.release(build) };
}
