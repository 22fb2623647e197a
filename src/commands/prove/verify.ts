import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { layoutIn } from '../../compat/manifest.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { PREFIX_FOLDER } from '../../isolation/prefix/layers.js';
import { compareFiles, recordedSide } from '../../records/compare.js';
import { layoutOfCopy, type Layout } from '../../records/layout.js';
import { readManifest } from '../../records/manifest-format.js';
import { filesOf, MANIFEST, PROVENANCE, RECORD_NAMES, SBOM, SUMS, type Manifest } from '../../records/manifest.js';
import { readSignatures, type Signature } from '../../records/signature.js';
import { parseSums } from '../../records/sums.js';
import { isFolder } from '../../system/files.js';
import { byName } from '../../system/paths.js';
import { scan, type Entry } from '../../system/tree.js';
import { SIGNATURE } from '../../workspace/release-state.js';
import { changedRecords } from './verify-records.js';
import { bySignerOf, withoutRpmSignatures } from './signed-rpms.js';

export interface Verdict {
  readonly ok: boolean;
  readonly build?: string;
  readonly files: number;
  readonly changed: readonly string[];
  readonly missing: readonly string[];
  readonly added: readonly string[];
  /** Those of `changed` that differ only in their mode. */
  readonly otherMode?: readonly string[];
  /** The folder lacks all of `prefix/`, which only later builds use, and was checked without it. */
  readonly withoutPrefix?: true;
  /** The one that decides the verdict. */
  readonly signature?: Signature;
  /** All of them, if there are several. */
  readonly signatures?: readonly Signature[];
  /** What is wrong with the signature, or with its absence. */
  readonly signatureFault?: string;
}

/** The signature covers SHA256SUMS, which covers the manifest, which covers every other file. */
export async function verify(job: Job, folder: string, shown: string, signer: string | undefined): Promise<Verdict> {
  const fingerprint = signer?.replace(/^0x|\s/gi, '').toUpperCase();
  if (fingerprint !== undefined && !/^([\dA-F]{40}|[\dA-F]{64})$/.test(fingerprint)) {
    throw new BuildError('usage', '--signer takes a whole fingerprint, since a name or a short id can be forged', {
      hint: '`gpg --fingerprint` prints it',
    });
  }
  const entries = isFolder(folder) ? scan(folder) : [];
  const actual = await filesOf(entries);
  const digests = new Map(actual.filter(({ kind }) => kind !== 'link').map(({ path, sha256 }) => [path, sha256]));
  if (!digests.has(MANIFEST) && !digests.has(SUMS)) {
    const inner = [...digests.keys()].flatMap((path) =>
      basename(path) === MANIFEST ? join(shown, dirname(path)) : [],
    );
    throw new BuildError('not-a-release', `${shown} is not a folder with ${MANIFEST} and ${SUMS}`, {
      hint:
        inner.length > 0
          ? `name one of the releases in it: ${listOf(inner)}`
          : isFolder(folder)
            ? 'a release gets them only when it succeeds, with no ignored failure before it'
            : 'name a release folder, such as builder/release/NAME',
    });
  }
  const found = {
    changed: new Set<string>(),
    removed: new Set<string>(),
    added: new Set(entries.filter(({ kind }) => kind === 'special').map(({ path }) => path)),
  };
  const whole = digests.has(MANIFEST) ? soundManifest(join(folder, MANIFEST)) : undefined;
  const lacksPrefix = whole?.prefix !== undefined && !entries.some(({ path }) => path === PREFIX_FOLDER);
  const shipped = whole && lacksPrefix ? withoutPrefix(whole) : undefined;
  const manifest = shipped ?? whole;
  const recorded = new Set(manifest?.files.map(({ path }) => path));
  const ours = RECORD_NAMES.filter((name) => !recorded.has(name));
  if (!manifest) found[digests.has(MANIFEST) ? 'changed' : 'removed'].add(MANIFEST);
  const signatures =
    digests.has(SIGNATURE) && digests.has(SUMS)
      ? await readSignatures(job, join(folder, SIGNATURE), join(folder, SUMS))
      : [];
  const present = await withoutRpmSignatures(
    folder,
    actual.filter(({ path, kind }) => !ours.includes(path) || kind === 'link'),
    manifest,
    bySignerOf(job, signatures),
  );
  const differences = manifest
    ? compareFiles(recordedSide(manifest), {
        files: present,
        archives: {},
        layout: layoutFound(job, folder, entries, manifest),
      })
    : [];
  for (const { path, change } of differences) found[change === 'renamed' ? 'changed' : change].add(path);
  const otherMode = differences.flatMap(({ path, aspects }) => (aspects?.join() === 'mode' ? path : []));

  const sums = digests.has(SUMS) ? parseSums(readFileSync(join(folder, SUMS), 'utf8')) : undefined;
  const listed = new Set(sums?.map(({ name }) => name));
  // A list that a script wrote is an ordinary file, unless it claims to cover the manifest.
  if (ours.includes(SUMS) || listed.has(MANIFEST)) {
    const topFiles =
      manifest?.files.filter(({ path, kind }) => !path.includes('/') && kind !== 'link').map(({ path }) => path) ?? [];
    if (!digests.has(SUMS)) found.removed.add(SUMS);
    else if (![MANIFEST, SBOM, PROVENANCE, ...topFiles].every((name) => listed.has(name))) found.changed.add(SUMS);
    for (const { name, sha256 } of sums ?? [])
      if (digests.get(name) !== sha256)
        found[digests.has(name) || found.changed.has(name) ? 'changed' : 'removed'].add(name);
  }
  // A script's list says nothing of our records, whatever names it holds.
  if (whole && !ours.includes(SUMS)) {
    const records = [SBOM, PROVENANCE].filter((name) => ours.includes(name));
    for (const name of records) if (!digests.has(name) && !found.added.has(name)) found.removed.add(name);
    const there = records.filter((name) => digests.has(name));
    for (const name of changedRecords(job, folder, whole, there, digests)) found.changed.add(name);
  }

  const signature = decisive(signatures, fingerprint);
  const signatureFault = faultOf(signature, fingerprint, listed.has(MANIFEST));
  const [changed, missing, added] = [found.changed, found.removed, found.added].map((names) =>
    [...names].sort(byName),
  ) as [string[], string[], string[]];
  const ok = changed.length + missing.length + added.length === 0 && signatureFault === undefined;
  return {
    ok,
    build: manifest?.build,
    files: manifest?.files.length ?? 0,
    changed,
    missing,
    added,
    otherMode: otherMode.length > 0 ? otherMode : undefined,
    withoutPrefix: shipped && true,
    signature,
    signatures: signatures.length > 1 ? signatures : undefined,
    signatureFault,
  };
}

