import type { Build } from '../config/model.js';
import { BuildError, codeOf, messageOf } from '../events/error.js';
import type { Runner } from './runner.js';

export const FALLBACK_HINT = 'check the address, or allow a local build with --remote-fallback';

/** Uses `remote` until it proves unreachable, and then `local`, if that is allowed. `isDown`: that is known already. */
export function withFallback(remote: Runner, local: Runner | undefined, isDown: boolean): Runner {
  return {
    ...remote,
    identity: (isDown ? local! : remote).identity,
    async *run(job, project, batch) {
      try {
        // A remote runner has all its results before it yields the first, so no task runs twice here.
        if (!isDown) {
          yield* remote.run(job, project, batch);
          return;
        }
      } catch (error) {
        if (codeOf(error) !== 'remote-unreachable') throw error;
        if (!local) throw new BuildError('remote-unreachable', messageOf(error), { hint: FALLBACK_HINT });
        job.warn({ code: 'remote-fallback', message: `building here, since ${messageOf(error)}` });
        isDown = true;
      }
      batch.group.forEach(refuseOtherSystem);
      yield* local!.run(job, project, batch);
    },
  };
}

function refuseOtherSystem({ name, platform: { OSFamily: wanted } }: Build): void {
  if (wanted === undefined || wanted.toLowerCase().replace('macos', 'darwin') === process.platform) return;
  throw new BuildError('remote-unreachable', `${name} asks for the OSFamily ${wanted}, so it cannot be built here`, {
    hint: 'run again when the executor is back',
  });
}
