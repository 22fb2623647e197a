// The libraries of a source in the SBOM, and how those of two releases differ.
import { parsePurl } from '../config/purl.js';
import type { Library } from '../sources/prefetch/ecosystem.js';
import { byName } from '../system/paths.js';

export interface LibraryChange {
  readonly source: string;
  readonly type: Library['type'];
  readonly name: string;
  /** `changed`: a version that both have is another file. */
  readonly change: 'added' | 'dropped' | 'moved' | 'changed';
  /** The versions that only the old one has, and those that only the new one has. */
  readonly old: readonly string[];
  readonly new: readonly string[];
}

export function versionsText({ change, old, new: now }: LibraryChange): string {
  if (change === 'changed') return `${now.join(', ')}, another file under the same version`;
  return [old, now].flatMap((versions) => (versions.length > 0 ? versions.join(', ') : [])).join(' → ');
}

type Listed = Pick<Library, 'type' | 'name' | 'version' | 'purl' | 'digests'>;

/** A lock file may give another kind of digest for the same file, so only those of one kind are compared. */
function isOtherFile(a: Listed, b: Listed): boolean {
  const kindOf = (digest: string): string => digest.split(':')[0]!;
  const differs = (digest: string): boolean =>
    (b.digests ?? []).some((other) => kindOf(other) === kindOf(digest)) && !b.digests!.includes(digest);
  return a.purl === b.purl && (a.digests ?? []).some(differs);
}

export function compareLibraries(source: string, before: readonly Listed[], after: readonly Listed[]): LibraryChange[] {
  const groups = new Map<string, [Listed[], Listed[]]>();
  for (const [side, libraries] of [before, after].entries())
    for (const library of libraries) {
      const key = `${library.type} ${library.name}`;
      if (!groups.has(key)) groups.set(key, [[], []]);
      groups.get(key)![side]!.push(library);
    }
  const versionsOf = (libraries: readonly Listed[]): string[] => [...new Set(libraries.map(({ version }) => version))];
  const only = (some: readonly Listed[], others: readonly Listed[]): string[] =>
    versionsOf(some).filter((version) => !versionsOf(others).includes(version));
  return [...groups]
    .sort(([a], [b]) => byName(a, b))
    .flatMap(([, [old, now]]): LibraryChange[] => {
      const { type, name } = (old[0] ?? now[0])!;
      const [gone, come] = [only(old, now), only(now, old)];
      const changed = versionsOf(old.filter((each) => now.some((other) => isOtherFile(each, other))));
      const change = gone.length === 0 ? 'added' : come.length === 0 ? 'dropped' : 'moved';
      return [
        ...(gone.length + come.length > 0 ? [{ source, type, name, change, old: gone, new: come } as const] : []),
        ...(changed.length > 0 ? [{ source, type, name, change: 'changed', old: changed, new: changed } as const] : []),
      ];
    });
}

/** One library that two sources have is one component. Two files under one purl are not. */
export const refOfLibrary = ({ purl, digests, bundledIn }: Library): string =>
  `library:${purl}${bundledIn ? ` in ${bundledIn}` : ` ${(digests!.find((each) => each.startsWith('sha256:')) ?? digests![0]!).replace(/^\w+:/, '').slice(0, 12)}`}`;

/** As in-toto spells them, where go's is `dirHash`, in hexadecimal. */
export function digestSetOf(digests: readonly string[]): Record<string, string> {
  const pairs = digests.map((digest) => digest.split(':') as [string, string]);
  return Object.fromEntries(
    pairs.map(([kind, value]) =>
      kind === 'h1' ? ['dirHash', Buffer.from(value, 'base64').toString('hex')] : [kind, value],
    ),
  );
}

const ALGORITHMS: Readonly<Record<string, string>> = {
  sha1: 'SHA-1',
  sha256: 'SHA-256',
  sha384: 'SHA-384',
  sha512: 'SHA-512',
};

/** No lock file tells what ships from what only builds: even npm's `dev` can be wrong. So it has no `scope`. */
export function libraryComponentOf(
  library: Library,
  licensesOf: (names: readonly string[]) => object[],
): { properties: object[] } {
  const { type, name, version, purl, digests = [], licenses, bundledIn } = library;
  const hashes = digests.flatMap((digest) => {
    const [kind = '', content] = digest.split(':');
    return ALGORITHMS[kind] ? { alg: ALGORITHMS[kind], content } : [];
  });
  const properties = Object.entries({
    'buildcreator:use': 'an input of the build; whether it ships is not known',
    // It is a digest of a list, and not of any file.
    'buildcreator:goSum': digests.find((digest) => digest.startsWith('h1:')),
    'buildcreator:bundledIn': bundledIn,
  });
  const [group, artifact] = type === 'maven' ? parsePurl(purl).path : [];
  const component = {
    type: 'library',
    'bom-ref': refOfLibrary(library),
    group,
    name: artifact ?? name,
    version,
    purl,
    hashes: hashes.length > 0 ? hashes : undefined,
    licenses: licenses && licensesOf(licenses),
  };
  return { ...component, properties: properties.flatMap(([key, value]) => (value ? { name: key, value } : [])) };
}
