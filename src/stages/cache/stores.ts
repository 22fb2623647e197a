import type { Build } from '../../config/model.js';
import { BuildError, messageOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { isolationOf } from '../../isolation/choose.js';
import { digestOf } from '../../system/hash.js';
import { Workspace } from '../../workspace/workspace.js';

/** A store that fails only costs time, so its failure is a warning. */
export async function orWarn<T>(job: Job, what: string, action: () => Promise<T>): Promise<T | undefined> {
  try {
    return await action();
  } catch (error) {
    job.signal.throwIfAborted();
    job.warn({
      code: 'cache',
      message: `${what}: ${messageOf(error)}`,
      hint: error instanceof BuildError ? error.problems[0]?.hint : undefined,
    });
    return undefined;
  }
}

/** What holds the path of the workspace that made it is stored under a key that only that workspace has. */
export const keyIn = ({ root }: Workspace, key: string): string => digestOf([key, root]);

/** The keys to look under. A build that cannot see the workspace cannot hold its path. */
export function keysFor(workspace: Workspace, key: string, builds: readonly Build[]): string[] {
  return builds.some((build) => isolationOf(build).seesWorkspace) ? [key, keyIn(workspace, key)] : [key];
}
