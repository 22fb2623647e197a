import { digestOf } from '../system/hash.js';
import { shownIn, storedInputs, subjectOf, type Input } from './v1.js';

export type { Input, InputKind } from './v1.js';

/** The cache key. */
export function keyOf(inputs: readonly Input[]): string {
  const stored = storedInputs(inputs);
  return digestOf(
    Object.keys(stored)
      .sort()
      .map((subject) => [subject, stored[subject]]),
  );
}

/** What differs between two lists of inputs, as a sentence each. */
export function changesBetween(before: readonly Input[], now: readonly Input[]): string[] {
  const [old, current] = [before, now].map((inputs) => new Map(inputs.map((input) => [subjectOf(input), input])));
  const changed = [...new Map([...old!, ...current!])].filter(
    ([subject]) =>
      old!.has(subject) !== current!.has(subject) || old!.get(subject)?.value !== current!.get(subject)?.value,
  );
  const setOf = ({ kind, name }: Input): string | undefined => (kind === 'patchFile' ? name.split('/')[0] : undefined);
  const unknownSets = new Set(now.filter(({ kind, value }) => kind === 'patchSet' && !value).map(({ name }) => name));
  const told = changed.filter(([, input]) => !unknownSets.has(setOf(input) ?? ''));
  // A changed patch file says more than its set does.
  const explained = new Set(told.map(([, input]) => setOf(input)));
  return told
    .filter(([, { kind, name }]) => kind !== 'patchSet' || !explained.has(name))
    .map(([subject]) => `${subject} ${changeOf(old!.get(subject), current!.get(subject))}`);
}

const UNKNOWN_UNTIL: Partial<Record<Input['kind'], string>> = {
  release: 'has to be made first',
  variable: 'has to be read from a fresh tree',
};

function changeOf(old: Input | undefined, now: Input | undefined): string {
  if (now && now.value === undefined) return UNKNOWN_UNTIL[now.kind] ?? 'has to be retrieved';
  if (!old || !now) return `${(old ?? now)!.kind.endsWith('Settings') ? 'are' : 'is'} ${old ? 'gone' : 'new'}`;
  const [from, to] = [shownIn(old), shownIn(now)];
  return from && to && from !== to ? `changed from ${from} to ${to}` : 'changed';
}
