import type { Build, Source, Value } from '../config/model.js';
import type { Task } from '../config/tasks.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { Environment } from '../system/process.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { Workspace } from '../workspace/workspace.js';
import type { HostTools } from './bubblewrap/host-tools.js';
import type { View } from './view.js';

/** How bash is started for a build. */
export interface Launch {
  /** For a script and its notes, and the path at which the script sees that folder. */
  readonly folder: string;
  readonly seenAs: string;
  /** Shell text that becomes bash, once arguments are put after it. */
  readonly bash: string;
  readonly cwd: string;
  readonly env: Environment;
  /** Runs before the build's variables are set. */
  readonly prelude: string;
  /** Where a script sees the pipe of the job slots. */
  readonly slotsPipe?: string;
  /** The shell that a person gets, if it is not bash. */
  readonly shell?: string;
}

/** What runs under a launch. `tail` is the end of what it printed, which says why bubblewrap failed if it did. */
export type Work<T extends { tail: string }> = (launch: Launch) => Promise<T>;

/** The folder that lasts for a `<cache>`. Without one, it is empty. */
export type CacheOf = (path: string) => string | undefined;

/** The conditions that a build's scripts run under. Its key and its records both come from this. */
export interface Conditions {
  readonly isConfined: boolean;
  /** The config asks for it, and `--offline` has not closed it. Scripts that are not confined have it anyway. */
  readonly asksForNetwork: boolean;
  /** The digest of the host's tools, if those are what it is confined to. */
  readonly hostTools?: string;
  /** Under `--no-sandbox`, the digest of the tools on the caller's PATH. */
  readonly pathTools?: string;
  /** The digest of each `<mount>`. */
  readonly mounts: Readonly<Record<string, string>>;
  /** The path of each `<cache>`, which holds what any project's scripts have left there. */
  readonly caches?: readonly string[];
}

/** What a run knows of this machine. */
export interface Host {
  hostTools(): HostTools;
  /** Whether a build goes without the network that it asks for. */
  isOffline(build: Build): boolean;
  /** False for a command that changes nothing. */
  readonly mayStore: boolean;
  /** The salt for the digest of a mount, if its real path holds a secret file. */
  readonly saltFor?: (path: string) => string | undefined;
}

/** How a build is kept apart from the machine: not at all, by the sandbox, or by its folders alone under `--no-sandbox`. */
export interface Isolation {
  /** It has `<network>`. */
  readonly asksForNetwork?: boolean;
  /** The source that holds its tools. */
  readonly image?: Source;
  readonly prefix?: Value;
  /** Without one, its scripts have the caller's. */
  readonly umask?: number;
  /** Where its declared `<env>`s come from. */
  readonly callerEnv: Environment;
  /** Its scripts see the paths of the workspace, and whole needed releases. */
  readonly seesWorkspace: boolean;
  /** A value's commands run once, before its scripts, and must succeed. Otherwise they are pasted into the script. */
  readonly hasFixedValues: boolean;
  /** A plain `make` in its scripts takes job slots. */
  readonly sharesSlots: boolean;
  /** Whether its scripts may run beside others. `isAsked`: the user gave `-j`. */
  mayOverlap(isAsked: boolean): boolean;

  /** `image` is where that is, or will be, unpacked. */
  viewOf(project: Project, image: string | undefined, isOffline?: boolean): Promise<View>;
  /** Nothing for a plain build, of which nothing is known. */
  conditionsOf(workspace: Workspace, host: Host): Promise<Conditions | undefined>;

  /** Whether its private folders are as an earlier script left them, or `reopen` can make them so. */
  isOpen(workspace: Workspace): Promise<boolean>;
  reopen(project: LockedProject): Promise<void>;
  /** Makes its private folders ready for a task. `keepsStart`: what an earlier try left in the start folder stays. */
  open(job: Job, project: LockedProject, task: Task, keepsStart?: boolean): Promise<void>;
  /** After a script, makes them safe to read. Returns the damage that it found. */
  close(workspace: Workspace): BuildError | undefined;

  forValues<T extends { tail: string }>(
    job: Job,
    project: Project,
    view: View,
    runsCommands: boolean,
    work: Work<T>,
  ): Promise<T>;
  forScript<T extends { tail: string }>(
    job: Job,
    project: LockedProject,
    view: View,
    shared: { readonly cacheOf?: CacheOf; readonly slotsPipe?: string },
    work: Work<T>,
  ): Promise<T>;
  forShell<T extends { tail: string }>(
    job: Job,
    project: Project,
    view: View,
    cacheOf: CacheOf | undefined,
    work: Work<T>,
  ): Promise<T>;
}
