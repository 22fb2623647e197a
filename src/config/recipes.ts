// What a build has from the recipe that it was written in. Past config/, it is a build like any other.
import type { Problem } from '../events/error.js';
import { namesLeftToShell } from './build-checks.js';
import type { Layers, Written } from './layers.js';
import type { Build } from './model.js';
import type { Part } from './parts.js';
import { namesReadIn } from './recipe-needs.js';
import { isOwnIn, layersOf, ownVariablesOf, writtenNameOf } from './recipe-variables.js';
import type { Scopes } from './scopes.js';
import { Findings } from './section.js';

export interface Recipe {
  readonly file: string;
  readonly folder: string;
  readonly scopes: Scopes;
  /** Its variables over these of the config. */
  over(base: Layers, findings: Findings): Layers;
  /** Whether this is the name of a variable that it, or a recipe above it, sets. */
  owns(name: string): boolean;
  /** Those of its variables that nothing in it names. What other files name must not change what its builds get. */
  readonly unnamed: ReadonlySet<string>;
}

export function recipeOf(part: Part, scopes: Scopes): Recipe {
  const own = ownVariablesOf(part);
  const named = new Set(namesReadIn([part.builder.element, ...part.builds], own));
  return {
    ...{ file: part.file, folder: part.folders[0]!, scopes },
    over: (base, findings) => layersOf(part, base, findings),
    owns: (name) => isOwnIn(part, name),
    unnamed: new Set([...own.keys()].filter((name) => !named.has(name))),
  };
}

/** Whether one of a recipe's own variables holds something of a variant's. */
export function takesFromVariant(recipe: Recipe, variant: Layers, name: string): boolean {
  const places = new Set([...variant.values()].map(({ at }) => at));
  const isFrom = (value?: Written): boolean => value !== undefined && (places.has(value.at) || isFrom(value.lower));
  const written = writtenNameOf(name);
  return written === name ? isFrom(recipe.over(variant, new Findings()).get(name)) : variant.has(written);
}

/** What a recipe's build counts on, and the importer does not give it. */
export function unmetByImporter(build: Build, hasPrefix: boolean): Problem[] {
  const { family, sandbox, files } = build;
  const prefix = hasPrefix || build.tool ? undefined : namesLeftToShell(build).get('prefix');
  const problems: Problem[] = [];
  if (prefix && !prefix.hasDefault)
    problems.push({
      code: 'bad-value',
      message: `${family} uses $prefix, and the config that imports it has no <installPrefix>`,
      at: prefix.at,
      hint: "add <sandbox/> and <installPrefix> to that config: a recipe's own do not count",
    });
  if (!sandbox && files[0])
    problems.push({
      code: 'bad-value',
      message: `${family} is not sandboxed, so its scripts do not start beside the <file> of its recipe`,
      at: files[0].at,
      hint: 'add <sandbox/> to the config that imports it, or make the file a <source>',
    });
  return problems;
}
