import { readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Address, Location } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import { isFile } from '../../system/files.js';
import { download } from '../download/source.js';
import { headersFor } from '../download/protocol.js';
import { needsNetwork, OFFLINE_HINT, type Network } from '../source-type.js';
import { carried, type Carried, type Evidence } from './proof.js';

const LARGEST = 16 << 20;

const folderOf = (url: string): string => url.replace(/[?#].*/, '').replace(/[^/]*$/, '');

/** A file that lies beside the `<url>` may also lie beside each mirror. The key decides, so any place will do. */
function placesFor(address: Address, [own, ...mirrors]: Location['addresses']): Address[] {
  if (!needsNetwork(address) || folderOf(address.shown) !== folderOf(own.shown)) return [address];
  const name = address.url.replace(/[?#].*/, '').slice(folderOf(address.url).length);
  const shown = address.shown.replace(/[?#].*/, '').slice(folderOf(address.shown).length);
  return [address, ...mirrors.map((each) => ({ url: folderOf(each.url) + name, shown: folderOf(each.shown) + shown }))];
}

async function fileAt(address: Address, location: Location, into: string, network: Network): Promise<string> {
  if (!needsNetwork(address)) {
    if (isFile(address.url)) return address.url;
    throw new BuildError('not-found', `${address.shown} is not a file`);
  }
  if (network.offline)
    throw new BuildError('offline', `it has to be fetched from ${address.shown}`, { hint: OFFLINE_HINT });
  const { kind, name, at, urlAt, rules } = location;
  const small: Location = {
    ...{ kind, name, at, urlAt, rules, excludes: [], maxSize: LARGEST },
    definition: { type: 'file', url: address.shown },
    addresses: [address],
    headers: headersFor(location, address.url),
  };
  const { pin } = await download.fetch({ location: small, address, workspace: into, most: LARGEST }, into, network);
  if (pin.kind === 'file') return join(into, pin.name);
  throw new BuildError('not-found', `${address.shown} is a folder`);
}

export async function fetchEvidence(location: Location, scratch: () => string, network: Network): Promise<Evidence> {
  const get = async (what: 'signature' | 'checksums'): Promise<Carried | undefined> => {
    const address = location.signing![what];
    let failure: BuildError | undefined;
    for (const place of address ? placesFor(address, location.addresses) : []) {
      try {
        const file = await fileAt(place, location, scratch(), network);
        if (statSync(file).size <= LARGEST) return carried(basename(file), readFileSync(file));
        throw new BuildError('limit', `${place.shown} is larger than 16 MiB`, {
          hint: `check that <${what}> does not name the download itself`,
        });
      } catch (error) {
        if (!(error instanceof BuildError)) throw error;
        failure ??= error;
      }
    }
    if (!failure) return undefined;
    const { hint, detail } = failure.problems[0]!;
    const message = `the <${what}> of ${location.name} could not be had: ${failure.message}`;
    throw new BuildError('signature-missing', message, { hint, detail });
  };
  return { signature: await get('signature'), checksums: await get('checksums') };
}
