// Release 0.1 stored the plain sha256 of a URL of which a part is hidden, and nothing of a login or a header.
import type { Definition, Location } from '../config/model.js';
import { withoutUserInfo } from '../events/secrets.js';
import { sha256 } from '../system/hash.js';

/** Whether a stored definition with such a digest is of this location. Nothing if it has none. */
export function matchesUrlDigest({ addresses: [{ url }] }: Location, definition: Definition): boolean | undefined {
  const digest = urlDigestIn(definition);
  return digest === undefined ? undefined : digest === sha256(withoutUserInfo(url));
}

export const urlDigestIn = (definition: Definition): string | undefined =>
  (definition as { urlDigest?: string }).urlDigest;

/** For a copy whose state has no digest of its request. `hidden` is what today's request hides. */
export function wasAskedWithoutDigest(
  location: Location,
  hidden: { readonly url?: string; readonly headers?: unknown },
  stored: Definition,
): boolean {
  return !hidden.headers && (hidden.url === undefined || matchesUrlDigest(location, stored) === true);
}
