const STAGES = ['dev', 'a', 'alpha', 'b', 'beta', 'm', 'pre', 'rc'];
const VERSION = String.raw`(\d+(?:[._]\d+)*)(?:[-._~]?(dev|alpha|beta|pre|rc|[abm](?=\d))[-._]?(\d*)|([a-z]\d*)(?![a-z]))?`;

/** A name cut at its version: `lua-`, `5.4.4`, `.tar.gz`. */
export interface Versioned {
  readonly name: string;
  readonly before: string;
  readonly version: string;
  readonly after: string;
}

/** The version is the run of numbers with the most parts, so that `bzip2-1.0.8` and `x-1.0-x86_64` are both read right. */
export function versionIn(name: string): Versioned | undefined {
  const stem = name.replace(/\.(tar\.)?(bz2|tbz2|7z)$/i, '');
  const weight = (match: RegExpExecArray): number =>
    match[1]!.split('.').length * 4 + (/(^|[-_/]|(^|[-_])[vr])$/i.test(stem.slice(0, match.index)) ? 2 : 0);
  const [best] = [...stem.matchAll(new RegExp(VERSION, 'gi'))].sort((a, b) => weight(b) - weight(a));
  return (
    best && {
      name,
      before: name.slice(0, best.index),
      version: best[0],
      after: name.slice(best.index + best[0].length),
    }
  );
}

function partsOf(version: string): { numbers: number[]; rest: number[] } {
  const [, numbers = '', stage, serial, letter] = new RegExp(`^${VERSION}$`, 'i').exec(version) ?? [];
  // A release comes after its candidates, and before its lettered successors (1.1.1w, 9.3p2).
  const rest = stage
    ? [-1, STAGES.indexOf(stage.toLowerCase()), Number(serial)]
    : [letter?.toLowerCase().charCodeAt(0) ?? 0, Number(letter?.slice(1) ?? 0), 0];
  return { numbers: numbers.split(/[._]/).map(Number), rest };
}

export function compareVersions(a: string, b: string): number {
  const [left, right] = [partsOf(a), partsOf(b)];
  const compare = (x: number[], y: number[]): number =>
    Array.from({ length: Math.max(x.length, y.length) }, (_, at) => (x[at] ?? 0) - (y[at] ?? 0)).find(Boolean) ?? 0;
  return compare(left.numbers, right.numbers) || compare(left.rest, right.rest);
}

export const isPreRelease = (version: string): boolean => partsOf(version).rest[0] === -1;

/** The names that differ from this one only by a later version, the oldest first. */
export function laterVersions(current: Versioned, names: readonly string[]): Versioned[] {
  const { before, after } = current;
  const isVersion = new RegExp(`^${VERSION}$`, 'i');
  return names
    .filter((name) => name.startsWith(before) && name.endsWith(after))
    .map((name) => ({ name, before, after, version: name.slice(before.length, name.length - after.length) }))
    .filter(({ version }) => isVersion.test(version) && compareVersions(version, current.version) > 0)
    .sort((a, b) => compareVersions(a.version, b.version));
}

/** A candidate is the newest only for one who runs a candidate already. */
export function newestOf(current: Versioned, later: readonly Versioned[]): Versioned | undefined {
  return later.findLast(({ version }) => isPreRelease(current.version) || !isPreRelease(version));
}
