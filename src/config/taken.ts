// What a sandboxed build's values take from the caller's environment.
import { listOf } from '../events/wording.js';
import { lex } from '../script/lexer.js';
import { canBeShellVariable, loneQuotes } from '../script/variables.js';
import { readsEnvironment, type Layers, type Written } from './layers.js';
import type { Build } from './model.js';

/** `$NAME`, `${NAME:-x}`, and the two forms that need no dollar sign before the name. */
const READS = /\\[^]|\$\{?[#!]?([A-Za-z_]\w*)|\$\(\(([^)\n]*)|\bprintenv[ \t]+(\w+)/g;

/** For each variable, the names that it leaves to the environment. `isOwn` says which of them the build sets itself. */
export function callerReads(layers: Layers, isOwn: (name: string) => boolean): Map<string, string[]> {
  return new Map(
    [...layers].map(([name, value]) => [
      name,
      namesIn(value).filter(
        (each) =>
          (each === name ? readsEnvironment(name, value) : !layers.has(each)) &&
          canBeShellVariable(each) &&
          !isOwn(each),
      ),
    ]),
  );
}

const known = new WeakMap<Written, string[]>();

function namesIn(value: Written): string[] {
  const { text, at, lower } = value;
  if (!at || (!lower && !/[$`]/.test(text))) return [];
  if (!known.has(value)) {
    const lone = new Set(loneQuotes(text));
    const { contexts } = lex(text.replace(/['"]/g, (mark, index: number) => (lone.has(index) ? '_' : mark)));
    const names = [...text.matchAll(READS)].flatMap(({ 1: name, 2: sum, 3: printed, index }) =>
      ['code', 'expanding'].includes(contexts[index]!) ? ((name ?? sum ?? printed)?.match(/\w+/g) ?? []) : [],
    );
    known.set(value, [...names, ...(lower ? namesIn(lower) : [])]);
  }
  return known.get(value)!;
}

/** What a run says of them. It gives no value, since one may be a credential. */
export function takenNotes(builds: readonly Build[]): string[] {
  const all = new Map(builds.flatMap(({ taken }) => [...taken]));
  return [...all].map(
    ([variable, names]) => `<${variable}> takes ${listOf(names.map((name) => `$${name}`))} from your environment`,
  );
}
