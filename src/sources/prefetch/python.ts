import { join } from 'node:path';
import { purlText } from '../../config/purl.js';
import { BuildError } from '../../events/error.js';
import { hideInUrls, percentDecoded } from '../../events/secrets.js';
import { listOf } from '../../events/wording.js';
import { copyAll } from './copy.js';
import {
  asFolderUrl,
  refuseSecondRegistry,
  unreadable,
  unsupported,
  type Ecosystem,
  type LockFile,
  type Row,
  type Way,
} from './ecosystem.js';
import { textIn } from './members.js';
import { tableIn, tablesIn, tomlOf, type Table } from './toml.js';

const ALGORITHMS = ['sha256', 'sha384', 'sha512'];
const AS_SOURCE = 'make it a <source>, install it from there, and patch it out of the lock file';

const textOf = (value: unknown): string => (typeof value === 'string' ? value : '');
const normalised = (name: string): string => name.toLowerCase().replace(/[-_.]+/g, '-');
const fileNameIn = (url: string): string => percentDecoded(url.replace(/[?#].*/, '').replace(/.*\//, ''));

export const python: Ecosystem = {
  lockFiles: ['pylock.toml'],
  locksWith: 'pip lock',

  read(lock) {
    const { 'lock-version': format, packages: listed } = tomlOf(lock);
    if (typeof format !== 'string') return unreadable(lock, 'it has no lock-version');
    if (!/^1\.\d+$/.test(format))
      unsupported(lock, `is of version ${format}, and this buildcreator reads 1.0`, 'upgrade buildcreator');
    if (listed === undefined) unreadable(lock, 'it has no packages');
    const packages = tablesIn(lock, 'packages', listed);
    refuseSecondRegistry(
      lock,
      packages.flatMap(({ index, name }) => (index ? [[hideInUrls(asFolderUrl(textOf(index))), textOf(name)]] : [])),
    );
    return { rows: packages.flatMap((each) => rowsOf(lock, each)) };
  },

  async declaredBy(job, { path }, folder) {
    const pattern = path.endsWith('.whl') ? /^[^/]+\.dist-info\/METADATA$/ : /^[^/]+\/PKG-INFO$/;
    const [head = ''] = ((await textIn(job, join(folder, path), pattern)) ?? '').split(/\r?\n\r?\n/);
    const all = (field: RegExp): string[] => [...head.matchAll(field)].map(([, value]) => value!.trim());
    // `License` may be the whole text, over many lines.
    const licenses = [
      all(/^License-Expression: (.+)$/gim),
      all(/^License: (?!UNKNOWN\s*$)(\S.{0,99})$(?!\r?\n[ \t])/gim),
      all(/^Classifier: License ::(?:.*::)? (.+)$/gim),
    ].find((found) => found.length > 0);
    return { licenses };
  },

  layOut(job, files, folder) {
    const versions = new Map<string, Set<string>>();
    for (const { name, version } of files) versions.set(name, (versions.get(name) ?? new Set<string>()).add(version));
    const several = [...versions].flatMap(([name, all]) => (all.size > 1 ? `${name} (${[...all].join(', ')})` : []));
    if (several.length > 0)
      job.warn({
        code: 'prefetch-versions',
        message: `pip is offered several versions of ${listOf(several, 5)}, and takes the newest that fits, whichever lock file it is from`,
        hint: 'name the version in the script, or patch the lock files to agree',
      });
    return copyAll(files, folder);
  },
};

function rowsOf(lock: LockFile, entry: Table): Row[] {
  const name = normalised(textOf(entry.name));
  if (!/^[a-z\d][a-z\d-]*$/.test(name))
    unreadable(lock, `${JSON.stringify(entry.name ?? '')} is not the name of a package`);
  // A folder is a part of the tree.
  if (entry.directory) return [];
  for (const kind of ['vcs', 'archive'].filter((each) => entry[each])) {
    const { type, url, path } = tableIn(entry[kind]);
    const place = hideInUrls(textOf(url ?? path));
    unsupported(
      lock,
      `takes ${name} from ${kind === 'vcs' ? `${textOf(type)}, at ${place}` : `${place}, which is no index`}`,
      AS_SOURCE,
    );
  }
  const files = [...tablesIn(lock, 'wheels', entry.wheels), ...(entry.sdist ? [tableIn(entry.sdist)] : [])];
  if (files.length === 0) unreadable(lock, `${name} has neither wheels nor an sdist`);
  return files.map((file): Row => {
    const url = textOf(file.url);
    if (!url)
      unsupported(
        lock,
        `gives only a path for ${name}, ${textOf(file.path)}`,
        'install it by that path, and patch it out of the lock file',
      );
    const path = textOf(file.name) || fileNameIn(url);
    const version = textOf(entry.version) || (/^[^-]+-([^-]+)-.*\.whl$/.exec(path)?.[1] ?? '');
    if (!/^\w[\w.+!-]*$/.test(path) || !version) unreadable(lock, `${name} has no sound version and file name`);
    const hashes = tableIn(file.hashes);
    const digests = ALGORITHMS.flatMap((each) => (hashes[each] ? `${each}:${textOf(hashes[each]).toLowerCase()}` : []));
    if (digests.length === 0)
      unsupported(
        lock,
        `has no ${ALGORITHMS.join(' or ')} for ${path}`,
        'lock it again against an index that gives one',
      );
    return {
      ...{ type: 'python', name, version, path, digests },
      purl: purlText({ type: 'pypi', path: [name], version, qualifiers: { file_name: path } }),
      urlOn: (way) => (way.registry ? linkTo(path, `${way.registry}${name}/`, way) : url),
    };
  });
}

/** An index keeps its files where it likes, and links to them from the package's page. */
async function linkTo(file: string, page: string, way: Way): Promise<string> {
  const { text, url } = await way.page(page);
  const links = [...text.matchAll(/\bhref\s*=\s*(?:"([^"]*)"|'([^']*)')/gi)];
  const link = links.map(([, a, b]) => (a ?? b!).replaceAll('&amp;', '&')).find((each) => fileNameIn(each) === file);
  if (link !== undefined && URL.canParse(link, url)) return new URL(link, url).href.replace(/#.*/, '');
  throw new BuildError('not-found', `${hideInUrls(page)} has no link to ${file}`, {
    hint: 'for python, <registry> is the address of the simple index',
  });
}
