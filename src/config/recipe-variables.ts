// A recipe's variables lie over its importer's, and are its own: neither -D nor a value of the importer's is affected by them.
import type { Problem } from '../events/error.js';
import type { SecretMarks } from '../events/secrets.js';
import { applyEdits, findReferences } from '../script/references.js';
import { layOver, type Layers, type Written } from './layers.js';
import { lineOf, type Part } from './parts.js';
import type { Findings } from './section.js';

/** The name under which the importer's values go on reading a variable that a recipe sets anew. */
const outerName = (name: string, depth: number): string => `importer${depth > 1 ? depth : ''}_${name}`;

export const writtenNameOf = (name: string): string => name.replace(/^(importer\d*_)+/, '');

/** The workspace is the config's. */
export const ownVariablesOf = ({ environment }: Part): Layers =>
  new Map([...environment].filter(([name]) => name !== 'root'));

/** `base` are the config's variables, perhaps with a variant's. */
export function layersOf(part: Part, base: Layers, findings: Findings): Layers {
  if (!part.importer) return base;
  const [lowers, own] = [layersOf(part.importer, base, findings), ownVariablesOf(part)];
  const depth = lineOf(part).length - 1;
  const hidden = new Set<string>();
  /** In a value, its own name stands for the one under it, or else for the caller's. */
  const renamed = (name: string, value: Written, becomes = name): Written => {
    if (!value.at) return value;
    const nameFor = (each: string): string => {
      if (each === name) return value.lower ? becomes : each;
      if (!own.has(each) || !lowers.has(each)) return each;
      hidden.add(each);
      return outerName(each, depth);
    };
    const edits = findReferences(
      value.text,
      (each) => lowers.has(each),
      () => false,
    ).flatMap((reference) =>
      nameFor(reference.name) === reference.name ? [] : { ...reference, text: `\${${nameFor(reference.name)}}` },
    );
    const text = applyEdits(value.text, edits).replace(/(?<=(?<!\\)\$\{[#!]?)[A-Za-z_]\w*(?=[^\w}])/g, (each) =>
      nameFor(each),
    );
    const lower = value.lower && renamed(name, value.lower, becomes);
    return text === value.text && lower === value.lower ? value : { ...value, text, lower };
  };
  const under = new Map([...lowers].map(([name, value]) => [name, renamed(name, value)]));
  for (const name of hidden) {
    const value = renamed(name, lowers.get(name)!, outerName(name, depth));
    under.set(outerName(name, depth), { ...value, marks: { ...value.marks, export: false } });
  }
  return layOwnOver(under, own, findings);
}

/** As `layOver`, but only a value that names itself takes anything from the one under it. */
export function layOwnOver(lowers: Layers, uppers: Layers, findings: Findings): Layers {
  const all = new Map(layOver(lowers, uppers, findings));
  for (const [name, upper] of uppers) if (!all.get(name)!.lower || all.get(name)!.at !== upper.at) all.set(name, upper);
  return all;
}

/** Whether a name, as a part sees it, is not a variable of the config's. */
export const isOwnIn = (part: Part, name: string): boolean =>
  lineOf(part).some(
    (each, index, line) =>
      each.importer && (ownVariablesOf(each).has(name) || name.startsWith(outerName('', line.length - 1 - index))),
  );

/** The names under which a part sees a variable of the config, or of another part, that has this name. */
const namesFor = (name: string, depth: number): string[] => [
  name,
  ...Array.from({ length: depth }, (_, index) => outerName(name, index + 1)),
];

/** A variable stays as secret under its other name. */
export function marksInRecipes(marks: SecretMarks, parts: readonly Part[]): SecretMarks {
  const depth = parts.reduce((most, part) => Math.max(most, lineOf(part).length - 1), 0);
  return new Map([...marks].flatMap(([name, mark]) => namesFor(name, depth).map((each) => [each, mark] as const)));
}

/** A mark holds for a name, so a recipe may not make public what only shares its name with a variable of another file. */
export function markedVariablesOf(part: Part, parts: readonly Part[]): [string, Written][] {
  const isShared = (name: string): boolean =>
    parts.some(
      (other) => other !== part && other.environment.has(name) && other.environment.get(name)!.marks?.secret !== false,
    );
  return [...part.environment].filter(([name, { marks }]) => marks?.secret !== false || !isShared(name));
}

/** A `-D` for what only a recipe sets has changed nothing. */
export function idleDefines(
  defines: readonly string[],
  parts: readonly Part[],
  base: Layers,
  findings: Findings,
): Problem[] {
  const config = parts.at(-1)!;
  return defines.flatMap((name) => {
    const setters = config.environment.has(name) ? [] : parts.filter((part) => ownVariablesOf(part).has(name));
    const deaf = setters.find((part) => !layersOf(part, base, findings).get(name)!.lower);
    if (!deaf) return [];
    return {
      code: 'define-ignored',
      message: `-D ${name} does not reach this recipe, which has a ${name} of its own`,
      at: deaf.environment.get(name)!.at,
      hint: 'edit it here, or take it out of the recipe and set it in each config that imports that',
    };
  });
}
