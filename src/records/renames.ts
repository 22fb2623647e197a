/** A variable's value in the old release and in the new one. */
export type Replacement = readonly [old: string, now: string];

/** A path with more places than this at which a value may stand is not tried in every combination. */
const MOST_PLACES = 6;

/** Gives the names that a path may have once the values are replaced, starting with all of them replaced. */
function respeller(replacements: readonly Replacement[]): (path: string) => string[] {
  const values = [...new Set(replacements.map(([old]) => old))].filter(Boolean).sort((a, b) => b.length - a.length);
  if (values.length === 0) return () => [];
  // A number is never a part of a longer one: 1.0 is not in 11.0 or 1.0.2.
  const whole = (value: string): string =>
    (/^\d/.test(value) ? '(?<!\\d\\.?)' : '') + value.replace(/\W/g, '\\$&') + (/\d$/.test(value) ? '(?!\\.?\\d)' : '');
  const choice = values.map(whole).join('|');
  const [anywhere, asWord] = [new RegExp(`(${choice})`), new RegExp(`(?<![A-Za-z])(${choice})(?![A-Za-z])`)];
  const isFew = (pieces: readonly string[]): boolean => pieces.length <= 2 * MOST_PLACES + 1;
  return (path) => {
    const pieces = isFew(path.split(anywhere)) ? path.split(anywhere) : path.split(asWord);
    const spellingsOf = (piece: string, index: number): string[] => {
      if (index % 2 === 0) return [piece];
      const others = [...new Set(replacements.flatMap(([old, now]) => (old === piece ? now : [])))];
      return isFew(pieces) ? [...others, piece] : others.slice(0, 1);
    };
    return pieces
      .map(spellingsOf)
      .reduce((starts, ends) => starts.flatMap((start) => ends.map((end) => start + end)), ['']);
  };
}

/** Pairs paths that are gone with new ones that differ only by changed values, as `app-1.0.tgz` and `app-1.1.tgz`. */
export function pairRenamed(
  gone: readonly string[],
  added: readonly string[],
  replacements: readonly Replacement[],
): Map<string, string> {
  const pairs = new Map<string, string>();
  const [old, now] = [new Set(gone), new Set(added)];
  const pair = (from: string, to: string): void => {
    pairs.set(from, to);
    old.delete(from);
    now.delete(to);
  };
  const forward = respeller(replacements);
  for (const from of old) {
    const to = forward(from).find((path) => now.has(path));
    if (to !== undefined) pair(from, to);
  }
  // A value that was empty can be found only in the new path.
  const backward = respeller(replacements.map(([was, is]) => [is, was]));
  for (const to of now) {
    const from = backward(to).find((path) => old.has(path));
    if (from !== undefined) pair(from, to);
  }
  return pairs;
}
