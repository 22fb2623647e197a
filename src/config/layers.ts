// A variable is set by the config, then by a variant, then by a build. Each lies over the one before.
import type { Position } from '../events/error.js';
import { findReferences } from '../script/references.js';
import { shellReadsIn } from '../script/variables.js';
import { VARIABLE_MARKS, type Marks } from './marks.js';
import { contentOf, type Findings } from './section.js';
import type { Element } from './xml.js';

/** A variable's value as it was written. */
export interface Written {
  readonly text: string;
  /** None for a `-D`. */
  readonly at?: Position;
  readonly hasCdata?: boolean;
  /** Its own attributes, over those of the layers under it. */
  readonly marks?: Marks<(typeof VARIABLE_MARKS)[number]>;
  /** What its own name stands for in it, as in `<CFLAGS>$CFLAGS -g</CFLAGS>`. Without it, that is the environment's value. */
  readonly lower?: Written;
}

export type Layers = ReadonlyMap<string, Written>;

export function readEnvironment(environments: readonly Element[], findings: Findings): Layers {
  const written = new Map<string, Written>();
  for (const element of environments.flatMap(({ children }) => children)) {
    const earlier = written.get(element.name)?.at;
    if (earlier)
      findings.error(
        'duplicate',
        `the variable ${element.name} is set twice`,
        element.at,
        `keep this one or the one on line ${earlier.line}`,
      );
    const { text, hasCdata, marks } = contentOf(element, findings, VARIABLE_MARKS);
    written.set(element.name, { text: text.trim(), hasCdata, marks, at: element.at });
  }
  return written;
}

export function withDefines(layers: Layers, defines: Readonly<Record<string, string>>): Layers {
  return new Map([
    ...layers,
    ...Object.entries(defines).map(([name, text]) => [name, { text, marks: layers.get(name)?.marks }] as const),
  ]);
}

/** A `-D` holds over the upper layer too, unless that only adds to it. */
export function layOver(lowers: Layers, uppers: Layers, findings: Findings): Layers {
  const all = new Map(lowers);
  for (const [name, upper] of uppers) {
    const lower = lowers.get(name);
    const text = lower
      ? upper.text.replace(/(?<!\\)\$\{(\w+):?-[^{}]*\}/g, (whole, each: string) =>
          each === name ? `\${${name}}` : whole,
        )
      : upper.text;
    if (lower && shellReadsIn(text).includes(name))
      findings.error(
        'bad-value',
        `<${name}> can add to the value under it, but not edit it`,
        upper.at,
        `write \${${name}} alone, or the whole value`,
      );
    const marks = { ...lower?.marks, ...upper.marks };
    if (lower && namesItself(name, text)) all.set(name, { ...upper, text, lower, marks });
    else all.set(name, { ...(!lower || lower.at ? upper : lower), marks });
  }
  return all;
}

function namesItself(name: string, text: string): boolean {
  const isLonger = (): boolean => true;
  return findReferences(text, (each) => each === name, isLonger).some((each) => each.name === name);
}

export function readsEnvironment(name: string, { text, at, lower }: Written): boolean {
  if (lower) return readsEnvironment(name, lower);
  return at !== undefined && (namesItself(name, text) || shellReadsIn(text).includes(name));
}
