const STAGES = ['dev', 'a', 'alpha', 'b', 'beta', 'm', 'pre', 'rc'];
const VERSION = String.raw`(\d+(?:[._]\d+)*)(?:[-._~]?(dev|alpha|beta|pre|rc|[abm](?=\d))[-._]?(\d*)|[-._]?(?:p|pl|patch|post)(\d+)|(z*[a-z])(\d*)(?![a-z]))?`;

/** A name cut at its version: `lua-`, `5.4.4`, `.tar.gz`. */
export interface Versioned {
  readonly name: string;
  readonly before: string;
  readonly version: string;
  readonly after: string;
}

/** Endings and processors have numbers too. Each is blanked, so that the rest keeps its place. */
const runsIn = (name: string): RegExpExecArray[] => [
  ...name
    .replace(/\.(tar\.)?(bz2|tbz2|7z|lz4)$|x86[-_]64/gi, (word) => ' '.repeat(word.length))
    .matchAll(new RegExp(VERSION, 'gi')),
];

/** All that could be a version. */
export const versionsIn = (name: string): string[] => runsIn(name).map(([run]) => run);

/** The version is the run of numbers with the most parts, so that `bzip2-1.0.8` and `x-1.0-x86_64` are both read right. */
export function versionIn(name: string): Versioned | undefined {
  const weight = (match: RegExpExecArray): number =>
    match[1]!.split('.').length * 4 + (/(^|[-_/]|(^|[-_])[vr])$/i.test(name.slice(0, match.index)) ? 2 : 0);
  const [best] = runsIn(name).sort((a, b) => weight(b) - weight(a));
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
  const [, numbers = '', stage, serial, level, letters = level && 'p', count = level] =
    new RegExp(`^${VERSION}$`, 'i').exec(version) ?? [];
  // A release comes after its candidates, and before its lettered successors (1.1.1w, 1.0.2za, 9.3p2).
  const rest = stage
    ? [-1, STAGES.indexOf(stage.toLowerCase()), Number(serial)]
    : [letters?.length ?? 0, letters?.toLowerCase().charCodeAt(letters.length - 1) ?? 0, Number(count ?? 0)];
  return { numbers: numbers.split(/[._]/).map(Number), rest };
}

export function compareVersions(a: string, b: string): number {
  const [left, right] = [partsOf(a), partsOf(b)];
  const compare = (x: number[], y: number[]): number =>
    Array.from({ length: Math.max(x.length, y.length) }, (_, at) => (x[at] ?? 0) - (y[at] ?? 0)).find(Boolean) ?? 0;
  return compare(left.numbers, right.numbers) || compare(left.rest, right.rest);
}

export const isPreRelease = (version: string): boolean => partsOf(version).rest[0] === -1;

/** Such as 20190101. It says nothing of its place among numbered versions. */
export const isDate = (version: string): boolean => /^(19|20)\d{6}/.test(version);

/** The names that differ from this one only by a later version, the oldest first. A date follows only a date. */
export function laterVersions(current: Versioned, names: readonly string[]): Versioned[] {
  const { before, after } = current;
  const isVersion = new RegExp(`^${VERSION}$`, 'i');
  return names
    .filter((name) => name.startsWith(before) && name.endsWith(after))
    .map((name) => ({ name, before, after, version: name.slice(before.length, name.length - after.length) }))
    .filter(({ version }) => isVersion.test(version) && isDate(version) === isDate(current.version))
    .filter(({ version }) => compareVersions(version, current.version) > 0)
    .sort((a, b) => compareVersions(a.version, b.version));
}

/** A candidate is the newest only for one who runs a candidate already. */
export function newestOf(current: Versioned, later: readonly Versioned[]): Versioned | undefined {
  return later.findLast(({ version }) => isPreRelease(current.version) || !isPreRelease(version));
}
