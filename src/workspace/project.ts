import type { Config } from '../config/model.js';
import type { Scratch } from './scratch.js';
import type { Workspace } from './workspace.js';

/** Read-only access to the config and the workspace. */
export interface Project {
  readonly config: Config;
  readonly workspace: Workspace;
}

/** A project whose workspace this run has locked, and so may change. */
export interface LockedProject extends Project {
  readonly scratch: Scratch;
}
