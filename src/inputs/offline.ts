// `--offline` closes the network for a script that has to run. What a script has already made with it stands.
import type { Build } from '../config/model.js';
import { isolationOf } from '../isolation/choose.js';
import type { RunFacts } from './facts.js';

/**
 * What `find` gives for these builds. If that cannot be reused, and what it gives for them with the network can, it is
 * the latter, and the run takes them as made online from then on.
 */
export async function orAsMadeOnline<T>(
  builds: readonly Build[],
  facts: RunFacts,
  find: (facts: RunFacts) => Promise<T>,
  isReusable: (found: T) => boolean | Promise<boolean>,
): Promise<T> {
  const closed = await find(facts);
  const isClosed = (build: Build): boolean => isolationOf(build).asksForNetwork === true && facts.isOffline(build);
  if (!builds.some(isClosed) || (await isReusable(closed))) return closed;
  const open = await find({ ...facts, madeOnline: new Set(builds) });
  if (!(await isReusable(open))) return closed;
  for (const build of builds) facts.madeOnline.add(build);
  return open;
}
