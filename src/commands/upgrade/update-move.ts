// One source or patch set on its way to another version.
import { join } from 'node:path';
import { imageNameOf } from '../../config/image-name.js';
import type { Address, Location } from '../../config/model.js';
import type { Change } from '../../config/rewrite.js';
import { BuildError } from '../../events/error.js';
import { algorithmsIn, digestOfFile, digestsOf, severalFiles } from '../../sources/digests.js';
import { fetchLocation, type FetchOptions } from '../../sources/fetch.js';
import { pinText } from '../../sources/pin.js';
import type { Fetched, Network, Pin } from '../../sources/source-type.js';
import { digestFinder, revisionFinder } from './update-edits.js';
import { commitOf, commitOfVersion } from './update-version.js';

export interface Move {
  readonly fetched: Fetched & { readonly folder: string };
  /** What gives the config the new digests, commit or revision. */
  readonly changes: readonly Change[];
}

const SVN_PEG = /@r?(\d+)$/i;

/** `next` has the new version in its names, and still the old one's digests. `oldPin` is asked for only if it is needed. */
export async function fetchMoved(
  old: Location,
  next: Location,
  version: string,
  oldPin: () => Promise<Pin | undefined>,
  options: FetchOptions,
  network: Network,
): Promise<Move> {
  const { type, url, revision } = next.definition;
  if (next.signing?.signature && !next.signing.checksums && next.signing.signature.url === old.signing?.signature?.url)
    throw new BuildError('update-refused', `the <signature> of ${old.name} holds no version to rewrite`, {
      at: next.signing.at,
      hint: 'put the version in its name',
    });
  const commit = commitOf(next);
  const svnNumbers = type === 'svn' ? [/^r?(\d+)$/i.exec(revision ?? '')?.[1], SVN_PEG.exec(url)?.[1]] : [];
  const unpinned = (text: string): string =>
    type === 'oci' ? text.replace(/@sha256:\w+$/, '') : type === 'svn' ? text.replace(SVN_PEG, '') : text;
  // A mirror that has kept its name may still hold the old file. That of a git repository holds every version.
  const [first, ...mirrors] = next.addresses
    .filter((address, index) => type === 'git' || index === 0 || address.url !== old.addresses[index]?.url)
    .map((address): Address => ({ ...address, url: unpinned(address.url), shown: unpinned(address.shown) }));
  const wanted = commit && (await commitOfVersion(next, version, options.scratch(), network));
  const loose: Location = {
    ...next,
    definition: { type, url: first!.shown, revision: wanted ?? (svnNumbers[0] ? undefined : revision) },
    addresses: [first!, ...mirrors],
    digests: undefined,
  };
  const fetched = await fetchLocation(loose, options, network);
  const { pin, folder } = fetched;

  const changes: Change[] = [];
  const change = (fields: Change['fields'], editsIn: Change['editsIn']): unknown =>
    changes.push({ location: next, fields, editsIn });
  // The patches for two versions may well be the same.
  const isSource = old.kind === 'source';
  // Anyone who can push may put a new tag on the old commit, and that commit's signature still holds.
  if (isSource && pin.kind === 'git') {
    const oldCommit = commitOf(old)?.toLowerCase() ?? contentOf(await oldPin());
    if (oldCommit && pin.commit.startsWith(oldCommit))
      throw new BuildError(
        'update-refused',
        `the tag of ${old.name} ${version} is at the old commit: ${pinText(pin)}`,
        {
          at: next.urlAt,
          hint: 'if upstream has released that commit again under this version, edit the config by hand',
        },
      );
  }
  if (pin.kind === 'git' || pin.kind === 'svn') {
    if (commit && pin.kind === 'git') change(['revision'], digestFinder(commit, pin.commit));
    for (const number of new Set(svnNumbers))
      if (number && pin.kind === 'svn') change(['revision', 'url', 'mirror'], revisionFinder(number, pin.revision));
    return { fetched, changes };
  }
  const known = pin.kind === 'oci' ? { sha256: imageNameOf(old.addresses[0].url).sha256 } : digestsOf(old);
  let isOld = isSource && algorithmsIn(known).length === 0 && contentOf(await oldPin()) === contentOf(pin);
  for (const algorithm of algorithmsIn(known)) {
    if (pin.kind !== 'file' && pin.kind !== 'oci') throw severalFiles(next.definition.url, known);
    const digest =
      algorithm === 'sha256' || pin.kind === 'oci' ? pin.sha256 : await digestOfFile(join(folder, pin.name), algorithm);
    isOld ||= isSource && digest === known[algorithm];
    change([algorithm, 'url', 'mirror', 'purl'], digestFinder(known[algorithm]!, digest));
  }
  if (isOld)
    throw new BuildError('update-refused', `what came for ${old.name} ${version} is the old version: ${pinText(pin)}`, {
      at: next.urlAt,
      hint: 'a server or mirror gives the old file under the new name; try again when it has the new one',
    });
  return { fetched, changes };
}

/** Without the names of the files, which hold the version. */
function contentOf(pin: Pin | undefined): string | undefined {
  if (pin?.kind === 'listing') return Object.values(pin.files).sort().join();
  if (pin?.kind === 'git') return pin.commit;
  return pin && 'sha256' in pin ? pin.sha256 : undefined;
}
