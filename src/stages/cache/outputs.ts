// Each output is an entry of its own in a cache, so that a change to one leaves the others.
import { join } from 'node:path';
import type { Build } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { digestOf } from '../../system/hash.js';
import { entryAt } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import { snapshotOf, type Store } from '../../workspace/snapshot.js';
import type { StoredOutput } from '../../workspace/state.js';
import { Workspace } from '../../workspace/workspace.js';
import type { Means } from '../results/outputs.js';
import { keyIn, keysFor, orWarn } from './stores.js';

const NAME = 'output';

/** No digest is taken of a tree, so an archive of one goes with the key of the files that the same scripts made. */
const keyOfOutput = ({ key, packs }: StoredOutput, filesKey: string): string =>
  digestOf(['output', key, packs === 'tree' ? filesKey : null]);

/** Puts each output of a finished build in those of the stores that `lacks` says want it. */
export async function storeOutputs(
  job: Job,
  workspace: Workspace,
  { name }: Build,
  filesKey: string,
  lacking: (key: string) => Promise<readonly Store[]>,
): Promise<void> {
  const { outputs, done } = workspace.releases.get(name) ?? {};
  if (!done || !outputs?.archives.length || !(await workspace.releases.isIntact(name))) return;
  for (const output of outputs.archives.filter(({ packs }) => packs !== 'link')) {
    const file = join(workspace.release(name), output.path);
    const key = output.holdsWorkspacePath
      ? keyIn(workspace, keyOfOutput(output, filesKey))
      : keyOfOutput(output, filesKey);
    for (const store of await lacking(key))
      await orWarn(job, `${output.path} could not be put in ${store.name}`, async () =>
        store.store(key, (await snapshotOf([entryAt(file, NAME)]))!, () => file, job),
      );
  }
}

export function outputsFrom(
  job: Job,
  { workspace, scratch }: LockedProject,
  build: Build,
  filesKey: string,
  stores: readonly Store[],
): Means['restore'] {
  return async (output) => {
    for (const store of stores) {
      for (const [index, key] of keysFor(workspace, keyOfOutput(output, filesKey), [build]).entries()) {
        const folder = scratch.folder();
        const items = await orWarn(job, `${output.path} could not be had from ${store.name}`, () =>
          store.restore(key, folder, job),
        );
        if (items?.length === 1 && items[0]!.path === NAME && items[0]!.kind === 'file')
          return { ...output, holdsWorkspacePath: index > 0, file: join(folder, NAME) };
      }
    }
    return undefined;
  };
}
