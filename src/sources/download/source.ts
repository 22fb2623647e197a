import { readFileSync, renameSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { hasArchiveName, headOf, isWebPage } from '../../archive/detect.js';
import type { Address, Location } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import { uniqueName } from '../../system/files.js';
import { hashFile } from '../../system/hash.js';
import { mapLimited } from '../../system/limit.js';
import { onDisk } from '../../system/tree.js';
import { splitLogin } from './credentials.js';
import {
  algorithmsIn,
  digestsOf,
  isPinnedByDigest,
  mismatchError,
  mismatchOf,
  severalFiles,
  type Digests,
} from '../digests.js';
import { undoEncoding } from './encoding.js';
import { chooseName, nameInUrl } from './file-name.js';
import { CookieJar } from '../http/cookies.js';
import { asFolder, childUrl, filesLinkedFrom, isPageName, saysItIsAListing } from './listing.js';
import { isFileName, sortedRecord } from '../pin.js';
import { checkListing, headersFor, type Downloaded, type Protocol } from './protocol.js';
import type { Network, Pin, SourceType } from '../source-type.js';
import { refuseStandIn } from './stand-in.js';

const LISTING_CONNECTIONS = 2;
const LONGEST_PAGE = 32 << 20;

/** What the downloads for one source or patch set share. */
interface Session {
  readonly location?: Location;
  /** The folder to download into. */
  readonly into: string;
  readonly cookies: CookieJar;
  readonly network: Network;
  readonly most?: number;
}

interface Arrival extends Downloaded {
  readonly file: string;
  readonly name: string;
}

interface Listing {
  readonly folder: Address;
  readonly names: readonly string[];
  /** How a web page spells each name. */
  readonly links?: ReadonlyMap<string, string>;
}

/** http, https and ftp: a file, or the files of one listing. */
export const download: SourceType = {
  async fetch({ location, address, pin, most }, into, network) {
    const session = { location, into, cookies: new CookieJar(), network, most };
    if (pin?.kind === 'listing') {
      // The files of a pinned listing may outlive the page that listed them.
      const listing = await listingAt(address, session).catch((error: unknown) => {
        if (error instanceof BuildError) return undefined;
        throw error;
      });
      const pinned = { folder: address, ...listing, names: Object.keys(pin.files) };
      return { pin: await fetchListed(pinned, pin.files, session), floats: true };
    }
    const pinned = pin?.kind === 'file' ? pin : undefined;
    const expected = { ...digestsOf(location), sha256: location.definition.sha256 ?? pinned?.sha256 };
    const name = (arrived: Downloaded): string =>
      pinned?.name ?? chooseName([location.addresses[0].url, address.url], arrived.suggestedName, arrived.finalUrl);
    const arrival = await get(address, name, expected, session);
    const listing = listingIn(arrival, address);
    if (listing) {
      if (algorithmsIn(expected).length > 0) throw severalFiles(address.shown, expected);
      rmSync(arrival.file, { force: true });
      return { pin: await fetchListed(listing, {}, session), floats: true };
    }
    const sha256 = await accept(arrival, address, expected, session);
    return { pin: { kind: 'file', name: arrival.name, sha256 }, floats: !isPinnedByDigest(location) };
  },
};

async function protocolOf(url: string): Promise<Protocol> {
  return /^ftp:/i.test(url) ? (await import('./ftp.js')).ftp : (await import('../http/client.js')).http;
}

async function get(
  { url, shown }: Address,
  nameOf: (arrived: Downloaded) => string,
  expected: Digests,
  { location, into, cookies, network, most }: Session,
): Promise<Arrival> {
  const file = join(into, `.${uniqueName()}.partial`);
  const isChecked = algorithmsIn(expected).length > 0;
  try {
    const arrived = await (
      await protocolOf(url)
    )(
      { url, shown, file, isChecked, cookies, most, headersFor: (to) => (location ? headersFor(location, to) : []) },
      network,
    );
    const name = nameOf(arrived);
    if (arrived.encoding) await undoEncoding(file, name, arrived.encoding, expected, location?.maxSize);
    return { ...arrived, file, name };
  } catch (error) {
    for (const part of [file, `${file}.decoded`]) rmSync(part, { force: true });
    throw error;
  }
}

function listingIn({ listing, file, finalUrl, isHtml }: Arrival, address: Address): Listing | undefined {
  if (listing) return { folder: address, names: listing.filter(isFileName) };
  if (
    hasArchiveName(nameInUrl(address.url)) ||
    !(isHtml || isWebPage(headOf(file))) ||
    statSync(file).size > LONGEST_PAGE
  )
    return undefined;
  const page = readFileSync(file, 'latin1');
  const [asked, answered] = [new URL(splitLogin(address.url).url), new URL(finalUrl)];
  const isSameFolder = answered.pathname === asFolder(asked.pathname);
  const links = filesLinkedFrom(page, finalUrl);
  const names = [...links.keys()];
  // Unless it says otherwise, a page at another path, behind a query or with links to pages alone is a login or an error.
  const isListing = saysItIsAListing(page)
    ? isSameFolder || !isPageName(asked.pathname)
    : isSameFolder && asked.search === '' && !names.every(isPageName);
  if (!isListing) return undefined;
  checkListing(names, address.shown);
  return {
    folder: isSameFolder && answered.origin === asked.origin ? address : { url: finalUrl, shown: address.shown },
    names,
    links,
  };
}

async function listingAt(address: Address, session: Session): Promise<Listing | undefined> {
  const arrival = await get(address, () => 'listing', {}, session);
  try {
    return listingIn(arrival, address);
  } finally {
    rmSync(arrival.file, { force: true });
  }
}

/**
 * The names in the listing at an address, if it is one. `scratch` is a folder to download into, and `location` gives
 * the headers.
 */
export async function listAt(
  address: Address,
  scratch: string,
  network: Network,
  location?: Location,
): Promise<readonly string[] | undefined> {
  return (await listingAt(address, { location, into: scratch, cookies: new CookieJar(), network }))?.names;
}

async function fetchListed(
  { folder, names, links }: Listing,
  pinned: Readonly<Record<string, string>>,
  session: Session & { readonly location: Location },
): Promise<Pin> {
  const files = await mapLimited(names, LISTING_CONNECTIONS, async (name) => {
    const address = { url: childUrl(folder.url, name, links?.get(name)), shown: childUrl(folder.shown, name) };
    const sha256 = Object.hasOwn(pinned, name) ? pinned[name] : undefined;
    const arrival = await get(address, () => name, { sha256 }, session);
    // Some servers link to a sub-folder without the slash.
    if (
      !sha256 &&
      (arrival.listing ||
        (arrival.isHtml && new URL(arrival.finalUrl).pathname.endsWith(`${new URL(address.url).pathname}/`)))
    ) {
      rmSync(arrival.file, { force: true });
      return [];
    }
    return [[name, await accept(arrival, address, { sha256 }, session)] as const];
  });
  if (files.flat().length === 0)
    throw new BuildError('not-found', `${folder.shown} lists no files`, {
      hint: 'sub-folders are not followed: name the folder that holds the files',
    });
  return { kind: 'listing', files: sortedRecord(files.flat()) };
}

/** Checks a download and gives it its name. Returns its digest. */
async function accept(
  arrival: Arrival,
  { shown }: Address,
  expected: Digests,
  { location, into, network }: Session & { readonly location: Location },
): Promise<string> {
  const { file, name, modified, listing } = arrival;
  if (listing) throw severalFiles(shown, expected);
  const digest = await hashFile(file);
  const mismatch = await mismatchOf(file, expected, digest);
  if (mismatch || algorithmsIn(expected).length === 0) refuseStandIn(network.job, arrival, shown, location);
  if (mismatch) throw mismatchError(shown, mismatch, digestsOf(location));
  if (modified) utimesSync(file, modified, modified);
  renameSync(file, onDisk(join(into, name)));
  return digest;
}
