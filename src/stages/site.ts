import type { Config } from '../config/model.js';
import type { Scratch } from '../workspace/scratch.js';
import type { Workspace } from '../workspace/workspace.js';

/** Enough to tell how things stand. */
export interface View {
  readonly config: Config;
  readonly workspace: Workspace;
}

/** Enough to change them: only the holder of the workspace's lock has a scratch. */
export interface Site extends View {
  readonly scratch: Scratch;
}
