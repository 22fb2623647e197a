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
const SANDBOX = ['sandbox', 'noSandbox'] as const;
const RUN = ['keepGoing', 'dryRun', 'jobs', 'locked', ...SANDBOX, ...NETWORK, ...CACHE] as const;
const REMOTE = [
  'remoteCache',
  'remoteExecutor',
  'remoteReadOnly',
  'remoteFallback',
  'remoteTimeout',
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

/** The targets, grouped as `--help` lists them. Each handler is loaded on first use, so that `--help` stays quick. */
export const GROUPS: Readonly<Record<string, Readonly<Record<string, TargetInfo>>>> = {
  Build: {
    full: pipeline(
      '[build]',
      'clean, then every stage below (the default)',
      'full broker -D version=2.0 --incremental',
      'incremental',
      'noTest',
      'sign',
      'variant',
      ...REMOTE,
    ),
    retrieve: pipeline('[source|patch]', 'fetch pristine copies', 'retrieve broker'),
    prepare: pipeline('[source]', 'make a fresh build tree', 'prepare broker'),
    patch: pipeline('[source]', 'apply the patch sets', 'patch broker'),
    build: pipeline('[build]', 'run the build script on the trees as they are', 'build broker -v', 'variant'),
    release: pipeline(
      '[build]',
      'run the release script, pack and record',
      'release broker --sign releases@example.org',
      'sign',
      'variant',
    ),
    test: pipeline('[build]', 'run the tests of a release that is there', 'test broker', 'variant'),
    clean: pipeline('[source|build]', 'remove build trees and release folders', 'clean broker', 'variant'),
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
  Inspect: {
    init: {
      names: '[url...]',
      summary: 'write a config that runs at once',
      example: 'init https://example.org/lib-1.0.tar.gz',
      flags: ['timeout'],
      prints: 'answer',
      handler: async () => (await import('./inspect.js')).init,
    },
    check: {
      names: '',
      summary: 'find mistakes, without the network',
      example: 'check --strict',
      flags: ['strict', 'audit', ...SANDBOX, 'offline'],
      count: [0, 0],
      prints: 'answer',
      handler: async () => (await import('./inspect.js')).check,
    },
    status: {
      names: '',
      summary: 'show how far each source and build has got',
      example: 'status',
      flags: [...SANDBOX, 'offline'],
      count: [0, 0],
      prints: 'answer',
      handler: async () => (await import('./inspect.js')).status,
    },
    why: {
      names: '[build]',
      summary: 'say what --incremental would redo, and why',
      example: 'why broker',
      flags: ['variant', 'noTest', ...SANDBOX, ...NETWORK, ...CACHE, ...REMOTE],
      prints: 'answer',
      handler: async () => (await import('./inspect.js')).why,
    },
    shell: {
      names: 'BUILD',
      summary: "open a shell with the build's variables",
      example: 'shell broker',
      flags: ['variant', 'test', ...SANDBOX, 'locked', ...NETWORK, ...CACHE],
      count: [1, 1],
      prints: 'answer',
      handler: async () => (await import('./inspect.js')).shell,
    },
    report: {
      names: '',
      summary: 'write an HTML page on the last run',
      example: 'report',
      flags: ['output'],
      count: [0, 0],
      prints: 'answer',
      handler: async () => (await import('./inspect.js')).report,
    },
  },
  Upgrade: {
    outdated: {
      names: '[source]',
      summary: 'show what upstream has that is newer',
      example: 'outdated',
      flags: NETWORK,
      prints: 'answer',
      handler: async () => (await import('./upgrade.js')).outdated,
    },
    forecast: {
      names: 'SOURCE',
      summary: 'try the patches on a newer upstream',
      example: 'forecast broker -D version=2.0',
      flags: ['revision', 'url', ...NETWORK],
      count: [1, 1],
      prints: 'answer',
      handler: async () => (await import('./upgrade.js')).forecast,
    },
    mkpatch: {
      names: 'SOURCE [path...]',
      summary: 'print hand edits, and named new files',
      example: 'mkpatch broker src/new.c > patches/broker-edits.diff',
      flags: SANDBOX,
      count: [1, Infinity],
      prints: 'answer',
      handler: async () => (await import('./upgrade.js')).mkpatch,
    },
    update: {
      ...pipeline('[source|patch]', 'move what floats, or go --to a version', 'update broker --to 2.0', 'to'),
      handler: async () => (await import('./upgrade.js')).update,
    },
  },
  Prove: {
    lock: pipeline('', 'pin every remote input in build.lock', 'lock', 'noTest'),
    verify: {
      names: 'DIR',
      summary: 'check a release against its records',
      example: 'verify builder/release/broker --signer FINGERPRINT',
      flags: ['signer', 'offline'],
      count: [1, 1],
      prints: 'answer',
      handler: async () => (await import('./prove.js')).verify,
    },
    bundle: {
      names: '[build] -o FILE',
      summary: 'pack the complete source of a release',
      example: 'bundle broker -o broker-source.tar.gz',
      flags: ['output', 'variant', ...SANDBOX, 'withoutImage', ...NETWORK, ...CACHE],
      prints: 'answer',
      handler: async () => (await import('./prove.js')).bundle,
    },
    rebuild: {
      names: 'FILE',
      summary: "run a bundle's scripts, and compare",
      example: 'rebuild ../broker-source.tar.gz',
      flags: ['jobs', 'keepGoing', 'noSandbox', 'allowHost', ...NETWORK],
      count: [1, 1],
      prints: 'both',
      handler: async () => (await import('./prove.js')).rebuild,
    },
    diff: {
      names: 'OLD NEW',
      summary: 'write release notes in Markdown',
      example: 'diff old/broker builder/release/broker',
      flags: NETWORK,
      count: [2, 2],
      prints: 'answer',
      handler: async () => (await import('./prove.js')).diff,
    },
    publish: {
      names: 'BUILD DEST',
      summary: 'send a release to a folder, https or oci',
      example: 'publish broker oci://registry.example.org/team/broker:2.0',
      flags: [
        'dryRun',
        'variant',
        'sign',
        'image',
        'allowStale',
        'allowRerun',
        'allowUntested',
        ...SANDBOX,
        ...NETWORK,
      ],
      count: [2, 2],
      prints: 'both',
      handler: async () => (await import('./publish.js')).publish,
    },
  },
};

export const TARGETS: ReadonlyMap<string, TargetInfo> = new Map(
  Object.values(GROUPS).flatMap((group) => Object.entries(group)),
);
