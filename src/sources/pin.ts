import { count } from '../events/wording.js';
import { digestOf } from '../system/hash.js';
import { byName } from '../system/paths.js';
import { isRecord } from '../system/stored.js';
import type { Pin } from './source-type.js';

export function sortedRecord<T>(entries: Iterable<readonly [string, T]>): Record<string, T> {
  return Object.fromEntries([...entries].sort(([a], [b]) => byName(a, b)));
}

/** The UUID only guards a fetch. Without it, a release has the same manifest and cache key under an old lock and a new. */
export function withoutUuid(pin: Pin): Pin {
  return pin.kind === 'svn'
    ? { kind: 'svn', revision: pin.revision, ...(pin.externals && { externals: pin.externals }) }
    : pin;
}

export const uuidOf = (pin: Pin): string | undefined => (pin.kind === 'svn' ? pin.uuid : undefined);

export function isSamePin(a: Pin, b: Pin): boolean {
  return pinDigest(a) === pinDigest(b) && (uuidOf(a) ?? uuidOf(b)) === (uuidOf(b) ?? uuidOf(a));
}

/** The same for the same pin, whatever the order of its keys. */
export function pinDigest(pin: Pin): string {
  const sorted = (value: unknown): unknown =>
    isRecord(value) ? sortedRecord(Object.entries(value).map(([key, each]) => [key, sorted(each)])) : value;
  return digestOf(sorted(withoutUuid(pin)));
}

/** Short, for people. */
export function pinText(pin: Pin): string {
  if (pin.kind === 'git') return pin.commit.slice(0, 12);
  if (pin.kind === 'listing') return `${count(Object.keys(pin.files).length, 'file')} (${pinDigest(pin).slice(0, 8)})`;
  if (pin.kind !== 'svn') return `sha256 ${pin.sha256.slice(0, 12)}`;
  const others = Object.entries(pin.externals ?? {}).filter(([, revision]) => revision !== pin.revision);
  return `r${pin.revision}${others.map(([path, revision]) => `, ${path} r${revision}`).join('')}`;
}

export const isFileName = (name: unknown): boolean => typeof name === 'string' && !/^\.{0,2}$|[/\0]/.test(name);
const isSha256 = (value: unknown): boolean => typeof value === 'string' && /^[\da-f]{64}$/.test(value);

/** A stored pin becomes arguments and file names, so its shape is checked. */
export function isPin(pin: unknown): pin is Pin {
  if (!isRecord(pin)) return false;
  if (pin.kind === 'git') return typeof pin.commit === 'string' && /^([\da-f]{40}|[\da-f]{64})$/.test(pin.commit);
  if (pin.kind === 'listing')
    return (
      isRecord(pin.files) && Object.entries(pin.files).every(([name, digest]) => isFileName(name) && isSha256(digest))
    );
  if (pin.kind === 'svn')
    return (
      ['string', 'undefined'].includes(typeof pin.uuid) &&
      [pin.revision, ...Object.values(isRecord(pin.externals) ? pin.externals : {})].every(
        (revision) => Number.isInteger(revision) && Number(revision) >= 0,
      )
    );
  return (
    isSha256(pin.sha256) &&
    (pin.kind === 'folder' || pin.kind === 'oci' || (pin.kind === 'file' && isFileName(pin.name)))
  );
}
