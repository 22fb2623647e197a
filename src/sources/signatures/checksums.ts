import { posix } from 'node:path';
import { BuildError } from '../../events/error.js';
import { savedLines } from '../../system/utf16.js';
import { mismatchOf } from '../digests.js';

/** As `sha256sum` writes a line, then as `sha256sum --tag` and OpenSSL do. */
const PLAIN = /^(?<digest>[\da-f]{32,})(?:[ \t]+\*?(?<name>.+))?$/i;
const TAGGED = /^(?<kind>[\w-]+) ?\((?<name>.+)\) ?= ?(?<digest>[\da-f]{32,})$/i;

const ALGORITHMS: Readonly<Record<number, 'sha256' | 'sha512'>> = { 64: 'sha256', 128: 'sha512' };

/** The digests that a list gives for a file. A list of one line need not name it. */
function digestsIn(list: readonly string[], name: string): string[] {
  const lines = list.flatMap((line) => line.trim() || []);
  const entries = lines.flatMap((line) => {
    const { kind = 'SHA256', name: path, digest } = (PLAIN.exec(line) ?? TAGGED.exec(line))?.groups ?? {};
    const isUsable = digest && ALGORITHMS[digest.length] && /^SHA(2?-)?(256|512)$/i.test(kind);
    const listed = path ?? (lines.length === 1 ? name : undefined);
    return isUsable && listed ? { path: posix.normalize(listed), digest: digest.toLowerCase() } : [];
  });
  const exact = entries.filter(({ path }) => path === name);
  const found = exact.length > 0 ? exact : entries.filter(({ path }) => posix.basename(path) === name);
  return [...new Set(found.map(({ digest }) => digest))];
}

/** Every line that names the file must hold. */
export async function checkListed(
  file: string,
  name: string,
  sha256: string,
  list: Buffer,
  shown: string,
): Promise<void> {
  const lines = savedLines(list);
  const digests = digestsIn(lines ?? list.toString().split('\n'), name);
  if (!lines && digests.length === 0)
    throw new BuildError('signature-missing', `${shown} is not text in UTF-8 or UTF-16`, {
      hint: 'check that <checksums> names the list itself',
    });
  if (digests.length === 0)
    throw new BuildError('signature-missing', `the signed text of ${shown} gives no sha256 or sha512 for ${name}`, {
      hint: 'check that it is the list of this version; md5 and sha1 prove nothing',
    });
  for (const digest of digests) {
    const mismatch = await mismatchOf(file, { [ALGORITHMS[digest.length]!]: digest }, sha256);
    if (mismatch)
      throw new BuildError('signature-bad', `${name} does not have the ${mismatch.algorithm} that ${shown} gives`, {
        detail: `expected ${mismatch.expected}\nactual   ${mismatch.actual}`,
        hint: digests.length > 1 ? 'the list names the file more than once' : 'it is not what upstream signed',
      });
  }
}
