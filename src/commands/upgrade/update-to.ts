import type { Config, Location, Source } from '../../config/model.js';
import { ConfigFile, type Change } from '../../config/rewrite.js';
import { versionMismatch } from '../../config/stated-version.js';
import { BuildError, type Problem } from '../../events/error.js';
import { hide, hideInProse } from '../../events/secrets.js';
import { readLock } from '../../records/lock-file.js';
import { digestsOf } from '../../sources/digests.js';
import { fetchLocation, type FetchOptions } from '../../sources/fetch.js';
import { needsNetwork, OFFLINE_HINT, type Network, type Pin } from '../../sources/source-type.js';
import { isFile } from '../../system/files.js';
import { viewWorkspace } from '../../workspace/open.js';
import { withTempFolders } from '../temp-folders.js';
import { currentPin } from './outdated.js';
import { trialSupply, tryPatches, type Forecast } from './trial.js';
import { plainVersion, versionFinder, type Finder } from './update-edits.js';
import { fetchMoved, type Move } from './update-move.js';
import { otherReaders } from './update-readers.js';
import { commitOf, latestOf, versionOf } from './update-version.js';
import { pinLeftBehind, writeUpdate } from './update-write.js';

export interface Update {
  readonly ok: boolean;
  readonly source: string;
  readonly from?: string;
  /** Absent if the source is at that version already. */
  readonly to?: string;
  /** The source, and whatever else reads its version from the same variable. */
  readonly moved: readonly { kind: Location['kind']; name: string; pin: Pin; signedBy?: readonly string[] }[];
  readonly forecasts: readonly Forecast[];
  readonly edits: readonly { file: string; line: number; old: string; new: string }[];
  readonly warnings: readonly Problem[];
  /** The config, its recipes and the lock file, if they have been. */
  readonly written: readonly string[];
}

export interface UpdateRequest {
  readonly to: string;
  readonly offline: boolean;
  readonly dryRun: boolean;
}

const locationsOf = ({ sources, patchSets }: Config): Location[] => [...sources, ...patchSets];

const twinIn = <T extends Location>(config: Config, { kind, name }: T): T =>
  locationsOf(config).find((each) => each.kind === kind && each.name === name) as T;

/** Moves a source to another version. Nothing is written until all has been fetched, checked and tried. */
export async function updateTo(
  loaded: Config,
  name: string,
  request: UpdateRequest,
  network: Network,
): Promise<Update> {
  const { file, cwd, defines } = loaded;
  const { job } = network;
  if (!/^(latest|(?=.*\d)[A-Za-z\d][\w.+~-]*)$/.test(request.to))
    throw new BuildError('usage', `--to takes a version or latest, not ${JSON.stringify(request.to)}`, {
      hint: 'for example --to 1.3',
    });
  if (!isFile(file)) throw new BuildError('update-refused', `${file} is not a file that could be edited`);
  const before = await ConfigFile.read(loaded, { cwd, defines });
  const { config } = before;
  const source = config.sources.find((each) => each.name === name)!;
  const [workspace, lock] = [viewWorkspace(config), readLock(config)];
  const from = versionOf(source);
  if (request.offline && needsNetwork(source.addresses[0]) && (request.to === 'latest' || commitOf(source)))
    throw new BuildError('offline', `${source.definition.url} has to be asked for its versions`, {
      hint: OFFLINE_HINT,
    });

  return withTempFolders(job, async (scratch) => {
    const options = { offline: request.offline, workspace: workspace.root, scratch };
    const to =
      request.to === 'latest'
        ? await latestOf(source, from, currentPin(workspace, lock, source), scratch, network)
        : plainVersion(request.to);
    const nothing = { ok: true, source: name, from, moved: [], forecasts: [], edits: [], warnings: [], written: [] };
    if (to === undefined || to === from)
      return request.dryRun
        ? nothing
        : { ...nothing, written: await pinLeftBehind(config, source, from, lock, options, network) };

    const { after, moves } = await withMoves(before, source, from, to, (old, next) => {
      const oldPin = async (): Promise<Pin | undefined> =>
        currentPin(workspace, lock, old) ?? (await pinIfThere(old, options, network));
      return fetchMoved(old, next, to, oldPin, options, network);
    });
    const locations = [...moves.keys()];
    for (const old of locations) refuseLeftBehind(before, after, old);
    const fetchedFor = (location: Location): Move['fetched'] | undefined =>
      moves.get(twinIn(config, location))?.fetched;

    const forecasts: Forecast[] = [];
    const supply = trialSupply(workspace, lock, fetchedFor, options, network);
    for (const next of after.config.sources.filter((each) => [each, ...each.patchSets].some(fetchedFor))) {
      const today = {
        source: twinIn(config, next),
        supply: trialSupply(workspace, lock, () => undefined, options, network),
      };
      const forecast = await tryPatches(job, { config, workspace }, next, supply, today, ({ tops }) => {
        if (from && fetchedFor(next)) for (const top of tops) refuseOldFolder(next, top, from, to);
        if (fetchedFor(next))
          refuseOtherVersion({ ...next, version: next.version ?? (next.name === name ? to : undefined) }, tops);
        return next;
      });
      forecasts.push(forecast);
    }
    const ok = forecasts.every((each) => each.ok);
    job.signal.throwIfAborted();
    return {
      ...nothing,
      ok,
      to,
      moved: [...moves].map(([each, { fetched }]) => ({
        kind: each.kind,
        name: each.name,
        pin: fetched.pin,
        signedBy: fetched.signedBy,
      })),
      forecasts,
      edits: changedLines(before, after),
      warnings: ok
        ? hideInProse(otherReaders(before, after, locations, oldVersionFinder(from, to)), config.secrets)
        : [],
      written: ok && !request.dryRun ? writeUpdate(before, after, lock, fetchedFor) : [],
    };
  });
}

