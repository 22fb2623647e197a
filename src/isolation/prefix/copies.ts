// A build's own copy of the prefix: making it, telling what scripts have done to it, and handing it on.
import { join } from 'node:path';
import type { Build } from '../../config/model.js';
import { IN_BOX } from '../../config/sandbox.js';
import { makeFolder } from '../../system/files.js';
import type { Workspace } from '../../workspace/workspace.js';
import { assemble, type Wanted } from './assemble.js';
import { prefixUnder, type Prefix } from './layers.js';
import { emptyListing, survey, type Listing, type Survey } from './listing.js';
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
  const wanted = [...(await prefixUnder(workspace, build)).values()];
  const stock = stockOf(workspace);
  if (stock) return stock.withCopy(wanted, build.rules.keepsModesAndLinks, work);
  await placePrefix(workspace, build, wanted, own);
  return work(own);
}

/** The prefix in a build's box, beside what it started with. */
export async function surveyPrefix(
  workspace: Workspace,
  build: Build,
): Promise<Survey & { readonly under: Prefix; readonly listing: Listing }> {
  const [folder, under] = [prefixInBox(workspace, build.name), await prefixUnder(workspace, build)];
  const listing = stockOf(workspace)?.listingOf(folder) ?? emptyListing();
  return { ...(await survey(folder, listing, (path) => under.get(path)?.layer)), under, listing };
}
