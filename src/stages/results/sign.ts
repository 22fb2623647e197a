import { join } from 'node:path';
import type { Build } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { RECORD_NAMES, SUMS } from '../../records/manifest.js';
import { sign } from '../../records/signature.js';
import { lookAt, writeWhole } from '../../system/files.js';
import { sha256 } from '../../system/hash.js';
import { SIGNATURE } from '../../workspace/release-state.js';
import { Workspace } from '../../workspace/workspace.js';

export async function signRelease(
  job: Job,
  workspace: Workspace,
  build: Build,
  key: string,
  terminal: boolean,
): Promise<void> {
  await workspace.releases.removeRecord(build.name, SIGNATURE);
  const released = workspace.releases.get(build.name);
  const folder = workspace.release(build.name);
  if (!released?.done)
    throw new BuildError('sign-refused', `${build.name} has no records to sign`, {
      hint: 'it gets them when it is released with no failure before it',
    });
  const foreign = RECORD_NAMES.filter((name) =>
    name === SIGNATURE ? lookAt(join(folder, name)) : !released.records?.[name],
  );
  if (foreign.length > 0) {
    throw new BuildError(
      'sign-refused',
      `${build.name} is not signed: its script wrote ${foreign.join(' and ')}, so the signed list would omit the records`,
      { hint: 'give that file another name, and run `buildcreator full`' },
    );
  }
  const signature = await sign(job, join(folder, SUMS), key, terminal);
  workspace.releases.expectSignature(build.name, sha256(signature));
  writeWhole(join(folder, SIGNATURE), signature);
}