/** The config as it is to be. A variable that holds a commit or a digest may move more than the version did. */
async function withMoves(
  before: ConfigFile,
  source: Source,
  from: string | undefined,
  to: string,
  fetch: (old: Location, next: Location) => Promise<Move>,
): Promise<{ after: ConfigFile; moves: Map<Location, Move> }> {
  const moves = new Map<Location, Move>();
  for (let others: Location[] = []; ;) {
    const { renamed, locations } = await withVersion(before, source, [...moves.keys(), ...others], from, to);
    for (const old of locations) if (!moves.has(old)) moves.set(old, await fetch(old, twinIn(renamed.config, old)));
    const after = await renamed.changed([...moves.values()].flatMap(({ changes }) => changes));
    others = locationsOf(before.config).filter((old) => !moves.has(old) && hasMoved(old, twinIn(after.config, old)));
    if (others.length === 0) return { after, moves };
  }
}

/** The config with the new version, and each location that this moves. `known` are known to move. */
async function withVersion(
  before: ConfigFile,
  source: Source,
  known: readonly Location[],
  from: string | undefined,
  to: string,
): Promise<{ renamed: ConfigFile; locations: Location[] }> {
  let locations = [...new Set([source, ...known])];
  if (from === undefined) return { renamed: before, locations };
  const [editsIn, inUrl] = [versionFinder(from, to), versionFinder(from, to, true)];
  const changesOf = (location: Location): Change[] => [
    { location, fields: ['url', 'mirror', 'signature', 'checksums'], editsIn: inUrl },
    { location, fields: ['version', 'cpe', 'purl', 'licenseFile'], editsIn },
    ...(location.definition.type === 'git' && !commitOf(location)
      ? [{ location, fields: ['revision'], editsIn } as const]
      : []),
    // These may start with the archive's top folder.
    ...[location, ...((location as Partial<Source>).patchSets ?? [])].map(
      (each) => ({ location: each, fields: ['path', 'exclude'], editsIn }) as const,
    ),
  ];
  // Such a source would go into the records as the new version, and still be the old one.
  const isRelabelled = (old: Location, next: Location): boolean =>
    labelsOf(old) !== labelsOf(next) &&
    (commitOf(old) !== undefined || inUrl(`${old.definition.url} ${old.definition.revision ?? ''}`).length > 0);
  for (;;) {
    const renamed = await before.changed(locations.flatMap(changesOf));
    const others = locationsOf(before.config).filter((old) => {
      const next = twinIn(renamed.config, old);
      return !locations.includes(old) && (hasMoved(old, next) || isRelabelled(old, next));
    });
    if (others.length === 0 && (commitOf(source) ?? hasMoved(source, twinIn(renamed.config, source))))
      return { renamed, locations };
    if (others.length === 0)
      throw new BuildError('update-refused', `${from} cannot be told from the rest of the name of ${source.name}`, {
        at: source.urlAt,
        hint: 'give the source a <version>, spelt as it is in that name',
      });
    locations = [...locations, ...others];
  }
}

