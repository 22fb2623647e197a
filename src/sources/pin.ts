import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import type { Location } from '../config/model.js';
import { BuildError } from '../events/error.js';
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
  return isSha256(pin.sha256) && (pin.kind === 'folder' || (pin.kind === 'file' && isFileName(pin.name)));
}

export function wrongDigest(name: string, expected: string, actual: string, from: 'config' | 'lock'): BuildError {
  return new BuildError(
    'wrong-digest',
    `${name} does not have the sha256 that the ${from === 'lock' ? 'lock file holds' : 'config gives'}`,
    {
      detail: `expected ${expected}\nactual   ${actual}`,
      hint: `find out why it changed; if the change is right, ${from === 'lock' ? 'run `buildcreator update`' : 'correct <sha256>'}`,
    },
  );
}

export function notOneFile(shown: string): BuildError {
  return new BuildError('wrong-digest', `<sha256> checks one file, but ${shown} holds several`, {
    hint: 'name the file itself, or remove <sha256> and pin with `buildcreator lock`',
  });
}

/** Checks a retrieved copy against the `<sha512>`, `<sha1>` and `<md5>` of the config. */
export async function digestFailure(
  { digests = {}, definition }: Location,
  pin: Pin,
  folder: string,
): Promise<BuildError | undefined> {
  for (const [algorithm, expected] of Object.entries(digests) as [string, string | undefined][]) {
    if (expected === undefined) continue;
    if (pin.kind !== 'file')
      return new BuildError('wrong-digest', `<${algorithm}> checks one file, but ${definition.url} holds several`, {
        hint: `name the file itself, or remove <${algorithm}>`,
      });
    const hash = process.getBuiltinModule('node:crypto').createHash(algorithm);
    for await (const chunk of createReadStream(join(folder, pin.name))) hash.update(chunk as Buffer);
    const actual = hash.digest('hex');
    if (actual !== expected)
      return new BuildError('wrong-digest', `${definition.url} does not have the ${algorithm} that the config gives`, {
        detail: `expected ${expected}\nactual   ${actual}`,
        hint: `find out why it changed; if the change is right, correct <${algorithm}>`,
      });
  }
  return undefined;
}
