import { renameSync } from 'node:fs';
import { join, posix } from 'node:path';
import type { Build } from '../../config/model.js';
import { isTool } from '../../config/needs.js';
import { IN_BOX } from '../../config/sandbox.js';
import { BuildError } from '../../events/error.js';
import type { Manifest } from '../../records/manifest.js';
import { lookAt, makeFolder, makeWritable, removeFile, whileWritable } from '../../system/files.js';
import { placeEntries } from '../../system/place.js';
import { inodeOf, modeOf, onDisk, scan, type Entry } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import type { Workspace } from '../../workspace/workspace.js';
import { folderInBox } from '../box.js';
import { surveyPrefix } from './copies.js';
import { foldersFirst, isAlike, PREFIX_FOLDER } from './layers.js';
import { disown, stockOf } from './stock.js';

/** Every install rewrites or appends to these, so any two would clash. No program needs them to run. */
const SHARED_INDEX = /^((share\/)?info\/dir|lib\/charset\.alias|.*\/perllocal\.pod)$/;

/** Moves what a build's scripts have changed in the prefix into its release, and hands on the rest. Returns what the manifest says of that. */
export async function capturePrefix({ workspace, scratch }: LockedProject, build: Build): Promise<Manifest['prefix']> {
  const path = build.sandbox?.prefix?.text;
  if (path === undefined) return undefined;
  const folder = folderInBox(workspace.isolated(build.name), IN_BOX.prefix, build);
  const { entries: all, isUntouched, missing, under: before, listing } = await surveyPrefix(workspace, build);
  const isIndex = ({ path, kind }: Entry): boolean =>
    kind !== 'folder' && (build.rules.dropsSharedIndexes ? SHARED_INDEX.test(path) : path === 'share/info/dir');
  for (const { path } of all.filter(isIndex))
    whileWritable([join(folder, posix.dirname(path))], () => removeFile(join(folder, path)));
  // A tool's release holds its whole prefix, so that the builds that need it can be shown that one folder.
  const entries = isTool(build) ? scan(folder) : all.filter((entry) => !isIndex(entry));
  const special = entries.find(({ kind }) => kind === 'special');
  if (special)
    throw new BuildError('cannot-pack', `${path}/${special.path} is not a file, folder or link`, {
      at: build.at,
      hint: 'remove it in the script',
    });

  const keepsHardLinks = build.rules.keepsModesAndLinks;
  // A release can hold a link only together with its file, so a file that gains or loses a name is this build's.
  const [links, linksBefore] = [entries, entries.flatMap(({ path }) => before.get(path)?.entry ?? [])].map((each) =>
    hardLinksIn(keepsHardLinks ? each : []),
  );
  const isRelinked = (each: string): boolean => links!.get(each)?.join('\0') !== linksBefore!.get(each)?.join('\0');
  const kept = new Set<string>();
  for (const entry of entries) {
    const was = isTool(build) ? undefined : before.get(entry.path);
    if (was && !isRelinked(entry.path) && (isUntouched(entry.path) || (await isAlike(was.entry, entry)))) continue;
    for (let each = entry.path; each !== '.' && !kept.has(each); each = posix.dirname(each)) kept.add(each);
  }
  if (kept.size === 0 && isTool(build))
    throw new BuildError('not-found', `the tool ${build.name} has put nothing in ${path}`, {
      at: build.at,
      hint: 'install it in $prefix, with its programs in $prefix/bin',
    });
  const own = entries.filter((entry) => kept.has(entry.path));
  const release = makeFolder(workspace.release(build.name));
  // From here on the box has no prefix, so that after a kill nothing takes a part of one for the whole.
  const aside = join(workspace.isolated(build.name), IN_BOX.lent);
  await scratch.discard(aside);
  makeWritable(folder);
  renameSync(folder, aside);
  const taken = own.map((entry) => ({ ...entry, file: onDisk(`${aside}/${entry.path}`) }));
  // A new copy would be ours, and would have no name but those in the release.
  const [device, uid, gid] = [lookAt(release)!.dev, process.geteuid!(), process.getegid!()];
  const isMovable = ({ path, kind, stats }: Entry): boolean =>
    kind !== 'folder' &&
    !isUntouched(path) &&
    stats.dev === device &&
    stats.uid === uid &&
    stats.gid === gid &&
    stats.nlink === (links!.get(path)?.length ?? 1);
  const movable = new Set(taken.filter(isMovable).map(({ path }) => path));
  const moved = new Set(taken.filter(({ path }) => (links!.get(path) ?? [path]).every((each) => movable.has(each))));
  for (const { kind, file, stats } of taken) if (kind === 'folder' && !(stats.mode & 0o200)) makeWritable(file);
  if (taken.length > 0) await placeEntries(taken, join(release, PREFIX_FOLDER), modeOf, { keepsHardLinks, moved });
  await stockOf(workspace)!.takeBack(aside, listing);
  disown(workspace, folder);

  const gone = new Set([
    ...missing,
    ...all.flatMap((entry) => {
      const was = before.get(entry.path)?.entry.kind;
      return was && (isIndex(entry) || (was === 'folder' && entry.kind !== 'folder')) ? entry.path : [];
    }),
  ]);
  const deleted = [...gone].filter((each) => !gone.has(posix.dirname(each))).sort(foldersFirst);
  return { path, deleted: deleted.length > 0 ? deleted : undefined };
}

/** For each file that has several names among these entries, all those names. */
function hardLinksIn(entries: readonly Entry[]): Map<string, string[]> {
  const names = new Map<string, string[]>();
  const linked = entries.filter(inodeOf);
  for (const entry of linked)
    (names.get(inodeOf(entry)!) ?? names.set(inodeOf(entry)!, []).get(inodeOf(entry)!)!).push(entry.path);
  return new Map(
    linked.map((entry) => [entry.path, names.get(inodeOf(entry)!)!] as const).filter(([, all]) => all.length > 1),
  );
}

/** After each script. Before it, what the last run put there was removed. */
export function refusePrefixFolder(workspace: Workspace, { name, at, sandbox }: Build): void {
  if (!sandbox?.prefix || !lookAt(join(workspace.release(name), PREFIX_FOLDER))) return;
  throw new BuildError(
    'prefix-taken',
    `a script of ${name} made $release/${PREFIX_FOLDER}, which is where its part of the prefix goes`,
    {
      at,
      hint: 'install to $prefix itself, or use another name',
    },
  );
}
