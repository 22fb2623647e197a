import { readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { decompressed, isArchive } from '../archive/decompress.js';
import { hasArchiveName, hasOptInArchiveName, nameSaysNothing } from '../archive/detect.js';
import { tooLarge } from '../archive/guard.js';
import { onlyFolderIn } from '../archive/layout.js';
import { unpack } from '../archive/unpack.js';
import type { PatchSet } from '../config/model.js';
import { BuildError, type Problem } from '../events/error.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { isFile } from '../system/files.js';
import { pathMatcher } from '../system/glob.js';
import { hashFile } from '../system/hash.js';
import { isInside, realPath } from '../system/paths.js';
import { isVersionControl, scan } from '../system/tree.js';
import type { Change } from './change.js';
import { flawsIn, type Flaws } from './fixes.js';
import { parseDiff, type Gap } from './parse.js';
import { patchText, seriesLines } from './saved-text.js';

export interface PatchFile {
  readonly name: string;
  readonly sha256: string;
  /** The `-pN` that a series gives it. */
  readonly prefix?: number;
  /** A series gives it `-R`. */
  readonly isReversed?: boolean;
  readonly changes: readonly Change[];
  readonly gaps?: readonly Gap[];
  readonly flaws?: Flaws;
  /** From the `<exclude>` and `<keepEmpty>` of its set. */
  readonly isExcluded?: (path: string) => boolean;
  readonly keepsEmpty?: boolean;
}

interface Listed {
  readonly name: string;
  readonly file: string;
  readonly prefix?: number;
  readonly isReversed?: boolean;
}

const LARGEST_PATCH = 256 * 2 ** 20;

/** The patches of a set, in the order that they apply. */
export async function readPatchSet(
  job: Job,
  set: PatchSet,
  pristine: string,
  scratch: () => string,
): Promise<PatchFile[]> {
  const { listed } = await listFolder(job, set, pristine, scratch);
  const patches: PatchFile[] = [];
  const isExcluded = set.excludes.length > 0 ? pathMatcher(set.excludes) : undefined;
  const settings = { isExcluded, keepsEmpty: set.keepEmpty };
  for (const { name, file, prefix, isReversed } of listed) {
    const { changes, onlyIn, gaps, description } = parseDiff(
      await textOf(job, file, name),
      name,
      set.rules,
      isExcluded ? 'list' : 'throw',
    );
    if (onlyIn.length > 0)
      job.warn({
        code: 'patch-only-in',
        message: `${name} names files that it does not carry`,
        detail: onlyIn.slice(0, 10).join('\n'),
        at: set.at,
        hint: 'if they matter, make the patch with diff -N',
      });
    if (isReversed && changes.some(({ move }) => move === 'copy'))
      throw new BuildError('patch-series', `${name} copies a file, which -R in the series cannot take back`, {
        hint: 'make the reverse patch with `git diff -R --no-renames`',
      });
    if (changes.length + gaps.length > 0)
      patches.push({
        name,
        sha256: await hashFile(file),
        prefix,
        isReversed,
        changes,
        gaps,
        flaws: flawsIn(name, description),
        ...settings,
      });
    else job.warn({ code: 'not-a-patch', message: `${name} in ${set.name} holds no diff, and is skipped`, at: set.at });
  }
  if (patches.length > 0) return patches;
  throw new BuildError('patch-set-empty', `${set.name} holds no patch`, {
    hint:
      listed.length === 0 && scan(pristine).length > 0
        ? 'its series lists none; take the <patch> out of the config until it does'
        : `it holds ${listOf(listed.map(({ name }) => name))}; check its <url>`,
  });
}

async function listFolder(
  job: Job,
  set: PatchSet,
  folder: string,
  scratch?: () => string,
): Promise<{ listed: Listed[]; unmentioned: Listed[] }> {
  const entries = scan(folder, {
    skip: (name) => isVersionControl(name) || name === '__MACOSX' || name === '.DS_Store',
  });
  const names = entries.filter(({ kind }) => kind !== 'folder').map(({ path }) => path);
  const [series, other] = names.includes('series')
    ? ['series']
    : names.filter((name) => posix.basename(name) === 'series');
  if (other)
    throw new BuildError('patch-series', `${set.name} holds more than one series: ${series} and ${other}`, {
      hint: 'point <url> at the folder of one',
    });
  const listed = series
    ? readSeries(join(folder, series), set)
    : names.map((name) => ({ name, file: join(folder, name) }));
  const unmentioned = series ? unmentionedIn(set, folder, series, names) : [];
  const result: Listed[] = [];
  // The scan has followed no link, so a file that it has found lies in the folder.
  const found = new Set(entries.flatMap(({ kind, file }) => (kind === 'file' ? [file] : [])));
  for (const item of listed) {
    if (!found.has(item.file) && (!isFile(item.file) || !isInside(realPath(folder), realPath(item.file)))) {
      throw new BuildError('patch-series', `${item.name} is not a file of ${set.name}`, {
        hint: series ? 'add the file, or take its line out of the series' : 'it is a link that leads out of the set',
      });
    }
    const isPacked =
      scratch &&
      !series &&
      (hasArchiveName(item.name) ||
        hasOptInArchiveName(item.name) ||
        (nameSaysNothing(item.name) && (await isArchive(job, item.file, item.name))));
    if (!isPacked) {
      result.push(item);
      continue;
    }
    const unpacked = scratch();
    await unpack(job, item.file, item.name, unpacked, set);
    const inner = await listFolder(job, set, (await onlyFolderIn(job, unpacked)) ?? unpacked);
    result.push(...inner.listed);
    unmentioned.push(...inner.unmentioned);
  }
  return { listed: result, unmentioned };
}

/** A patch that is commented out is left out on purpose. One that the series does not mention was probably forgotten. */
function unmentionedIn(set: PatchSet, folder: string, series: string, names: readonly string[]): Listed[] {
  const words = new Set(
    seriesLines(readFileSync(join(folder, series)), `the series of ${set.name}`)
      .flatMap((line) => line.split(/[\s#]+/))
      .map((word) => posix.join(posix.dirname(series), word)),
  );
  return names
    .map((name) => ({ name, file: join(folder, name) }))
    .filter(({ name, file }) => name !== series && !words.has(name) && isInside(join(folder, series, '..'), file));
}

/** Many a patch has no ending, so its content decides. An editor's backup is none. */
async function isPatch(job: Job, set: PatchSet, { name, file }: Listed): Promise<boolean> {
  if (/\.(patch|diff)$/.test(name)) return true;
  if (/~$|\.(orig|rej|bak)$/.test(name) || !isFile(file)) return false;
  try {
    return parseDiff(await textOf(job, file, name), name, set.rules, 'list').changes.length > 0;
  } catch (error) {
    if (error instanceof BuildError) return error.code === 'patch-malformed';
    throw error;
  }
}

/** A warning of the patches that a set's series leaves out. What else is wrong with the set, `readPatchSet` tells. */
export async function unlistedIn(job: Job, set: PatchSet, pristine: string, scratch: () => string): Promise<Problem[]> {
  const quiet = { ...job, warn: () => {}, note: () => {} };
  const { unmentioned } = await listFolder(quiet, set, pristine, scratch).catch((error: unknown) => {
    if (error instanceof BuildError) return { unmentioned: [] };
    throw error;
  });
  const names: string[] = [];
  for (const each of unmentioned) if (await isPatch(quiet, set, each)) names.push(each.name);
  if (names.length === 0) return [];
  return [
    {
      code: 'patch-unlisted',
      message: `the series of ${set.name} leaves out ${listOf(names, Infinity)}`,
      at: set.at,
      hint: 'add a line for each patch that should apply, and a line with # in front for each that should not',
    },
  ];
}

function readSeries(file: string, set: PatchSet): Listed[] {
  return seriesLines(readFileSync(file), `the series of ${set.name}`).flatMap((line) => {
    const [name, ...options] = line
      .replace(/(^|\s)#.*/s, '')
      .trim()
      .split(/\s+/);
    if (!name) return [];
    const words = options.flatMap((option) => option.replace(/^-R(?=p)/, '-R -').split(' '));
    const others = words.filter((word) => word !== '-R' && word !== '--reverse');
    const [valid, prefix] = /^(?:-p ?(\d+))?$/.exec(others.join(' ')) ?? [];
    if (valid === undefined)
      throw new BuildError('patch-series', `the series of ${set.name} gives ${name} the option ${options.join(' ')}`, {
        hint: 'only -pN and -R are supported',
      });
    return {
      name,
      file: join(file, '..', name),
      prefix: Number(prefix ?? set.prefix?.count ?? 1),
      isReversed: others.length < words.length,
    };
  });
}

async function textOf(job: Job, file: string, name: string): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of decompressed(job, file, name)) {
    if ((size += chunk.length) > LARGEST_PATCH)
      throw new BuildError('limit', tooLarge(name, LARGEST_PATCH).message, { hint: 'split the patch' });
    chunks.push(chunk);
  }
  return patchText(Buffer.concat(chunks), name);
}
