import { basename, join } from 'node:path';
import { isArchive } from '../../archive/decompress.js';
import {
  compressionOf,
  hasArchiveName,
  hasOptInArchiveName,
  headOf,
  nameSaysNothing,
  COMPRESSED_ENDING,
  isOptInFormat,
} from '../../archive/detect.js';
import { onlyFolderIn } from '../../archive/layout.js';
import { rulesOf } from '../../compat/rules.js';
import { definitionOf, isUrl, readAddress } from '../../config/locations.js';
import type { Address, Source, SourceTypeName } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { percentDecoded } from '../../events/secrets.js';
import { fetchLocation } from '../../sources/fetch.js';
import { nameInUrl } from '../../sources/download/file-name.js';
import { gitFor } from '../../sources/git/client.js';
import type { Network } from '../../sources/source-type.js';
import { svnFor } from '../../sources/svn/client.js';
import { expand } from '../../stages/tree/expand.js';
import { isFolder } from '../../system/files.js';
import { findProgram } from '../../system/process.js';
import { versionIn } from '../../config/versions.js';
import { buildSystemOf, type BuildSystem } from './build-systems.js';

/** What `init` writes for a URL. */
export interface Inspected {
  readonly name: string;
  readonly type: SourceTypeName;
  /** Without credentials. */
  readonly url: string;
  readonly version?: string;
  readonly sha256?: string;
  readonly extract?: boolean;
  readonly strip?: number;
  readonly system?: BuildSystem;
}

export async function inspectUrl(
  url: string,
  cwd: string,
  scratch: () => string,
  network: Network,
): Promise<Inspected> {
  const addressFor = (type: SourceTypeName): Address =>
    readAddress(type, url.replaceAll('$', '\\$'), { variables: new Map(), env: () => undefined }, [cwd]);
  const type = await typeOf(url, addressFor, scratch, network);
  const address = addressFor(type);
  const words = address.shown.replace(/[?#].*|\/(trunk|(branches|tags)\/[^/]+|\.git)?\/*$/g, '').split(/[/:]/);
  const last = isUrl(address.url) ? percentDecoded(words.at(-1)!) : basename(address.url.replace(/\/\.git$/, ''));
  const at = { file: url, line: 1, text: '' };
  const source: Source = {
    kind: 'source',
    name: nameFrom(last),
    at,
    urlAt: at,
    definition: definitionOf(type, address),
    addresses: [address],
    depth: type === 'git' ? 1 : undefined,
    headers: [],
    excludes: [],
    rules: rulesOf(),
    licenseFiles: [],
    cpes: [],
    prefetches: [],
    patchSets: [],
  };
  const plain = { name: source.name, type, url: address.shown };
  if (type === 'file' && isFolder(address.url)) return { ...plain, system: buildSystemOf(address.url) };
  const { folder, pin } = await fetchLocation(
    source,
    { offline: false, workspace: join(cwd, 'builder'), scratch },
    network,
  ).catch((error: unknown) => {
    throw error instanceof BuildError
      ? new BuildError(error.code, error.message, { ...error.problems[0], at: undefined })
      : error;
  });
  if (pin.kind !== 'file') return { ...plain, system: buildSystemOf(folder) };
  const extract = (await needsExtract(network.job, join(folder, pin.name), pin.name)) || undefined;
  const tree = await expand(network.job, { ...source, extract }, pin, folder, scratch);
  const top = await onlyFolderIn(network.job, tree);
  // An archive such as upstream.tar.gz leaves its name and version to its top folder.
  const told = [pin.name, ...(top ? [basename(top)] : [])].find((each) => versionIn(each)?.version.includes('.'));
  // A forge names an archive by its tag alone, and the project two folders up.
  const project = /\/([^/]+)\/(-\/)?archive\//.exec(address.shown)?.[1];
  const name = /^v?\d/.test(pin.name) && project ? nameFrom(project) : nameFrom(told ?? pin.name);
  return {
    name,
    type,
    url: address.shown,
    version: told && versionIn(told)!.version,
    sha256: pin.sha256,
    extract,
    strip: top === undefined ? undefined : 1,
    system: buildSystemOf(top ?? tree),
  };
}

/** Whether a file is packed in a way that is undone only on request. */
async function needsExtract(job: Job, file: string, name: string): Promise<boolean> {
  if (hasArchiveName(name) || hasOptInArchiveName(name)) return !hasArchiveName(name);
  const head = headOf(file);
  if (COMPRESSED_ENDING.test(name)) return compressionOf(head) !== undefined;
  return nameSaysNothing(name) && isOptInFormat(head) && isArchive(job, file, name);
}

function nameFrom(file: string): string {
  const stem = file.replace(/(\.orig)?\.(tar(\.\w+)?|[a-z]{2,5}\d?|7z|Z)$/i, '').replace(/[-_]v?\d+([._].*)?$/, '');
  // A forge puts the project's name before a tag that may have it too.
  return (
    stem
      .replace(/^(.+)-\1$/, '$1')
      .replace(/[^\w+-]+/g, '-')
      .replace(/^[-+]+|-+$/g, '') || 'source'
  );
}

async function typeOf(
  url: string,
  addressFor: (type: SourceTypeName) => Address,
  scratch: () => string,
  network: Network,
): Promise<SourceTypeName> {
  const isRepository = async (type: 'git' | 'svn'): Promise<boolean> => {
    if (type === 'svn') {
      const svn = svnFor(addressFor(type), network);
      return (await svn.info(svn.url, svn.peg ?? 'HEAD')).revision >= 0;
    }
    // A server that answers every path with one file looks to git like an empty repository.
    const git = gitFor(addressFor(type), scratch(), network);
    return (await git.remote('ls-remote', '--', git.url, 'HEAD')) !== '';
  };
  const stated = /^svn(\+\w+)?:/i.test(url)
    ? 'svn'
    : /^(git|ssh):|^[\w.-]+@[\w.-]+:|\.git\/?$/i.test(url)
      ? 'git'
      : undefined;
  if (stated && (await isRepository(stated))) return stated;
  if (stated) throw new BuildError('not-found', `${addressFor(stated).shown} has no default branch`);
  const plain = /^https?:/i.test(url) ? 'http' : /^ftp:/i.test(url) ? 'ftp' : 'file';
  if (!isUrl(url) && isFolder(join(addressFor('file').url, '.git')) && (await isRepository('git'))) return 'git';
  if (plain === 'ftp' || !isUrl(url) || [hasArchiveName, hasOptInArchiveName].some((test) => test(nameInUrl(url))))
    return plain;
  for (const type of ['git', 'svn'] as const)
    if (findProgram(type) && (await isRepository(type).catch(() => false))) return type;
  network.job.signal.throwIfAborted();
  return plain;
}
