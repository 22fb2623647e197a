import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { imageNameOf } from '../config/image-name.js';
import type { Location } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { hashFile } from '../system/hash.js';
import { onDisk } from '../system/tree.js';
import type { Pin } from './source-type.js';

export const ALGORITHMS = ['sha256', 'sha512', 'sha1', 'md5'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];
export type Digests = Readonly<Partial<Record<Algorithm, string>>>;

export const digestsOf = ({ definition, digests }: Location): Digests => ({ ...digests, sha256: definition.sha256 });

export const algorithmsIn = (digests: Digests): Algorithm[] => ALGORITHMS.filter((each) => digests[each]);

/** Two files can be made to share a sha1 or an md5, so those check a download and do not pin it. */
export const isPinnedByDigest = ({ definition, addresses }: Location): boolean =>
  (definition.type === 'oci' ? imageNameOf(addresses[0].url).sha256 : (definition.sha256 ?? definition.sha512)) !==
  undefined;

export async function digestOfFile(file: string, algorithm: Algorithm): Promise<string> {
  if (algorithm === 'sha256') return hashFile(onDisk(file));
  const hash = process.getBuiltinModule('node:crypto').createHash(algorithm);
  for await (const chunk of createReadStream(onDisk(file), { highWaterMark: 1 << 20 })) hash.update(chunk as Buffer);
  return hash.digest('hex');
}

export interface Mismatch {
  readonly algorithm: Algorithm;
  readonly expected: string;
  readonly actual: string;
}

/** The first digest that the file does not have. Give its `sha256` if that is known, to save reading it again. */
export async function mismatchOf(file: string, digests: Digests, sha256?: string): Promise<Mismatch | undefined> {
  for (const algorithm of algorithmsIn(digests)) {
    const actual = (algorithm === 'sha256' && sha256) || (await digestOfFile(file, algorithm));
    if (actual !== digests[algorithm]) return { algorithm, expected: digests[algorithm]!, actual };
  }
  return undefined;
}

/** `configured` tells the config's sha256 from the lock file's. */
export function mismatchError(
  shown: string,
  { algorithm, expected, actual }: Mismatch,
  configured: Digests,
): BuildError {
  const [from, cure] = configured[algorithm]
    ? ['config gives', `correct <${algorithm}>`]
    : ['lock file holds', 'run `buildcreator update`'];
  return new BuildError('wrong-digest', `${shown} does not have the ${algorithm} that the ${from}`, {
    detail: `expected ${expected}\nactual   ${actual}`,
    hint: `find out why it changed; if the change is right, ${cure}`,
  });
}

export function severalFiles(shown: string, digests: Digests): BuildError {
  const element = `<${algorithmsIn(digests)[0] ?? 'sha256'}>`;
  return new BuildError('wrong-digest', `${element} checks one file, but ${shown} holds several`, {
    hint: `name the file itself, or remove ${element} and pin with \`buildcreator lock\``,
  });
}

/** Checks a retrieved copy in `folder` against every digest that the config gives. */
export async function digestFailure(
  location: Location,
  pin: Pin,
  folder: string,
  shown = location.definition.url,
): Promise<BuildError | undefined> {
  const digests = digestsOf(location);
  if (algorithmsIn(digests).length === 0) return undefined;
  if (pin.kind !== 'file') return severalFiles(shown, digests);
  const mismatch = await mismatchOf(join(folder, pin.name), digests, pin.sha256);
  return mismatch && mismatchError(shown, mismatch, digests);
}