/** None if the release has nothing there. */
function withoutPrefix(manifest: Manifest): Manifest | undefined {
  const isShipped = (path: string): boolean => path.split('/')[0] !== PREFIX_FOLDER;
  const { files, modes, emptyFolders = [] } = manifest;
  if ([...files.map(({ path }) => path), ...emptyFolders].every(isShipped)) return undefined;
  return {
    ...manifest,
    files: files.filter(({ path }) => isShipped(path)),
    modes: modes && Object.fromEntries(Object.entries(modes).filter(([path]) => isShipped(path))),
    emptyFolders: emptyFolders.filter(isShipped),
  };
}

function layoutFound(job: Job, folder: string, entries: readonly Entry[], manifest: Manifest): Layout | undefined {
  const recorded = layoutIn(manifest);
  if (!recorded) return undefined;
  const { layout, narrowed } = layoutOfCopy(folder, entries, recorded);
  if (narrowed.length > 0)
    job.warn({
      code: 'modes-narrowed',
      message: `a umask has taken permissions from ${listOf(narrowed, 5)}`,
      hint: '`cp -a` and `tar -xp` keep them',
    });
  return layout;
}

/** A false signature always decides. Then comes the one by the required signer, and then any that is not good. */
function decisive(signatures: readonly Signature[], signer: string | undefined): Signature | undefined {
  const required = signatures.filter(({ fingerprint, subkey }) => signer && [fingerprint, subkey].includes(signer));
  return (
    signatures.find(({ status }) => status === 'bad') ??
    required.find(({ status }) => status === 'good') ??
    required[0] ??
    signatures.find(({ status }) => status !== 'good') ??
    signatures[0]
  );
}

function soundManifest(file: string): Manifest | undefined {
  try {
    return readManifest(file);
  } catch (error) {
    if (error instanceof BuildError && error.code === 'format-damaged') return undefined;
    throw error;
  }
}

function faultOf(
  signature: Signature | undefined,
  signer: string | undefined,
  coversManifest: boolean,
): string | undefined {
  if (!signature) return signer && `there is no signature, and ${signer} should have made one`;
  const { status, fingerprint, subkey } = signature;
  if (status === 'bad') return `the signature does not match ${SUMS}`;
  if (status === 'unknown-key')
    return `the signature cannot be checked: gpg lacks the key ${fingerprint}; import it with \`gpg --import\``;
  if (status !== 'good') return `the signature or its key ${fingerprint} is ${status}`;
  if (signer && signer !== fingerprint && signer !== subkey) return `it is signed by ${fingerprint}, not by ${signer}`;
  return coversManifest ? undefined : `the signed ${SUMS} does not list ${MANIFEST}`;
}
