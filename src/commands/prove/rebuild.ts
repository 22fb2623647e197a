import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mergeInto } from '../../archive/layout.js';
import { unpack } from '../../archive/unpack.js';
import { coversStack } from '../../compat/manifest.js';
import { earlyRecordsOf } from '../../compat/records.js';
import { rulesOf } from '../../compat/rules.js';
import { readConfig, type LoadOptions } from '../../config/load.js';
import type { Build, Config } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Failure } from '../../events/event.js';
import type { Job } from '../../events/job.js';
import { HIDDEN } from '../../events/secrets.js';
import { listOf } from '../../events/wording.js';
import { envNamesOf } from '../../inputs/resolve.js';
import { isolationOf } from '../../isolation/choose.js';
import { checkSandboxes } from '../../isolation/preflight.js';
import { withDependencies } from '../../pipeline/groups.js';
import { chosen } from '../../pipeline/names.js';
import { runPipeline, type Request } from '../../pipeline/run.js';
import { compareFiles, compareValues, type FileChange, type ValueChange } from '../../records/compare.js';
import { compareFields, haveSameResultFields } from '../../records/fields.js';
import type { FirstMade, RebuildConfig } from '../../records/first-made.js';
import { exactLayoutOf } from '../../records/layout.js';
import type { Manifest } from '../../records/manifest.js';
import { listArchives } from '../../records/members.js';
import { isFile, lookAt, makeFolder, move, uniqueName } from '../../system/files.js';
import { isInside, realPath, shownPath } from '../../system/paths.js';
import type { Environment } from '../../system/process.js';
import { VERSION } from '../../system/version.js';
import { inWorkspace, withScratch } from '../../workspace/open.js';
import { Workspace } from '../../workspace/workspace.js';
import {
  BUNDLE_INDEX,
  BUNDLE_PROJECT,
  BUNDLE_RECORDS,
  BUNDLE_TOP,
  readBundleIndex,
  recipesAt,
  type BundleIndex,
} from './bundle-format.js';
import { takeLibraries } from './bundle-libraries.js';
import { checkAsks, fetchImages } from './rebuild-host.js';
import { askForSecrets, refuseOtherFiles } from './rebuild-secrets.js';

export interface Rebuilt {
  readonly ok: boolean;
  readonly failures: readonly Failure[];
  readonly releases: readonly {
    readonly build: string;
    readonly folder: string;
    readonly identical: boolean;
    readonly files: readonly FileChange[];
    /** Those that are not worth what they were, which may be why files differ. */
    readonly variables: readonly ValueChange[];
    readonly otherInputs: readonly ValueChange[];
    /** Those of the files that differ which hold the path of the workspace that made them. */
    readonly workspacePathIn?: readonly string[];
  }[];
}

/** What the person who rebuilds has chosen. */
export interface Choices {
  readonly defines: Readonly<Record<string, string>>;
  /** False is `--no-sandbox`. */
  readonly sandbox?: boolean;
  readonly allowsHost: boolean;
}

