import { readFileSync, renameSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { hasArchiveName, headOf, isWebPage, nameSaysNothing } from '../archive/detect.js';
import type { Address } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { uniqueName } from '../system/files.js';
import { hashFile } from '../system/hash.js';
import { mapLimited } from '../system/limit.js';
import { splitLogin } from './credentials.js';
import { undoEncoding } from './encoding.js';
import { chooseName, nameInUrl } from './file-name.js';
import { asFolder, childUrl, filesLinkedFrom, isPageName, saysItIsAListing } from './listing.js';
import { isFileName, notOneFile, sortedRecord, wrongDigest } from './pin.js';
import { checkListing, type Downloaded, type Protocol } from './protocol.js';
import type { Network, Pin, Request, SourceType } from './source-type.js';

const LISTING_CONNECTIONS = 2;
const LONGEST_PAGE = 32 << 20;

interface Arrival extends Downloaded {
  readonly file: string;
  readonly name: string;
}

/** http, https and ftp: a file, or the files of one listing. */
export const download: SourceType = {
  async fetch(request, into, network) {
    const { location, address, pin } = request;
    const configured = location.definition.sha256;
    if (pin?.kind === 'listing') {
      const folder = await folderOf(address, into, network);
      return { pin: await fetchListed(request, folder, Object.keys(pin.files), into, network), floats: true };
    }
    const pinned = pin?.kind === 'file' ? pin : undefined;
    const expected = configured ?? pinned?.sha256;
    const name = (arrived: Downloaded): string =>
      pinned?.name ?? chooseName([location.addresses[0].url, address.url], arrived.suggestedName, arrived.finalUrl);
    const arrival = await get(address, into, name, expected, location.maxSize, network);
    const listed = listingIn(arrival, address);
    if (listed) {
      if (expected) throw notOneFile(address.shown);
      rmSync(arrival.file, { force: true });
      return { pin: await fetchListed(request, listed.folder, listed.names, into, network), floats: true };
    }
    const sha256 = await accept(arrival, address, into, expected, configured ? 'config' : 'lock');
    return { pin: { kind: 'file', name: arrival.name, sha256 }, floats: configured === undefined };
  },
};

async function protocolOf(url: string): Promise<Protocol> {
  return /^ftp:/i.test(url) ? (await import('./ftp.js')).ftp : (await import('./http.js')).http;
}

async function get(
  { url, shown }: Address,
  folder: string,
  nameOf: (arrived: Downloaded) => string,
  expected: string | undefined,
  maxSize: number | undefined,
  network: Network,
): Promise<Arrival> {
  const file = join(folder, `.${uniqueName()}.partial`);
  try {
    const arrived = await (await protocolOf(url))({ url, shown, file, isChecked: expected !== undefined }, network);
    const name = nameOf(arrived);
    if (arrived.encoding) await undoEncoding(file, name, arrived.encoding, expected, maxSize);
    return { ...arrived, file, name };
  } catch (error) {
    for (const part of [file, `${file}.decoded`]) rmSync(part, { force: true });
    throw error;
  }
}

function listingIn(
  { listing, file, finalUrl, isHtml }: Arrival,
  address: Address,
): { folder: Address; names: readonly string[] } | undefined {
  if (listing) return { folder: address, names: listing.filter(isFileName) };
  if (
    hasArchiveName(nameInUrl(address.url)) ||
    !(isHtml || isWebPage(headOf(file))) ||
    statSync(file).size > LONGEST_PAGE
  )
    return undefined;
  const page = readFileSync(file, 'utf8');
  const [asked, answered] = [new URL(splitLogin(address.url).url), new URL(finalUrl)];
  const isSameFolder = answered.pathname === asFolder(asked.pathname);
  const names = filesLinkedFrom(page, finalUrl);
  // Unless it says otherwise, a page at another path, behind a query or with links to pages alone is a login or an error.
  const isListing = saysItIsAListing(page)
    ? isSameFolder || !isPageName(asked.pathname)
    : isSameFolder && asked.search === '' && !names.every(isPageName);
  if (!isListing) return undefined;
  checkListing(names, address.shown);
  return {
    folder: isSameFolder && answered.origin === asked.origin ? address : { url: finalUrl, shown: address.shown },
    names,
  };
}

/** Where the files of a pinned listing are: a redirect may lead elsewhere. They may outlive the page that listed them. */
async function folderOf(address: Address, scratch: string, network: Network): Promise<Address> {
  try {
    const arrival = await get(address, scratch, () => 'listing', undefined, undefined, network);
    try {
      return listingIn(arrival, address)?.folder ?? address;
    } finally {
      rmSync(arrival.file, { force: true });
    }
  } catch (error) {
    if (error instanceof BuildError) return address;
    throw error;
  }
}

/** The names in the listing at an address, if it is one. `scratch` is a folder to download into. */
export async function listAt(
  address: Address,
  scratch: string,
  network: Network,
): Promise<readonly string[] | undefined> {
  return listingIn(await get(address, scratch, () => 'listing', undefined, undefined, network), address)?.names;
}

async function fetchListed(
  { location, pin }: Request,
  folder: Address,
  names: readonly string[],
  into: string,
  network: Network,
): Promise<Pin> {
  const files = await mapLimited(names, LISTING_CONNECTIONS, async (name) => {
    const address = { url: childUrl(folder.url, name), shown: childUrl(folder.shown, name) };
    const expected = pin?.kind === 'listing' ? pin.files[name] : undefined;
    const arrival = await get(address, into, () => name, expected, location.maxSize, network);
    // Some servers link to a sub-folder without the slash.
    if (
      !expected &&
      (arrival.listing ||
        (arrival.isHtml && new URL(arrival.finalUrl).pathname.endsWith(`${new URL(address.url).pathname}/`)))
    ) {
      rmSync(arrival.file, { force: true });
      return [];
    }
    return [[name, await accept(arrival, address, into, expected, 'lock')] as const];
  });
  if (files.flat().length === 0)
    throw new BuildError('not-found', `${folder.shown} lists no files`, {
      hint: 'sub-folders are not followed: name the folder that holds the files',
    });
  return { kind: 'listing', files: sortedRecord(files.flat()) };
}

/** Checks a download and gives it its name. Returns its digest. */
async function accept(
  { file, name, modified, isHtml, listing, finalUrl }: Arrival,
  { shown }: Address,
  into: string,
  expected: string | undefined,
  from: 'config' | 'lock',
): Promise<string> {
  if (listing) throw notOneFile(shown);
  const digest = await hashFile(file);
  const head = headOf(file);
  const isPage = isWebPage(head) || (isHtml && /^\s*</.test(head.toString()));
  const cannotBePage =
    hasArchiveName(name) ||
    nameSaysNothing(name) ||
    /\.(gz|bz2|xz|zst|jar|war|whl|diff|patch|deb|rpm)$/i.test(name) ||
    (new URL(finalUrl).pathname.endsWith('/') && !isPageName(name));
  if (digest !== expected && isPage && cannotBePage) {
    throw new BuildError('web-page', `${shown} gives a web page, not the file`, {
      hint: 'it may be a login or download page: use the direct link to the file',
    });
  }
  if (expected && digest !== expected) throw wrongDigest(shown, expected, digest, from);
  if (modified) utimesSync(file, modified, modified);
  renameSync(file, join(into, name));
  return digest;
}
