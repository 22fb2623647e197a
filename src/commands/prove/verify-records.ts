// Where a script has written SHA256SUMS, no list holds the digests of the records. The manifest then has to vouch for them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Job } from '../../events/job.js';
import { MANIFEST, PROVENANCE, SBOM, SUMS, type Manifest } from '../../records/manifest.js';
import type { Machine } from '../../records/provenance.js';
import { recordsOf } from '../../records/record-set.js';
import { sha256 } from '../../system/hash.js';
import { parseOrNothing } from '../../system/stored.js';
import { VERSION } from '../../system/version.js';

/** What is read of a record. Any part may be missing or of another type. */
interface Found {
  readonly bomFormat?: unknown;
  readonly metadata?: { readonly component?: { readonly name?: unknown } };
  readonly subject?: unknown;
  readonly predicate?: {
    readonly runDetails?: { readonly builder?: { readonly id?: string } };
    readonly buildDefinition?: { readonly resolvedDependencies?: unknown };
  };
}

const listIn = <T>(value: unknown): (T | null)[] => (Array.isArray(value) ? (value as T[]) : []);

/** Only the provenance says this, so it is taken at its word. */
function machineIn({ predicate }: Found): Machine {
  const packages = listIn<{ annotations?: { packages?: unknown } }>(predicate?.buildDefinition?.resolvedDependencies)
    .map((each) => each?.annotations?.packages)
    .find((each) => typeof each === 'string');
  return { executor: predicate?.runDetails?.builder?.id, packages: packages?.split('\n') };
}

/** Those of `names` that are not what the manifest gives. `digests` has each file of the folder, and all of `names`. */
export function changedRecords(
  job: Job,
  folder: string,
  manifest: Manifest,
  names: readonly string[],
  digests: ReadonlyMap<string, string>,
): string[] {
  const read = (name: string): Found =>
    Object(names.includes(name) ? parseOrNothing(readFileSync(join(folder, name), 'utf8')) : undefined) as Found;
  const [sbom, provenance] = [read(SBOM), read(PROVENANCE)];
  if (manifest.tool === `buildcreator ${VERSION}`) {
    const derived = recordsOf(manifest, [], machineIn(provenance));
    return names.filter((name) => sha256(derived.get(name)!) !== digests.get(name));
  }
  job.warn({
    code: 'records-unlisted',
    message: `a script wrote ${SUMS}, and ${manifest.tool} the records, so those are checked only for being of this release`,
    hint: "give the script's list another name, and release again",
  });
  const isOfRelease: Record<string, boolean> = {
    [SBOM]: sbom.bomFormat === 'CycloneDX' && sbom.metadata?.component?.name === manifest.build,
    [PROVENANCE]: listIn<{ digest?: { sha256?: unknown } }>(provenance.subject).some(
      (each) => each?.digest?.sha256 === digests.get(MANIFEST),
    ),
  };
  return names.filter((name) => !isOfRelease[name]);
}