/** Unpacks a bundle into `cwd`, runs its scripts, and compares what they make with what it records. */
export async function rebuild(
  job: Job,
  file: string,
  cwd: string,
  choices: Choices,
  request: Request,
): Promise<Rebuilt> {
  const shown = shownPath(cwd, file);
  if (!isFile(file)) throw new BuildError('not-found', `${shown} is not a file`);
  const unpacking = join(cwd, `.unpacking-${uniqueName()}`);
  return withScratch(job, unpacking, async (scratch) => {
    const unpacked = scratch.folder();
    await unpack(job, file, shown, unpacked, { modes: 'exact' });
    const top = join(unpacked, BUNDLE_TOP);
    const index = readBundleIndex(join(top, BUNDLE_INDEX));
    refuseOtherFiles(cwd, [file, unpacking], index?.secretFiles);
    const checked = (path: string): string => {
      if (index && lookAt(join(top, path))?.isDirectory() && isInside(unpacked, realPath(join(top, path))))
        return join(top, path);
      throw new BuildError(
        'format-damaged',
        `${shown} is not a whole source bundle: it has no ${index ? path : BUNDLE_INDEX}`,
        { hint: '`buildcreator bundle` makes one' },
      );
    };
    const project = checked(BUNDLE_PROJECT);
    const umask = process.umask(index!.umask & 0o077);
    try {
      // Read where it was unpacked, so that a refusal leaves the folder empty for the next try.
      const quiet = { ...job, note: () => {} };
      const trial = await configOf(quiet, index!, project, choices);
      checkAsks(job, buildsOf(trial, index!), index!, choices.allowsHost);
      askForSecrets(job, trial, index!, cwd);
      checkSandboxes({ ...job, warn: () => {} }, buildsOf(trial, index!), false);
      mergeInto(project, cwd, (existing) => {
        throw new BuildError('not-empty', `the bundle holds a file named ${shownPath(cwd, existing)}`, {
          hint: 'keep the bundle in another folder',
        });
      });
      const remade = new Map<string, Manifest>();
      const config: RebuildConfig = {
        ...(await configOf(job, index!, cwd, choices)),
        firstMade: firstMadeIn(index!, checked, (manifest) => remade.set(manifest.build, manifest)),
      };
      const builds = buildsOf(config, index!);
      const { failures } = await runPipeline(config, {
        ...request,
        names: index!.releases.map(({ manifest }) => manifest.build),
        offline: true,
        isOffline: ({ name }) => request.offline || config.firstMade.get(name)?.manifest.sandbox?.network === false,
        hasEmptyCaches: true,
        test: false,
        order: index!.order,
        setUp: async (_, locked) => {
          const { workspace } = locked;
          await fetchImages(job, locked, builds, index!, request);
          await takeLibraries(job, locked, top, checked);
          for (const kind of ['source', 'patch'] as const) {
            for (const [name, record] of Object.entries(index!.retrieved[kind])) {
              await move(
                job,
                checked(`${kind === 'source' ? 'src' : 'patch'}/${name}`),
                workspace.pristine({ kind, name }),
              );
              workspace.retrieved[kind].set(name, record);
            }
          }
        },
      });
      await distrustOlderRecords(job, config, index!);
      const releases = failures.length > 0 ? [] : await compare(job, index!, config, remade, cwd);
      return { ok: failures.length === 0 && releases.every(({ identical }) => identical), failures, releases };
    } finally {
      process.umask(umask);
    }
  });
}

const buildsOf = (config: Config, { releases }: BundleIndex): Build[] =>
  withDependencies(
    config,
    chosen(
      config.builds,
      releases.map(({ manifest }) => manifest.build),
    ),
  );

/** The bundle's config, with its sources standing for the true upstreams and its declared variables as they were. */
async function configOf(job: Job, index: BundleIndex, top: string, { defines, sandbox }: Choices): Promise<Config> {
  const cwd = makeFolder(join(top, index.cwd));
  const bundled: NonNullable<LoadOptions['bundled']> = {
    includes: index.includes.map((files) => files.map((file) => join(top, file))),
    recipes: recipesAt(index.recipes ?? [], (file) => join(top, file)),
    env: index.configEnv,
    root: join(cwd, 'builder'),
    definitionOf: ({ kind, name }) => index.retrieved[kind][name]?.definition,
    lacks: ({ kind, name }) => kind === 'source' && Object.hasOwn(index.leftOut ?? {}, name),
    isSandboxed: index.isSandboxed ?? false,
    rules: rulesOf(index.releases.map(({ manifest }) => manifest)),
    envOf: (build, env) => {
      const recorded = index.releases.find(({ manifest }) => manifest.build === build)?.manifest.dependencies.env;
      const names = envNamesOf({ env }).filter((name) => recorded && !recorded[name]?.includes(HIDDEN));
      return Object.fromEntries(names.map((name) => [name, recorded![name]]));
    },
  };
  const read = (plainEnv?: Environment): Promise<Config> =>
    readConfig(join(top, index.config), {
      cwd,
      defines: { ...index.defines, ...defines },
      sandbox,
      bundled: { ...bundled, plainEnv },
    });
  // Only the config says which names were declared, and its own variables may read them.
  const plain = (await read()).builds.filter((build) => isolationOf(build).callerEnv === build.scope.env);
  const config = await read(
    Object.fromEntries(plain.flatMap(({ name, env }) => Object.entries(bundled.envOf(name, env)))),
  );
  const withheld = index.withheld.filter((name) =>
    [config, ...config.builds].some(({ scope }) => scope.variables.get(name)?.text.includes(HIDDEN)),
  );
  if (withheld.length > 0)
    job.note(`the bundle does not hold the value of ${listOf(withheld)}; if a script needs it, give it with -D`);
  return config;
}

