import type { Build, Source } from '../config/model.js';
import { bypassed } from './bypassed.js';
import type { Isolation } from './isolation.js';
import { plain } from './plain.js';
import { sandboxed } from './sandbox.js';

const chosen = new WeakMap<Build, Isolation>();

/** The one place that tells the three kinds of build apart. */
export function isolationOf(build: Build): Isolation {
  if (!chosen.has(build)) {
    const { sandbox } = build;
    chosen.set(
      build,
      !sandbox ? plain(build) : sandbox.isBypassed ? bypassed(build, sandbox) : sandboxed(build, sandbox),
    );
  }
  return chosen.get(build)!;
}

export const imageOf = (build: Build): Source | undefined => isolationOf(build).image;
