// A Maven repository on loopback that passes each request on to the <registry>, and notes the files. So the logins,
// proxies and certificates are those of any download, and no script sees them.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, readFileSync, statSync } from 'node:fs';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { dirname, join, posix } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Build, Source } from '../../config/model.js';
import { hasMaven, type Prefetch } from '../../config/prefetch.js';
import { BuildError, codeOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { percentDecoded } from '../../events/secrets.js';
import { libraryPinsOf, readLock } from '../../records/lock-file.js';
import { sortedRecord } from '../../sources/pin.js';
import { mavenRow } from '../../sources/prefetch/maven.js';
import { isLibraryPath, isMavenMetadata, LIBRARIES_IN_BOX, MAVEN_MIRROR } from '../../sources/prefetch/places.js';
import { isFolder, uniqueName } from '../../system/files.js';
import { scan } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import type { Workspace } from '../../workspace/workspace.js';
import { Obtainer, type PrefetchOptions } from './obtain.js';

export interface MavenRecorder {
  /** None for a build that does not use Maven. */
  mirrorOf(build: Build): string | undefined;
  /** Throws if a file could not be had, for any reason but that there is none. */
  close(): Promise<void>;
  /** For each source, what its builds in that workspace have downloaded. */
  pinsAfter(workspace: Workspace): Map<Source, Record<string, string>>;
}

/** A file, and what the lock file is to hold for it. */
interface Found {
  readonly file: string;
  readonly pin: string;
}

const mavenOf = ({ prefetches }: Source): Prefetch => prefetches.find(({ type }) => type === 'maven')!;

export async function recordMaven(
  job: Job,
  { config, scratch }: LockedProject,
  builds: readonly Build[],
  options: PrefetchOptions,
): Promise<MavenRecorder> {
  const [folder, lock] = [scratch.folder(), readLock(config)];
  const obtainer = new Obtainer(job, options, folder);
  const sources = config.sources.filter(hasMaven);
  const asked = new Map(sources.map((source) => [source, new Map<string, Promise<Found | undefined>>()]));
  const pins = new Map(sources.map((source) => [source, new Map<string, string>()]));
  const errors: unknown[] = [];

  /** A file that is pinned already must be as it was. */
  const fetch = async (source: Source, path: string): Promise<Found | undefined> => {
    const known = isMavenMetadata(path) ? undefined : libraryPinsOf(lock, source).maven?.[path];
    const row = { ...mavenRow(path, known), prefetch: mavenOf(source), listedIn: 'the lock file' };
    const file = join(folder, uniqueName());
    try {
      const { sha256 } = await obtainer.obtain(row, file);
      return { file, pin: isMavenMetadata(path) ? readFileSync(file, 'utf8') : sha256 };
    } catch (error) {
      if (codeOf(error) === 'not-found') return undefined;
      throw error;
    }
  };

  /** Nothing tells which source of a build Maven is working on, so a file counts for each whose registry has it. */
  const find = async (build: Build, path: string): Promise<Found | undefined> => {
    let first: Found | undefined;
    for (const source of build.sources.filter(hasMaven)) {
      const own = asked.get(source)!;
      if (!own.has(path)) own.set(path, fetch(source, path));
      const found = await own.get(path);
      first ??= found;
      if (found && found.pin === first!.pin) pins.get(source)!.set(path, found.pin);
    }
    return first;
  };

  // Any user of this machine can reach the port, and the registry's login is not theirs.
  const tokens = new Map(builds.map(({ name }) => [name, randomBytes(16).toString('hex')]));
  const answer = async (url: string, response: ServerResponse): Promise<void> => {
    const [, token, written = '', algorithm] = /^\/(\w+)\/(.+?)(?:\.(sha1|md5|sha256|sha512))?$/.exec(url) ?? [];
    const [build, path] = [builds.find((each) => tokens.get(each.name) === token), percentDecoded(written)];
    const found = build && isLibraryPath(path) ? await find(build, path) : undefined;
    if (!found) return void response.writeHead(404).end();
    if (algorithm) return void response.end(createHash(algorithm).update(readFileSync(found.file)).digest('hex'));
    response.setHeader('content-length', statSync(found.file).size);
    await pipeline(createReadStream(found.file), response).catch(() => {});
  };
  const server = createServer((request, response) => {
    answer(request.url!, response).catch((error: unknown) => {
      errors.push(error);
      response.writeHead(502).end();
    });
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const { port } = server.address() as AddressInfo;

  return {
    // A test on the trees is a build of the same name.
    mirrorOf: ({ name, sources }) =>
      sources.some(hasMaven) ? `http://127.0.0.1:${port}/${tokens.get(name)}` : undefined,
    async close() {
      server.close().closeAllConnections();
      await obtainer.close();
      if (errors.length > 0) throw errors[0];
    },
    pinsAfter(workspace) {
      for (const build of builds) refuseOtherRepositories(workspace, build);
      for (const [source, own] of pins) warnOfOldPlugins(job, source, [...own.keys()]);
      return new Map([...pins].map(([source, own]) => [source, sortedRecord([...own])]));
    },
  };
}

/** Maven notes beside each file where it came from. One that the build has installed came from nowhere. */
function refuseOtherRepositories(workspace: Workspace, { name, at }: Build): void {
  const repository = join(workspace.isolated(name), LIBRARIES_IN_BOX, 'maven/repository');
  for (const { path, kind, file } of isFolder(repository) ? scan(repository) : []) {
    if (kind !== 'file' || posix.basename(path) !== '_remote.repositories') continue;
    const lines = [...readFileSync(file, 'utf8').matchAll(/^([^#>\n]+)>([^=\n]+)=/gm)];
    const [, other, id] = lines.find((line) => !line[2]!.startsWith(MAVEN_MIRROR)) ?? [];
    if (other)
      throw new BuildError(
        'prefetch-unsupported',
        `${name} took ${dirname(path)}/${other} from ${id}, a mirror in Maven settings of its own`,
        { at, hint: 'take the mirror out of those settings, and name it in <registry>' },
      );
  }
}

/** The first release of each plug-in that dates its archives as it is told to. */
const REPRODUCIBLE_SINCE: Readonly<Record<string, string>> = {
  jar: '3.2.0',
  war: '3.3.1',
  ear: '3.1.0',
  source: '3.2.1',
  shade: '3.2.3',
  assembly: '3.2.0',
};

function warnOfOldPlugins(job: Job, source: Source, paths: readonly string[]): void {
  for (const path of paths) {
    const [, plugin = '', version] =
      /^org\/apache\/maven\/plugins\/maven-(\w+)-plugin\/([^/]+)\/.*\.jar$/.exec(path) ?? [];
    const since = REPRODUCIBLE_SINCE[plugin];
    if (since && version!.localeCompare(since, 'en', { numeric: true }) < 0)
      job.warn({
        code: 'maven-not-reproducible',
        message: `${source.name} is built with maven-${plugin}-plugin ${version}, which puts the time of the build into its archives`,
        at: mavenOf(source).at,
        hint: `for a release that rebuilds identically, patch the POM to use ${since} or later, and run \`buildcreator lock\` again`,
      });
  }
}
