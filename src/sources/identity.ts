import { wasAskedWithoutDigest } from '../compat/url-digest.js';
import type { Definition, Location } from '../config/model.js';
import { hideInUrls, withoutUserInfo } from '../events/secrets.js';
import { digestOf } from '../system/hash.js';
import { splitLogin } from './download/credentials.js';
import { checkoutExcludes } from './excluded.js';
import { isLocal } from './fetch.js';
import { wantedPlatforms } from './oci/platform.js';

// A definition shows `***` for a variable that is named like a credential, but `$projectKey` may choose a repository.
// So what is hidden is compared too, through a salted digest.

export function saltedDigest(secret: unknown, salt = newSalt()): string {
  return `${salt}:${digestOf([salt, secret])}`;
}

const newSalt = (): string => process.getBuiltinModule('node:crypto').randomBytes(16).toString('hex');

export function isDigestOf(secret: unknown, digest: string | undefined): boolean {
  if (secret === undefined || typeof digest !== 'string') return secret === digest;
  return saltedDigest(secret, digest.split(':')[0]) === digest;
}

/** The `<url>` without its login and tokens, if a part of its host or path is hidden. */
export function hiddenPlaceOf({ addresses: [{ url, written = url, shown }] }: Location): string | undefined {
  return hideInUrls(written) === shown ? undefined : hideInUrls(written);
}

/**
 * What a server is told that could choose the content, and that the definition does not show. A password only admits
 * its user, and a repository is the same for every user. Nothing counts if the config gives the content's digest.
 */
function hiddenRequestOf(location: Location): { url?: string; user?: string; headers?: unknown } {
  const { definition, addresses, headers } = location;
  if (location.bundled || isLocal(location) || (definition.sha256 ?? definition.sha512)) return {};
  const [{ url, written = url, shown }] = addresses;
  const isRepository = ['git', 'svn', 'oci'].includes(definition.type);
  return {
    url: withoutUserInfo(written) === shown ? undefined : withoutUserInfo(written),
    user: isRepository ? undefined : splitLogin(url).login?.user,
    headers: headers.length > 0 ? headers.map(({ name, value }) => [name.toLowerCase(), value]) : undefined,
  };
}

/** How a pristine copy was asked for, beyond its definition. A change brings a new retrieval, and keeps a locked pin. */
export interface Asked {
  readonly requestDigest?: string;
  readonly depth?: number;
  readonly excludes?: readonly string[];
  /** The platform of the machine that asked for an image. */
  readonly machine?: string;
}

const machineFor = ({ definition }: Location): string | undefined =>
  definition.type === 'oci' ? wantedPlatforms()[0] : undefined;

export function askedOf(location: Location): Asked {
  const request = hiddenRequestOf(location);
  const excludes = checkoutExcludes(location).sort();
  return {
    requestDigest: Object.values(request).some((part) => part !== undefined) ? saltedDigest(request) : undefined,
    depth: location.depth,
    machine: machineFor(location),
    excludes: excludes.length > 0 ? excludes : undefined,
  };
}

export function wasAskedAs(location: Location, stored: Asked & { readonly definition: Definition }): boolean {
  if (location.bundled) return true;
  if (stored.depth !== location.depth || stored.machine !== machineFor(location)) return false;
  if ((stored.excludes ?? []).join('\0') !== checkoutExcludes(location).sort().join('\0')) return false;
  const request = hiddenRequestOf(location);
  return stored.requestDigest === undefined
    ? wasAskedWithoutDigest(location, request, stored.definition)
    : isDigestOf(request, stored.requestDigest);
}
