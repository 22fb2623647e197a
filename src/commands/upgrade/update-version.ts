// Which version a source is at, and which one `--to` means.
import { imageNameOf } from '../../config/image-name.js';
import type { Location, Source } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import { didYouMean, listOf } from '../../events/wording.js';
import { resolveRevision } from '../../sources/git/source.js';
import type { Network, Pin } from '../../sources/source-type.js';
import { cloneHistory } from '../inspect/history.js';
import { plainVersion, versionFinder } from './update-edits.js';
import { newsOf } from './upstream.js';
import { isPreRelease, versionIn } from '../../config/versions.js';

/** The `<revision>`, if it is a git commit. One of digits alone is more likely a date. */
export function commitOf({ definition: { type, revision = '' } }: Location): string | undefined {
  return type === 'git' && /^(?=.{40}|.*[a-f])[\da-f]{7,64}$/i.test(revision) ? revision : undefined;
}

/** The names that may hold the version, the likeliest first. */
function namesOf({ definition: { type, url, revision } }: Source): string[] {
  if (type === 'git') return revision === undefined ? [] : [revision];
  if (type === 'oci') return [imageNameOf(url).tag ?? ''];
  const path = url.replace(/^[\w+]+:\/\/[^/]*/, '');
  return (type === 'svn' ? path.replace(/@[^/]*$/, '') : path).split(/[/?&]/).reverse();
}

/** None only for a source that is pinned to a commit and has no `<version>`. */
export function versionOf(source: Source): string | undefined {
  const stated = source.version && plainVersion(source.version);
  if (commitOf(source)) return stated;
  const names = namesOf(source);
  if (stated && names.some((name) => versionFinder(stated, '')(name).length > 0)) return stated;
  const found = names.flatMap((name) => versionIn(name)?.version ?? []).map(plainVersion);
  const version = found.find((each) => each.includes('.')) ?? found[0];
  if (version) return version;
  const element = source.definition.type === 'git' ? '<revision>' : '<url>';
  throw new BuildError('update-refused', `the ${element} of ${source.name} holds no version`, {
    at: source.urlAt,
    hint: `name a release in it; \`buildcreator update ${source.name}\` moves what floats`,
  });
}

/** The newest that `outdated` lists. A candidate counts only for one who runs a candidate already. */
export async function latestOf(
  source: Source,
  from: string | undefined,
  pin: Pin | undefined,
  scratch: () => string,
  network: Network,
): Promise<string | undefined> {
  const { versions, unknown } =
    pin?.kind === 'listing' || source.definition.type === 'oci'
      ? { versions: [], unknown: 'it is not one file or tag' }
      : await newsOf(source, pin, scratch, network);
  if (unknown)
    throw new BuildError('update-refused', `the latest version of ${source.name} cannot be told: ${unknown}`, {
      at: source.urlAt,
      hint: 'name the version: --to VERSION',
    });
  const latest = versions
    .flatMap((name) => versionIn(name)?.version ?? [])
    .findLast((version) => !isPreRelease(version) || (from !== undefined && isPreRelease(from)));
  return latest && plainVersion(latest);
}

/** For a source that is pinned to a commit: that of the version's tag. */
export async function commitOfVersion(
  { addresses: [address] }: Location,
  version: string,
  folder: string,
  network: Network,
): Promise<string> {
  const git = await cloneHistory(address, folder, network);
  const tags = (await git.query('tag', '--list', '--no-column')).split('\n');
  const named = tags.filter((tag) => {
    const [edit] = versionFinder(version, '')(tag);
    return edit?.end === tag.length;
  });
  const commits = new Set<string>();
  for (const tag of named) commits.add(await resolveRevision(git, `refs/tags/${tag}`, address.shown));
  if (commits.size === 1) return [...commits][0]!;
  throw new BuildError(
    'update-refused',
    `${address.shown} has ${named.length > 0 ? `several tags of ${version}: ${listOf(named)}` : `no tag of ${version}`}`,
    { hint: named.length > 0 ? 'write the tag in <revision>, in place of a commit' : didYouMean(version, tags) },
  );
}
