import { HIDDEN } from '../events/secrets.js';
import { digestOf } from '../system/hash.js';
import { shownIn, storedInputs, subjectOf, type Input, type InputKind } from './kinds.js';

/** The kinds of input that are known only once a needed build has been released. */
export const FROM_NEEDS: readonly InputKind[] = [
  'release',
  'prefix',
  'stampLines',
  'licenseTexts',
  'packedRelease',
  'keptSources',
  'manifest',
];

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
  // That a needed release has changed, or has yet to be made, says enough about what comes with it.
  const releases = new Set(changed.flatMap(([, { kind, name }]) => (kind === 'release' ? name : [])));
  const followsRelease = ({ kind, name, value }: Input): boolean =>
    FROM_NEEDS.includes(kind) &&
    kind !== 'release' &&
    (releases.has(name) || (value === undefined && releases.size > 0));
  const subjects = new Set(changed.map(([subject]) => subject));
  const followsContent = ({ kind, name }: Input): boolean => kind === 'origin' && subjects.has(name);
  const told = changed.filter(
    ([, input]) => !unknownSets.has(setOf(input) ?? '') && !followsRelease(input) && !followsContent(input),
  );
  // A changed patch file says more than its set does.
  const explained = new Set(told.map(([, input]) => setOf(input)));
  // A change of sandbox brings several others with it.
  return told
    .sort(([, a], [, b]) => Number(b.kind === 'sandbox') - Number(a.kind === 'sandbox'))
    .filter(([, { kind, name }]) => kind !== 'patchSet' || !explained.has(name))
    .map(([subject]) => `${subject} ${changeOf(old!.get(subject), current!.get(subject))}`);
}

const UNKNOWN_UNTIL: Partial<Record<Input['kind'], string>> = {
  ...Object.fromEntries(FROM_NEEDS.map((kind) => [kind, 'has to be made first'])),
  variable: 'has to be read from a fresh tree',
};

function changeOf(old: Input | undefined, now: Input | undefined): string {
  if (now && now.value === undefined) return UNKNOWN_UNTIL[now.kind] ?? 'has to be retrieved';
  if (!old || !now) return `${(old ?? now)!.kind.endsWith('Settings') ? 'are' : 'is'} ${old ? 'gone' : 'new'}`;
  const [from, to] = [shownIn(old), shownIn(now)];
  // What is hidden today may have been stored in clear, before it was marked.
  return from && to && from !== to && !to.includes(HIDDEN) ? `changed from ${from} to ${to}` : 'changed';
}
