import { createHash } from 'node:crypto';
import { BuildError } from '../../events/error.js';
import { hashFile, sha256 } from '../../system/hash.js';
import type { LibraryFile } from './ecosystem.js';

export interface Measured {
  readonly sha256: string;
  /** The first of its digests that the file does not have. */
  readonly mismatch?: { readonly expected: string; readonly actual: string };
}

const algorithmOf = (digest: string): string => digest.slice(0, digest.indexOf(':'));

/** Two files can be made to share a sha1. */
export const isWeak = ({ digests }: LibraryFile): boolean => digests.every((each) => algorithmOf(each) === 'sha1');

export async function measure(file: string, { digests, path }: LibraryFile): Promise<Measured> {
  const others = [...new Set(digests.map(algorithmOf))].filter((each) => each !== 'sha256' && each !== 'h1');
  const hashes = others.map((algorithm) => createHash(algorithm));
  const own = await hashFile(file, (data) => hashes.forEach((hash) => hash.update(data)));
  const actuals = new Map([['sha256', own], ...others.map((name, at) => [name, hashes[at]!.digest('hex')] as const)]);
  if (digests.some((each) => algorithmOf(each) === 'h1'))
    actuals.set('h1', path.endsWith('.mod') ? h1Of([['go.mod', own]]) : await h1OfZip(file));
  const mismatch = digests
    .map((expected) => ({ expected, actual: `${algorithmOf(expected)}:${actuals.get(algorithmOf(expected))}` }))
    .find(({ expected, actual }) => expected !== actual);
  return { sha256: own, mismatch };
}

/** go's digest is of the names and contents, so a zip that a proxy has packed anew keeps it. */
function h1Of(members: readonly (readonly [name: string, sha256: string])[]): string {
  const sorted = members.toSorted(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  const lines = sorted.map(([name, digest]) => `${digest}  ${name}\n`);
  return Buffer.from(sha256(lines.join('')), 'hex').toString('base64');
}

async function h1OfZip(file: string): Promise<string> {
  const members: [string, string][] = [];
  try {
    for await (const entry of (await import('../../archive/zip-entries.js')).zipEntries(file, file)) {
      const hash = createHash('sha256');
      for await (const chunk of entry.content()) hash.update(chunk);
      members.push([entry.path, hash.digest('hex')]);
    }
  } catch (error) {
    if (error instanceof BuildError) return 'none, since it is not a sound zip';
    throw error;
  }
  return h1Of(members);
}
