import type { Flags } from './flags.js';
import type { Handler } from './invocation.js';

export interface TargetInfo {
  readonly names: string;
  readonly summary: string;
  readonly example: string;
  readonly flags: readonly (keyof Flags)[];
  /** How many names it takes: the least and the most. Any number by default. */
  readonly count?: readonly [number, number];
  /** What it prints: the lines of a run, an answer, or a run's lines and then an answer. */
  readonly prints: 'run' | 'answer' | 'both';
  handler(): Promise<Handler>;
}

const NETWORK = ['offline', 'timeout'] as const;
const CACHE = ['cacheDir', 'cacheSize'] as const;
const RUN = ['keepGoing', 'dryRun', 'jobs', 'locked', ...NETWORK, ...CACHE] as const;
const REMOTE = [
  'remoteCache',
  'remoteExecutor',
  'remoteReadOnly',
  'remoteFallback',
  'remoteInstance',
  'remoteHeader',
  'remoteCa',
  'remoteCert',
  'remoteKey',
] as const;

function pipeline(names: string, summary: string, example: string, ...flags: (keyof Flags)[]): TargetInfo {
  return {
    names,
    summary,
    example,
    flags: [...flags, ...RUN],
    prints: 'run',
    handler: async () => (await import('./run-target.js')).runTarget,
  };
}

const showbuilds: Handler = async (invocation) => {
  const { builds, warnings } = await invocation.config();
  for (const problem of warnings) invocation.job.warn(problem);
  const text =
    builds.length === 0
      ? 'No builds available\n'
      : `Available Builds:\n${builds.map(({ name }) => ` ${name}\n`).join('')}`;
  invocation.screen.show(
    { builds: builds.map(({ name, sources }) => ({ name, sources: sources.map((source) => source.name) })) },
    () => text,
  );
  return 0;
};

/** By purpose, the original's first. Each handler loads when it is called, so that `--help` stays quick. */
export const GROUPS: Readonly<Record<string, Readonly<Record<string, TargetInfo>>>> = {
  Build: {
    full: pipeline(
      '[build]',
      'clean, then every stage below (the default)',
      'full broker -D version=2.0 --incremental',
      'incremental',
      'sign',
      ...REMOTE,
    ),
    retrieve: pipeline('[source|patch]', 'fetch pristine copies', 'retrieve broker'),
    prepare: pipeline('[source]', 'make a fresh build tree', 'prepare broker'),
    patch: pipeline('[source]', 'apply the patch sets', 'patch broker'),
    build: pipeline('[build]', 'run the build script on the trees as they are', 'build broker -v'),
    release: pipeline(
      '[build]',
      'run the release script, pack and record',
      'release broker --sign releases@example.org',
      'sign',
    ),
    clean: pipeline('[source|build]', 'remove build trees and release folders', 'clean broker'),
    distclean: pipeline('[name]', 'remove the retrieved copies too', 'distclean'),
    showbuilds: {
      names: '',
      summary: 'list the builds',
      example: 'showbuilds',
      flags: [],
      count: [0, 0],
      prints: 'answer',
      handler: () => Promise.resolve(showbuilds),
    },
  },
  Upgrade: {
    update: pipeline('[source|patch]', 'move what floats to the newest', 'update broker'),
  },
  Prove: {
    lock: pipeline('', 'pin every remote input in build.lock', 'lock'),
  },
};

export const TARGETS: ReadonlyMap<string, TargetInfo> = new Map(
  Object.values(GROUPS).flatMap((group) => Object.entries(group)),
);
