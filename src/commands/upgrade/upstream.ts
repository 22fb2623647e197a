import { basename, dirname, join } from 'node:path';
import type { Address, Location } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import { listAt } from '../../sources/download/source.js';
import { isLocal } from '../../sources/fetch.js';
import { nameInUrl } from '../../sources/download/file-name.js';
import { resolveRevision } from '../../sources/git/source.js';
import { childUrl } from '../../sources/download/listing.js';
import { Registry } from '../../sources/oci/registry.js';
import type { Network, Pin } from '../../sources/source-type.js';
import { svnFor } from '../../sources/svn/client.js';
import { isFile } from '../../system/files.js';
import { sha256 } from '../../system/hash.js';
import { namesIn } from '../../system/tree.js';
import { cloneHistory, gitCommits, svnCommits, type Commit } from '../inspect/history.js';
import { compareVersions, isDate, laterVersions, newestOf, versionIn, type Versioned } from '../../config/versions.js';

/** What upstream has that a location does not. */
export interface News {
  /** On its branch or svn path, the newest first. */
  readonly commits: readonly Commit[];
  /** Later tags or file names, the oldest first. */
  readonly versions: readonly string[];
  /** The digest that an image's tag names now, if that is another. */
  readonly moved?: string;
  /** Why nothing can be said. */
  readonly unknown?: string;
  /** The newest of what it follows, where that is not what its own definition gives today. */
  readonly newest?: { readonly address?: Address; readonly revision?: string };
}

export function newsOf(
  location: Location,
  pin: Pin | undefined,
  scratch: () => string,
  network: Network,
): Promise<News> {
  const { type } = location.definition;
  if (type === 'git') return gitNews(location, pin, scratch(), network);
  if (type === 'oci') return imageNews(location, pin, network);
  return type === 'svn' ? svnNews(location, pin, network) : fileNews(location, pin, scratch, network);
}

const namesOf = (versions: readonly Versioned[]): string[] => versions.map(({ name }) => name);

