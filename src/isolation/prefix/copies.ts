// A build's own copy of the prefix: making it, telling what scripts have done to it, and handing it on.
import { join } from 'node:path';
import type { Build } from '../../config/model.js';
import { IN_BOX } from '../../config/sandbox.js';
import { makeFolder } from '../../system/files.js';
import type { Workspace } from '../../workspace/workspace.js';
import { assemble, type Wanted } from './assemble.js';
import { foldersFirst, prefixUnder, type Prefix } from './layers.js';
import { emptyListing, listedAt, narrow, survey, type Listing, type Survey } from './listing.js';
import { stockOf } from './stock.js';

export const prefixInBox = (workspace: Workspace, build: string): string =>
  join(workspace.isolated(build), IN_BOX.prefix);

/** Makes a prefix where there is none. Without the lock on the workspace, it is a whole new copy. */
export function placePrefix(
  workspace: Workspace,
  { rules }: Build,
  wanted: readonly Wanted[],
  folder: string,
  keepsHardLinks = rules.keepsModesAndLinks,
): Promise<void> {
  return (
    stockOf(workspace)?.lend(wanted, folder, keepsHardLinks) ??
    assemble(wanted, { folder: makeFolder(folder), listing: emptyListing() }, [], keepsHardLinks)
  );
}

/** Before a box is removed or filled anew. */
export async function takeBackPrefix(workspace: Workspace, build: string): Promise<void> {
  await stockOf(workspace)?.takeBack(prefixInBox(workspace, build));
}

/** Gives a value's commands a prefix, which is `own` unless there is a stock to take it from. */
export async function withPrefixUnder<T>(
  workspace: Workspace,
  build: Build,
  own: string,
  work: (folder: string) => Promise<T>,
): Promise<T> {
  const wanted = (await prefixUnder(workspace, build)).list;
  const stock = stockOf(workspace);
  if (stock) return stock.withCopy(wanted, build.rules.keepsModesAndLinks, work);
  await placePrefix(workspace, build, wanted, own);
  return work(own);
}

/** Gives a build's box the prefix that its scripts start with. */
export async function fillPrefix(workspace: Workspace, build: Build): Promise<void> {
  const [folder, under] = [prefixInBox(workspace, build.name), await prefixUnder(workspace, build)];
  await placePrefix(workspace, build, under.list, folder);
  stockOf(workspace)!.listingOf(folder).madeFrom = under;
}

/** The prefix in a build's box, beside what it started with. */
interface Changes extends Pick<Survey, 'entries'> {
  readonly under: Prefix;
  readonly listing: Listing;
  /** Whether a file or link is as it is in `under`, by the listing alone. */
  isUntouched(this: void, path: string): boolean;
  /** The paths of `under` that are not there, in its order. */
  readonly missing: readonly string[];
}

export async function surveyPrefix(workspace: Workspace, build: Build): Promise<Changes> {
  const [folder, under] = [prefixInBox(workspace, build.name), await prefixUnder(workspace, build)];
  const listing = stockOf(workspace)!.listingOf(folder);
  const isWhole = listing.madeFrom === under;
  listing.madeFrom = undefined;
  if (!isWhole) narrow(listing, ({ layer }, path) => layer === under.get(path)?.layer);
  const { entries, dropped } = await survey(folder, listing);
  const found = new Set(entries.map(({ path }) => path));
  const isUntouched = (path: string): boolean => {
    const file = listedAt(listing, path);
    return file !== undefined && !file.inside;
  };
  const missing = (isWhole ? dropped.sort(foldersFirst) : [...under.keys()]).filter(
    (path) => !found.has(path) && !isUntouched(path),
  );
  return { entries, under, listing, isUntouched, missing };
}
