import { hasArchiveName } from '../archive/detect.js';
import { isCurrentEarlierCopy } from '../compat/local-copy.js';
import { urlDigestIn } from '../compat/url-digest.js';
import type { Location, Source } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { jobFor, stepName, type Job } from '../events/job.js';
import { isSameDefinition } from '../records/lock-file.js';
import { digestFailure } from '../sources/digests.js';
import { isLocal } from '../sources/fetch.js';
import { askedOf, wasAskedAs } from '../sources/identity.js';
import { describeLocal, findLocal, type LocalFiles } from '../sources/local/source.js';
import { stateFilesOf } from '../sources/local/working-copy.js';
import { isSamePin, pinDigest, withoutUuid } from '../sources/pin.js';
import { isTrusted } from '../sources/signatures/trust.js';
import type { Fetched, Pin } from '../sources/source-type.js';
import { isFolder, uniqueName } from '../system/files.js';
import { digestOf, fingerprint, hashEntry, hashTree, isIntact, sealOf } from '../system/hash.js';
import { shownPath } from '../system/paths.js';
import { isVersionControl, scan, type Entry } from '../system/tree.js';
import type { Project } from '../workspace/project.js';
import type { Origin, Retrieved } from '../workspace/state.js';
import type { Workspace } from '../workspace/workspace.js';

export const scanPristine = (folder: string): Entry[] => scan(folder, { skip: isVersionControl });
export const localFingerprint = ({ entries, workingCopies }: LocalFiles): string | undefined =>
  fingerprint([...entries, ...workingCopies.flatMap(stateFilesOf)]);

/** For asking git about a working copy, outside any step. */
const quietJob = ({ name }: Location): Job =>
  jobFor(stepName('retrieve', name), () => {}, new AbortController().signal, uniqueName());

export function originOf({ definition, pin, digest, treeDigest, history, platform, signedBy }: Origin): Origin {
  return { definition, pin: withoutUuid(pin), digest, treeDigest, history, platform, signedBy };
}

/** Covers all that the records say of where it came from. */
export function originDigest({ definition, pin, digest, history, signedBy = [] }: Origin): string {
  const { type, url, revision } = definition;
  return digestOf([type, url, urlDigestIn(definition), revision, pinDigest(pin), digest, history, ...signedBy]);
}

/** Covers what a script can tell of it. Only a checkout tells its address, and an unpacked archive not even its name. */
export function contentDigest(location: Location, origin: Origin): string {
  const { definition, pin, digest, history } = origin;
  if (definition.type === 'git' || definition.type === 'svn') return originDigest({ ...origin, signedBy: [] });
  const isUnpacked = location.kind === 'source' && (location as Source).extract !== false;
  if (pin.kind === 'file' && isUnpacked && hasArchiveName(pin.name)) return pin.sha256;
  return digestOf([pin.kind, isLocal(location), digest, history]);
}

export async function describe(location: Location, fetched: Fetched, entries: readonly Entry[]): Promise<Retrieved> {
  const seal = await sealOf(entries);
  const files: [string, string][] = [];
  if (location.kind === 'patch')
    for (const entry of entries) if (entry.kind === 'file') files.push([entry.path, await hashEntry(entry)]);
  const treeDigest = await hashTree(entries, 'executable');
  return {
    definition: location.definition,
    ...askedOf(location),
    checked: location.digests,
    ...fetched,
    ...seal,
    treeDigest,
    files: location.kind === 'patch' ? Object.fromEntries(files) : undefined,
  };
}

const ifTrusted = (location: Location, record: Retrieved | undefined): Retrieved | undefined =>
  record && isTrusted(location, record.proof) ? record : undefined;

/** The record of the pristine copy, if that copy is of this definition and has passed today's signers. */
export function retrievedAs(workspace: Workspace, location: Location): Retrieved | undefined {
  return ifTrusted(location, copyOf(workspace, location));
}

function copyOf(workspace: Workspace, location: Location): Retrieved | undefined {
  const record = workspace.retrieved[location.kind].get(location.name);
  return record &&
    isSameDefinition(record.definition, location.definition) &&
    wasAskedAs(location, record) &&
    isFolder(workspace.pristine(location))
    ? record
    : undefined;
}

/** The same, if `retrieve` would also leave it as it is. */
export async function upToDate(
  workspace: Workspace,
  location: Location,
  pin: Pin | undefined,
): Promise<Retrieved | undefined> {
  return ifTrusted(location, await currentCopy(workspace, location, pin));
}

/** A copy that need not be fetched again, though its signature may have to be checked. */
export async function currentCopy(
  workspace: Workspace,
  location: Location,
  pin: Pin | undefined,
): Promise<Retrieved | undefined> {
  const record = copyOf(workspace, location);
  if (!record || location.bundled) return record;
  const isChecked = !location.digests || digestOf(location.digests) === digestOf(record.checked ?? {});
  if (!isChecked && (await digestFailure(location, record.pin, workspace.pristine(location)).catch(() => true)))
    return undefined;
  if (!isLocal(location)) return !pin || isSamePin(pin, record.pin) ? record : undefined;
  const found = await findLocal(location, location.addresses[0], workspace.root).catch(() => undefined);
  if (!found || record.copiedFrom === undefined) return undefined;
  if (localFingerprint(found) === record.copiedFrom) return record;
  const isCurrent = await isCurrentEarlierCopy(
    quietJob(location),
    found,
    record.copiedFrom,
    workspace.pristine(location),
  );
  return isCurrent ? record : undefined;
}

/** What `retrieve` would record, where that can be told without fetching or writing anything. */
export async function predicted(
  workspace: Workspace,
  location: Location,
  pin: Pin | undefined,
): Promise<Retrieved | undefined> {
  const record = await upToDate(workspace, location, pin);
  if (record || !isLocal(location) || location.signing) return record;
  const found = await findLocal(location, location.addresses[0], workspace.root).catch(() => undefined);
  return found && describe(location, await describeLocal(quietJob(location), found, found.entries), found.entries);
}

/** The record of a pristine copy that is about to be used, once the copy has been found unaltered. */
export async function checkedPristine({ config, workspace }: Project, location: Location): Promise<Retrieved> {
  const record = retrievedAs(workspace, location);
  if (!record)
    throw new BuildError('not-retrieved', `${location.name} has not been retrieved`, {
      hint: `run \`buildcreator retrieve ${location.name}\``,
    });
  const folder = workspace.pristine(location);
  // The record may go into a source bundle, and the digest of a credential stays in the workspace.
  if (await isIntact(() => scanPristine(folder), record)) return { ...record, requestDigest: undefined };
  throw new BuildError('pristine-altered', `${shownPath(config.cwd, folder)} has been altered since it was retrieved`, {
    hint: `edits belong in the build tree or in a patch; save yours, then run \`buildcreator distclean ${location.name}\``,
  });
}
