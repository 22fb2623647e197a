import { join } from 'node:path';
import { is } from 'valibot';
import type { Location } from '../../config/model.js';
import { BuildError, isUnignorable, messageOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { scanPristine } from '../../inputs/pristine.js';
import { isTrusted } from '../../sources/signatures/trust.js';
import type { Fetched, Network } from '../../sources/source-type.js';
import { writeWhole } from '../../system/files.js';
import { digestOf, isIntact } from '../../system/hash.js';
import { parseOrNothing, readIfThere } from '../../system/stored.js';
import { entryAt } from '../../system/tree.js';
import type { Cache } from '../../workspace/cache.js';
import type { LockedProject } from '../../workspace/project.js';
import { snapshotOf } from '../../workspace/snapshot.js';
import { PROOF } from '../../workspace/state-schemas.js';
import type { Retrieved } from '../../workspace/state.js';
import type { Workspace } from '../../workspace/workspace.js';

const PROOF_FILE = 'proof.json';

const checks = (): Promise<typeof import('../../sources/signatures/check.js')> =>
  import('../../sources/signatures/check.js');

/** For a pristine copy that is current but for its keys. It is not fetched again, since that could move a branch. */
export async function checkAgain(
  { workspace, scratch }: LockedProject,
  location: Location,
  record: Retrieved,
  network: Network,
): Promise<Retrieved> {
  const folder = workspace.pristine(location);
  if (!(await isIntact(() => scanPristine(folder), record)))
    throw new BuildError(
      'signature-unchecked',
      `the copy of ${location.name} has been altered since it was retrieved`,
      {
        hint: `save your edits, then run \`buildcreator distclean ${location.name}\``,
      },
    );
  const signed = location.signing
    ? await (await checks()).checkSignature(location, { ...record, folder }, () => scratch.folder(), network)
    : { signedBy: undefined, proof: undefined };
  workspace.retrieved[location.kind].set(location.name, { ...record, ...signed });
  return { ...record, ...signed };
}

/** After a fetch that failed, `-i` would go on with the old tree. It must not, unless today's signers have passed that. */
export function withUncheckedCopy(error: unknown, workspace: Workspace, location: Location): unknown {
  const old = location.signing && workspace.retrieved[location.kind].get(location.name);
  if (!(error instanceof BuildError) || isUnignorable(error) || !old || isTrusted(location, old.proof)) return error;
  return new BuildError(error.code, error.message, [
    ...error.problems,
    {
      code: 'signature-unchecked',
      message: `the earlier copy of ${location.name} has not passed the present <signer> and <signature>, so -i cannot go on with it`,
      at: location.signing.at,
    },
  ]);
}

const proofKey = (downloadKey: string): string => digestOf(['signature', downloadKey]);

/** The cache keeps the signature of a download for `--offline`. It is checked like any other. */
export async function checkCached(
  location: Location,
  fetched: Fetched & { folder: string },
  { cache, key }: { cache: Cache; key: string },
  scratch: () => string,
  network: Network,
): Promise<Fetched & { folder: string }> {
  if (!location.signing) return fetched;
  const folder = scratch();
  const stored = (await cache.restore(proofKey(key), folder)) && parseOrNothing(readIfThere(join(folder, PROOF_FILE)));
  const copy = { ...fetched, proof: is(PROOF, stored) ? stored : undefined };
  const checked = { ...fetched, ...(await (await checks()).checkSignature(location, copy, scratch, network)) };
  await cacheProof(network.job, checked, { cache, key }, scratch);
  return checked;
}

export async function cacheProof(
  job: Job,
  { proof }: Fetched,
  { cache, key }: { cache: Cache; key: string },
  scratch: () => string,
): Promise<void> {
  if (!proof) return;
  const file = join(scratch(), PROOF_FILE);
  writeWhole(file, JSON.stringify({ ...proof, trust: undefined }));
  await cache
    .store(proofKey(key), (await snapshotOf([entryAt(file, PROOF_FILE)]))!, () => file)
    .catch((error: unknown) =>
      job.warn({ code: 'cache', message: `a signature could not be cached: ${messageOf(error)}` }),
    );
}