async function gitNews(
  { addresses: [address], definition: { revision = 'HEAD' } }: Location,
  pin: Pin | undefined,
  folder: string,
  network: Network,
): Promise<News> {
  const git = await cloneHistory(address, folder, network);
  const at = await resolveRevision(git, pin?.kind === 'git' ? pin.commit : revision, address.shown);
  const tagsOf = async (...filter: string[]): Promise<string[]> =>
    (await git.query('tag', '--list', '--no-column', ...filter)).split('\n').filter(Boolean);
  const tags = await tagsOf();
  const tag = tags.find((each) => each === revision.replace(/^refs\/tags\//, ''));
  const isCommit = !tag && at.startsWith(revision.toLowerCase());
  if (tag) {
    const current = versionIn(tag);
    const later = current ? laterVersions(current, tags) : [];
    return {
      commits: [],
      versions: namesOf(later),
      newest: { revision: (current && newestOf(current, later)?.name) ?? revision },
    };
  }
  // A branch or commit stands at the highest version in its history. Before the first, every version is later.
  const versionsAmong = (names: readonly string[]): Versioned[] =>
    names.flatMap((name) => versionIn(name) ?? []).sort((a, b) => compareVersions(a.version, b.version));
  const all = versionsAmong(tags);
  const dated = namesOf(all.filter(({ version }) => isDate(version)));
  const strays = dated.length * 2 <= all.length ? dated : [];
  const among = ['--match=*[0-9]*', ...strays.map((name) => `--exclude=${name}`)];
  const nearest = versionIn(await git.query('describe', '--tags', '--abbrev=0', ...among, at).catch(() => ''));
  const current = nearest && (laterVersions(nearest, await tagsOf('--merged', at)).at(-1) ?? nearest);
  const later = current
    ? laterVersions(current, tags)
    : versionsAmong((await tagsOf('--no-merged', at)).filter((name) => !strays.includes(name)));
  const follows = isCommit ? 'HEAD' : revision;
  return {
    commits: await gitCommits(git, at, await resolveRevision(git, follows, address.shown)),
    versions: namesOf(later),
    newest: { revision: follows },
  };
}

async function svnNews(
  { addresses: [address], definition }: Location,
  pin: Pin | undefined,
  network: Network,
): Promise<News> {
  const svn = svnFor(address, network);
  const at =
    pin?.kind === 'svn'
      ? pin.revision
      : (await svn.info(svn.url, definition.revision ?? svn.peg ?? 'HEAD', svn.peg)).revision;
  const unpegged = (url: string): string => (svn.peg ? url.slice(0, url.lastIndexOf('@')) : url);
  const now = { url: unpegged(address.url), shown: unpegged(address.shown) };
  const head = await svn.info(svn.url, 'HEAD');
  const commits = await svnCommits(now, at, head.revision, network);
  const [, folder, tag = ''] = /^(.*\/tags)\/([^/]+)/.exec(svn.url) ?? [];
  const current = versionIn(tag);
  if (!folder || !current) return { commits, versions: [], newest: { address: now, revision: 'HEAD' } };
  const later = laterVersions(current, (await svn.run(['list'], [`${folder}@HEAD`])).split(/\/?\n/));
  const moved = (url: string): string =>
    url.replace(`/tags/${tag}`, () => `/tags/${newestOf(current, later)?.name ?? tag}`);
  return {
    commits,
    versions: namesOf(later),
    newest: { address: { url: moved(now.url), shown: moved(now.shown) }, revision: 'HEAD' },
  };
}

async function imageNews(location: Location, pin: Pin | undefined, network: Network): Promise<News> {
  const [address] = location.addresses;
  const registry = new Registry(location, address, network);
  const { tag } = registry.name;
  if (tag === undefined) return { commits: [], versions: [], unknown: 'its name has no tag' };
  const at = registry.name.sha256 ?? (pin?.kind === 'oci' ? pin.sha256 : undefined);
  const now = sha256(await registry.tagged(tag));
  const moved = at === undefined || at === now ? undefined : `sha256:${now}`;
  const current = versionIn(tag);
  const tags = !current
    ? []
    : await registry.tags().catch((error: unknown) => {
        if (error instanceof BuildError && / 40[1345]$/.test(error.message)) return undefined;
        throw error;
      });
  // A tag such as 12 usually follows 12.1 and 12.2, so only 13 is news.
  const isAlike = ({ version }: Versioned): boolean => version.split('.').length === current!.version.split('.').length;
  const later = current && tags ? laterVersions(current, tags).filter(isAlike) : [];
  const next = (current && newestOf(current, later)?.name) ?? tag;
  const retagged = (name: string): string => name.replace(/(:[^/:@]+)?(@sha256:[^/]+)?$/, `:${next}`);
  return {
    commits: [],
    versions: namesOf(later),
    moved,
    unknown: tags || moved ? undefined : 'its tag has not moved, and the registry lists no others',
    newest: { address: { url: retagged(address.url), shown: retagged(address.shown) } },
  };
}

async function fileNews(
  location: Location,
  pin: Pin | undefined,
  scratch: () => string,
  network: Network,
): Promise<News> {
  const [address] = location.addresses;
  const unknown = (why: string): News => ({ commits: [], versions: [], unknown: why });
  if (isLocal(location) && !isFile(address.url)) return unknown('a local folder');
  if (pin?.kind === 'listing') {
    const names = (await listAt(address, scratch(), network)) ?? [];
    return { commits: [], versions: names.filter((name) => !Object.hasOwn(pin.files, name)) };
  }
  const current = versionIn(isLocal(location) ? basename(address.url) : nameInUrl(address.url));
  if (!current) return unknown('its name has no version');
  const parentOf = (url: string): string =>
    url
      .replace(/[?#].*/, '')
      .replace(/\/download$/, '')
      .replace(/[^/]*$/, '');
  const folder = { url: parentOf(address.url), shown: parentOf(address.shown) };
  const names = isLocal(location)
    ? namesIn(dirname(address.url))
    : await listAt(folder, scratch(), network).catch((error: unknown) => {
        if (error instanceof BuildError && (error.code === 'not-found' || / 40[35]$/.test(error.message)))
          return undefined;
        throw error;
      });
  if (!names || (!names.includes(current.name) && laterVersions(current, names).length === 0))
    return unknown('there is no listing beside it');
  const later = laterVersions(current, names);
  const name = newestOf(current, later)?.name;
  const child = isLocal(location) ? join : childUrl;
  return {
    commits: [],
    versions: namesOf(later),
    newest:
      name === undefined ? undefined : { address: { url: child(folder.url, name), shown: child(folder.shown, name) } },
  };
}