const hasMoved = (old: Location, next: Location): boolean =>
  old.addresses[0].url !== next.addresses[0].url ||
  old.definition.revision !== next.definition.revision ||
  JSON.stringify(digestsOf(old)) !== JSON.stringify(digestsOf(next));

function labelsOf(location: Location): string {
  const { version, cpes, purl } = location as Partial<Source>;
  return JSON.stringify([version, cpes, purl]);
}

async function pinIfThere(location: Location, options: FetchOptions, network: Network): Promise<Pin | undefined> {
  try {
    const quiet = { ...network, job: { ...network.job, warn: () => {} } };
    return (await fetchLocation({ ...location, signing: undefined }, options, quiet)).pin;
  } catch (error) {
    if (error instanceof BuildError) return undefined;
    throw error;
  }
}

/** Whatever names one version must have changed. */
function refuseLeftBehind(before: ConfigFile, after: ConfigFile, old: Location): void {
  const refuse = (field: 'url' | 'mirror' | 'revision' | 'version' | 'cpe' | 'purl', index = 0): never => {
    throw new BuildError('update-refused', `the <${field}> of ${old.name} would still be that of the old version`, {
      at: before.valuesOf(old, field)[index]?.at ?? old.at,
      hint: 'write the version in it as in the rest of the source, or remove it',
    });
  };
  const next = twinIn(after.config, old);
  if (old.definition.type === 'git') {
    if (!commitOf(old) && old.definition.revision === next.definition.revision) refuse('revision');
  } else
    for (const [index, { url }] of old.addresses.entries())
      if (url === next.addresses[index]!.url) refuse(index === 0 ? 'url' : 'mirror', Math.max(0, index - 1));
  if (old.kind !== 'source') return;
  const [was, now] = [old, next] as [Source, Source];
  if (was.version !== undefined && was.version === now.version) refuse('version');
  if (was.purl !== undefined && was.purl === now.purl) refuse('purl');
  for (const [index, cpe] of was.cpes.entries()) if (now.cpes.includes(cpe)) refuse('cpe', index);
}

/** The old release, packed again, has a new digest. */
function refuseOldFolder({ name, urlAt }: Source, top: string, from: string, to: string): void {
  // The 1.2 in lib-1.2rc1 is a part of the longer version.
  const holds = (version: string): boolean => versionFinder(version, '')(top).length > 0;
  const isOld = holds(from) && (!holds(to) || from.startsWith(to));
  // A short number may be a part of the name, as in lib-2.
  if (isOld && from.length >= 3)
    throw new BuildError('update-refused', `what came for ${name} ${to} holds the folder ${top}`, {
      at: urlAt,
      hint: 'it looks like the old version; if it is not, edit the config by hand',
    });
}

function refuseOtherVersion(source: Source, tops: readonly string[]): void {
  const { message, at } = versionMismatch(source, tops) ?? {};
  if (message)
    throw new BuildError('update-refused', message, {
      at,
      hint: 'if that is as it should be, edit the config by hand',
    });
}

/** A number of one or two characters is too common to point out, and the 1.2 of a new 1.2a is not the old version. */
function oldVersionFinder(from: string | undefined, to: string): Finder {
  if (from === undefined || from.length < 3) return () => [];
  const [oldIn, newIn] = [versionFinder(from, ''), versionFinder(to, '')];
  return (text) =>
    oldIn(text).filter((old) => !newIn(text).some(({ start, end }) => start <= old.start && old.end <= end));
}

/** An edit never adds or removes a line. */
function changedLines({ files, config }: ConfigFile, after: ConfigFile): Update['edits'] {
  return files.flatMap(({ text }, at) => {
    const next = after.files[at]!.text;
    const lines = next.text.split('\n');
    return text.text.split('\n').flatMap((written, index) => {
      if (written === lines[index]) return [];
      const [old, now] = [text, next].map((each) => hide(each.line(index + 1).text, config.secrets).trim());
      return { file: text.name, line: index + 1, old: old!, new: now! };
    });
  });
}