/** `folderAt` gives a folder of the unpacked bundle. */
function firstMadeIn(
  { releases }: BundleIndex,
  folderAt: (path: string) => string,
  onRemade: FirstMade['onRemade'],
): Map<string, FirstMade> {
  const needed = new Set(releases.flatMap(({ manifest }) => Object.keys(manifest.dependencies.releases)));
  const carried = (build: string, name: string): [string, Buffer] => {
    const file = join(folderAt(`${BUNDLE_RECORDS}/${build}`), name);
    if (lookAt(file)?.isFile()) return [name, readFileSync(file)];
    throw new BuildError('format-damaged', `this is not a whole source bundle: it has no ${name} of ${build}`, {
      hint: '`buildcreator bundle` makes one',
    });
  };
  return new Map(
    releases.map(({ manifest, records: names }) => {
      const { build } = manifest;
      const records = names
        ? new Map(names.map((name) => carried(build, name)))
        : needed.has(build) || !coversStack(manifest)
          ? earlyRecordsOf(manifest)
          : undefined;
      return [build, { manifest, records, onRemade }];
    }),
  );
}

/** Another version's stamps and records are not what these inputs give today, so `--incremental` must not keep them. */
async function distrustOlderRecords(job: Job, config: Config, { releases }: BundleIndex): Promise<void> {
  const isToday = (manifest: Manifest): boolean => manifest.tool === `buildcreator ${VERSION}` && coversStack(manifest);
  if (!config.rules.earlierTool && releases.every(({ manifest }) => isToday(manifest))) return;
  await inWorkspace(config, job, 'rebuild', (workspace) => {
    for (const { manifest } of releases) workspace.releases.distrust(manifest.build);
    return Promise.resolve();
  });
}

async function compare(
  job: Job,
  index: BundleIndex,
  config: Config,
  remade: ReadonlyMap<string, Manifest>,
  cwd: string,
): Promise<Rebuilt['releases']> {
  const workspace = new Workspace(config.root);
  const releases = [];
  for (const { manifest: recorded, archives, layout } of index.releases) {
    const folder = workspace.release(recorded.build);
    const made = remade.get(recorded.build)!;
    const madeLayout = exactLayoutOf(folder, Object.keys(workspace.releases.get(recorded.build)?.records ?? {}));
    const digests = new Set(recorded.files.map(({ sha256 }) => sha256));
    const madeArchives = await listArchives(
      job,
      folder,
      made.files.filter(({ sha256 }) => !digests.has(sha256)),
    );
    const files = compareFiles(
      { files: recorded.files, archives, layout },
      { files: made.files, archives: madeArchives, layout: madeLayout },
    );
    const holders = [...new Set([recorded, made].flatMap((each) => each.workspacePathIn ?? []))].filter((path) =>
      files.some((file) => file.path === path),
    );
    releases.push({
      build: recorded.build,
      folder: shownPath(cwd, folder),
      identical: files.length === 0 && haveSameResultFields(recorded, made),
      files,
      variables: compareValues(recorded.variables, made.variables),
      otherInputs: compareFields(recorded, { ...made, tests: recorded.tests }),
      workspacePathIn: holders.length > 0 ? holders : undefined,
    });
  }
  return releases;
}
