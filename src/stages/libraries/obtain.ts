import { renameSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { BuildError, problemsOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { measure, type Measured } from '../../sources/prefetch/digests.js';
import type { LibraryFile } from '../../sources/prefetch/ecosystem.js';
import type { Wanted } from '../../sources/prefetch/lock-files.js';
import { Registries } from '../../sources/prefetch/registries.js';
import { isFile, makeFolder, removeFile, uniqueName } from '../../system/files.js';
import { digestOf } from '../../system/hash.js';
import type { Cache } from '../../workspace/cache.js';
import type { RetrieveOptions } from '../retrieve/retrieve.js';

export interface PrefetchOptions extends RetrieveOptions {
  /** Libraries go through it in every run, and not only under `--incremental`. */
  readonly cache: Cache;
  /** Maven's files are being found out, so none is fetched beforehand. */
  readonly isLocking?: boolean;
}

export interface Obtained {
  readonly sha256: string;
  /** Its size, if it had to be downloaded. */
  readonly downloaded?: number;
}

const ITEM = 'library';

export const titleOf = ({ type, name, version, path, purl }: LibraryFile): string =>
  purl ? `the ${type} library ${name} ${version}` : `the ${type} file ${path}`;

/** Gets the files of libraries from where they are nearest: their place, the cache, or the registry. */
export class Obtainer {
  private readonly registries: Registries;
  private isCaching = true;

  /** `scratch` is a folder on the file system where the files are to be. */
  constructor(
    private readonly job: Job,
    private readonly options: PrefetchOptions,
    private readonly scratch: string,
  ) {
    const { offline, timeoutMs, terminal } = options;
    // The progress of one file says nothing of the whole.
    this.registries = new Registries({ job: { ...job, progress: () => {} }, offline, timeoutMs, terminal }, scratch);
  }

  /** Leaves a file there that has all the digests of its row. */
  async obtain(row: Wanted, file: string): Promise<Obtained> {
    const there = isFile(file) ? await measure(file, row) : undefined;
    if (there && !there.mismatch) return there;
    if (row.isOfBundle) throw notInBundle(row, there);
    const partial = join(this.scratch, uniqueName());
    let obtained: Obtained | undefined;
    if (row.content !== undefined) {
      writeFileSync(partial, row.content);
      obtained = await measure(partial, row);
    }
    obtained ??= await this.fromCache(row, partial);
    obtained ??= await this.download(row, partial).catch((error: unknown) => {
      if (!(error instanceof BuildError) || error.code === 'wrong-digest') throw error;
      if (there && error.code === 'offline') throw wrongDigest(row, file, there);
      const [problem] = problemsOf(error, row.prefetch.at);
      const hint =
        error.code === 'not-found'
          ? 'name a <registry> that has it'
          : problem!.hint?.replace('add a <mirror>', 'name another <registry>');
      throw new BuildError(error.code, `${titleOf(row)}: ${error.message}`, { ...problem, hint });
    });
    makeFolder(dirname(file));
    renameSync(partial, file);
    return obtained;
  }

  close(): Promise<void> {
    return this.registries.close();
  }

  private async fromCache(row: Wanted, partial: string): Promise<Obtained | undefined> {
    const { cache } = this.options;
    if (row.digests.length === 0 || !cache.has(cacheKeyOf(row.digests))) return undefined;
    const folder = makeFolder(`${partial}.cached`);
    const file = join(folder, ITEM);
    const measured =
      (await cache.restore(cacheKeyOf(row.digests), folder)) && isFile(file) && (await measure(file, row));
    if (!measured || measured.mismatch) return undefined;
    renameSync(file, partial);
    return measured;
  }

  private async download(row: Wanted, partial: string): Promise<Obtained> {
    const from = await this.registries.download(row, row.prefetch, partial);
    const measured = await measure(partial, row);
    if (measured.mismatch) {
      removeFile(partial);
      throw wrongDigest(row, from, measured);
    }
    const { sha256 } = measured;
    const { size } = statSync(partial);
    const item = { path: ITEM, kind: 'file' as const, mode: 0o644, mtimeMs: Date.now(), sha256, size };
    const key = cacheKeyOf(row.digests.length > 0 ? row.digests : [`sha256:${sha256}`]);
    if (this.isCaching)
      await this.options.cache
        .store(key, [item], () => partial)
        .catch((error: Error) => {
          if (this.isCaching)
            this.job.warn({ code: 'cache', message: `libraries could not be put in the cache: ${error.message}` });
          this.isCaching = false;
        });
    return { sha256, downloaded: size };
  }
}

/** By upstream's digest alone, so that every project finds the one copy. */
const cacheKeyOf = ([first]: readonly string[]): string => digestOf([ITEM, first]);

/** The cache may have the right file, but a bundle that needs it there proves nothing. */
function notInBundle(row: Wanted, there: Measured | undefined): BuildError {
  const hint = 'get the bundle again';
  if (!there)
    return new BuildError('format-damaged', `this is not a whole source bundle: it lacks ${titleOf(row)}`, { hint });
  const { code, message, problems } = wrongDigest(row, 'the bundle', there);
  return new BuildError(code, message, { ...problems[0], hint });
}

function wrongDigest(row: Wanted, from: string, { mismatch }: Measured): BuildError {
  return new BuildError('wrong-digest', `${titleOf(row)} does not have the digest that ${row.listedIn} gives`, {
    at: row.prefetch.at,
    detail: `from     ${from}\nexpected ${mismatch!.expected}\nactual   ${mismatch!.actual}`,
    hint: `find out why it changed; if the change is right, ${
      row.type === 'maven'
        ? 'delete its line from the lock file and run `buildcreator lock`'
        : 'correct the digest with a patch'
    }`,
  });
}
