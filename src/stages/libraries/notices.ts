import { posix } from 'node:path';
import type { Source } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { count, listOf } from '../../events/wording.js';
import { currentLibraries } from '../../inputs/libraries.js';
import { isAnyLicenseName } from '../../records/licenses.js';
import { membersOf } from '../../sources/prefetch/members.js';
import { sha256 } from '../../system/hash.js';
import { byName } from '../../system/paths.js';
import { onDisk } from '../../system/tree.js';
import type { Project } from '../../workspace/project.js';
import { checkedLibraryFiles } from './stored.js';

const RULE = '-'.repeat(78);
const CODE = /\.(class|[cm]?[jt]sx?|json|map|rs|go|pyc?|java|[ch](pp)?|sh|ya?ml|toml|png|svg)$/i;

/** At any depth, since a library may hold others. */
function isLicenseText(path: string): boolean {
  const name = posix.basename(path);
  const isNamed = isAnyLicenseName(name) || /^licen[cs]e[-_.]/i.test(name);
  return (
    !CODE.test(name) && (isNamed || /(^|\/)(LICENSES|\.?[^/]*dist-info\/licenses|META-INF\/licenses)\//.test(path))
  );
}

/** The licence texts inside a source's libraries. `given` says, by digest, under which library a text has been given. */
export async function noticesOfLibraries(
  job: Job,
  project: Project,
  source: Source,
  given: Map<string, string>,
): Promise<Buffer> {
  const parts: (string | Buffer)[] = [];
  const lacking: string[] = [];
  const heading = (title: string, licenses: readonly string[] = ['not stated']): string =>
    `\n${RULE}\n${title}, a library of ${source.name}\nLicence: ${licenses.join('; ')}\n${RULE}\n`;
  const files = (await checkedLibraryFiles(project, source)).filter(({ purl }) => purl);
  const titleOf = ({ name, version, type }: (typeof files)[number]): string => `${name} ${version} (${type})`;
  // A Python package has a file for each platform, and a Maven one for each classifier.
  const libraries = new Map<string, typeof files>();
  for (const each of files) libraries.set(titleOf(each), [...(libraries.get(titleOf(each)) ?? []), each]);
  for (const [title, own] of libraries) {
    parts.push(heading(title, own.find(({ licenses }) => licenses)?.licenses));
    const seen = new Set<string>();
    for (const { file } of own)
      for (const [path, bytes] of await textsIn(job, file)) {
        const digest = sha256(bytes);
        if (seen.has(digest)) continue;
        seen.add(digest);
        parts.push(onDisk(`\n--- ${path} ---\n\n`));
        if (given.has(digest)) parts.push(`The same text as under ${given.get(digest)}.\n`);
        else parts.push(bytes, bytes.at(-1) === 0x0a ? '' : '\n');
        if (!given.has(digest)) given.set(digest, title);
      }
    if (seen.size === 0) parts.push('\nThe library holds no licence text.\n');
    if (seen.size === 0) lacking.push(title.replace(/ \(\w+\)$/, ''));
  }
  for (const { name, version, type, licenses, bundledIn } of currentLibraries(project, source)!.bundled)
    parts.push(
      heading(`${name} ${version} (${type})`, licenses),
      `\nIt comes inside ${bundledIn}, whose texts include its own.\n`,
    );
  if (lacking.length > 0)
    job.warn({
      code: 'no-license-text',
      message: `the notices hold no text for ${count(lacking.length, 'library', 'libraries')} of ${source.name}: ${listOf(lacking, 5)}`,
      at: source.prefetches[0]!.at,
      hint: 'for one that you ship, add its text to the source with a patch, and name that in <licenseFile>',
    });
  return Buffer.concat(parts.map((part) => Buffer.from(part)));
}

/** Maven also fetches files that are no archives, such as a compiler's executable. */
async function textsIn(job: Job, file: string): Promise<[string, Buffer][]> {
  try {
    return [...(await membersOf(job, file, isLicenseText))].sort(([a], [b]) => byName(a, b));
  } catch (error) {
    if (error instanceof BuildError) return [];
    throw error;
  }
}
