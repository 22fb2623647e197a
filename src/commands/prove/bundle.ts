import { statSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { exactly, pack } from '../../archive/pack.js';
import { bundleVersionOf } from '../../compat/bundle-version.js';
import type { Build, Config, Location } from '../../config/model.js';
import { isSecretIn } from '../../config/secrets.js';
import { lastTaskOf } from '../../config/tasks.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { HIDDEN, hide, hideInUrls, isCredential } from '../../events/secrets.js';
import { predictedFacts, type RunFacts } from '../../inputs/facts.js';
import { readInputs, type Input } from '../../inputs/kinds.js';
import { ABSENT } from '../../inputs/outputs.js';
import { checkedPristine } from '../../inputs/pristine.js';
import { resolveBuild, type ResolvedBuild } from '../../inputs/resolve.js';
import { changesSince } from '../../inputs/succeeded.js';
import { orderIn } from '../../pipeline/decision.js';
import { groupsOf, idOf, withDependencies } from '../../pipeline/groups.js';
import { chosen } from '../../pipeline/names.js';
import { cacheFor, prefetchOptionsOf, type Request } from '../../pipeline/run.js';
import { exactLayoutOf } from '../../records/layout.js';
import { readManifest } from '../../records/manifest-format.js';
import { MANIFEST } from '../../records/manifest.js';
import { listArchives } from '../../records/members.js';
import { localRunner } from '../../runner/local/runner.js';
import { valuesOn } from '../../runner/runner.js';
import { move, quietly } from '../../system/files.js';
import { hashFile } from '../../system/hash.js';
import { shownPath } from '../../system/paths.js';
import { jsonText } from '../../system/stored.js';
import { entryAt } from '../../system/tree.js';
import { VERSION } from '../../system/version.js';
import { inWorkspace } from '../../workspace/open.js';
import type { Project } from '../../workspace/project.js';
import { SIGNATURE } from '../../workspace/release-state.js';
import type { Retrieved } from '../../workspace/state.js';
import type { Workspace } from '../../workspace/workspace.js';
import { BUNDLE_INDEX, BUNDLE_RECORDS, BUNDLE_TOP, recipesAt, type BundleIndex } from './bundle-format.js';
import { libraryMembers } from './bundle-libraries.js';
import { pristineMembers, projectFiles, written } from './bundle-members.js';
import { learnOtherCredentials, refuseSecret, warnOfPublished } from './bundle-secrets.js';
import { signatureFiles, withKeys } from './bundle-signatures.js';
import { rootsOf } from './rebuild-host.js';
import { credentialsOf } from './scrub.js';

export interface Bundled {
  readonly file: string;
  readonly size: number;
  readonly sha256: string;
  readonly builds: readonly string[];
}

export async function bundle(
  job: Job,
  config: Config,
  names: readonly string[],
  output: string,
  leavesImagesOut: boolean,
  request: Request,
): Promise<Bundled> {
  if (!/\.(tar(\.(gz|xz|zst))?|tgz)$/.test(output))
    throw new BuildError('usage', 'a source bundle is a tar, which keeps exact times', {
      hint: 'end the name in .tar, .tar.gz, .tgz, .tar.xz or .tar.zst',
    });
  if (config.builds.length === 0) throw new BuildError('usage', 'the config has no build to bundle');
  return inWorkspace(config, job, 'bundle', async (workspace, scratch) => {
    const project = { config, workspace, scratch };
    const builds = withCompanions(project, chosen(config.builds, names));
    const wasOffline = ({ name }: Build): boolean =>
      quietly(() => readManifest(join(workspace.release(name), MANIFEST)))?.sandbox?.network === false;
    const facts = await predictedFacts(project, valuesOn(localRunner(), job, project), { isOffline: wasOffline });
    const resolved = await Promise.all(builds.map((build) => resolveBuild(project, build, facts)));
    const releases = await releasesOf(job, project, resolved, facts);
    const sources = new Set(builds.flatMap((build) => build.sources));
    const images = rootsOf(builds).filter((image) => !sources.has(image));
    const locations = [...sources, ...(leavesImagesOut ? [] : images)].flatMap((source) => [
      source,
      ...source.patchSets,
    ]);
    const retrieved = { source: {}, patch: {} } as Record<Location['kind'], Record<string, Retrieved>>;
    const recordOf = async (location: Location): Promise<Retrieved> => ({
      ...withKeys(location, await checkedPristine(project, location)),
      fingerprint: undefined,
      copiedFrom: undefined,
    });
    for (const location of locations) retrieved[location.kind][location.name] = await recordOf(location);
    const leftOut: Record<string, Retrieved> = {};
    for (const image of leavesImagesOut ? images : []) leftOut[image.name] = await recordOf(image);
    for (const [at, each] of resolved.entries()) warnOfPublished(job, config, each, releases[at]!.manifest);
    await learnOtherCredentials(project, builds, facts);
    const own = await projectFiles(job, project, resolved);
    const safe = (values: Readonly<Record<string, string>>): Record<string, string> =>
      Object.fromEntries(
        Object.entries(values).map(([name, value]) => [
          name,
          [config, ...builds].some(({ scope }) => isSecretIn(scope, name))
            ? HIDDEN
            : hide(hideInUrls(value), credentialsOf(config)),
        ]),
      );
    const defines = safe(
      Object.fromEntries(
        Object.entries(config.defines).filter(([name, value]) => name !== 'root' || !isAbsolute(value)),
      ),
    );
    const order = unusualOrderOf(workspace, builds);
    const partsOfSecrets = [config.scope, ...config.recipes]
      .flatMap(({ variables }) => [...variables.values()])
      .flatMap(({ name, envReads }) => (config.scope.secretMarks.get(name) ? envReads : []))
      .filter((name) => Object.hasOwn(config.envRead, name));
    const index: BundleIndex = {
      formatVersion: bundleVersionOf(
        config,
        builds.map((build, at) => [build, releases[at]!.manifest]),
        order,
        own.secretFiles,
      ),
      tool: `buildcreator ${VERSION}`,
      cwd: own.pathOf(config.cwd),
      config: own.pathOf(config.file),
      includes: config.includes.map((files) => files.map(own.pathOf)),
      recipes: config.recipes.length > 0 ? recipesAt(config.recipes, own.pathOf) : undefined,
      defines,
      configEnv: safe({ ...config.envRead, ...Object.fromEntries(partsOfSecrets.map((name) => [name, HIDDEN])) }),
      umask: umaskOf(workspace, builds[0]!),
      withheld: [...new Set([config, ...builds].flatMap(({ scope }) => [...scope.variables.keys()]))].filter(
        (name) => isCredential(name, config.scope.secretMarks) || defines[name] !== config.defines[name],
      ),
      secretFiles: own.secretFiles.length > 0 ? own.secretFiles : undefined,
      retrieved,
      leftOut: Object.keys(leftOut).length > 0 ? leftOut : undefined,
      isSandboxed: config.sandboxFlag || undefined,
      order,
      releases,
    };
    const members = [written(project, BUNDLE_INDEX, jsonText(index)), ...own.members];
    for (const location of locations) members.push(...(await pristineMembers(job, project, location)));
    const fetching = prefetchOptionsOf(request, cacheFor(config, request));
    members.push(...(await libraryMembers(job, project, [...sources], fetching)));
    for (const location of locations)
      for (const [path, bytes] of signatureFiles(location, retrieved[location.kind][location.name]!)) {
        members.push(written(project, path, bytes));
        await refuseSecret(config, members.at(-1)!, credentialsOf(config));
      }
    for (const { manifest, records = [] } of releases)
      for (const name of records) {
        const path = `${BUNDLE_RECORDS}/${manifest.build}/${name}`;
        members.push(exactly(entryAt(join(workspace.release(manifest.build), name), path), path));
      }
    const partial = join(scratch.folder(), 'bundle');
    await pack(
      job,
      members.map((member) => ({ ...member, path: `${BUNDLE_TOP}/${member.path}` })),
      output,
      partial,
    );
    const result = {
      file: shownPath(config.cwd, output),
      size: statSync(partial).size,
      sha256: await hashFile(partial),
      builds: builds.map(({ name }) => name),
    };
    await move(job, partial, output);
    return result;
  });
}

function umaskOf(workspace: Workspace, { name }: Build): number {
  const umask = readInputs(workspace.releases.get(name)?.group?.inputs ?? {}).find(({ kind }) => kind === 'umask');
  return umask ? parseInt(JSON.parse(umask.value!) as string, 8) : process.umask();
}

/** The order in which the scripts ran, if these builds alone would not give it. A build outside the bundle can move a release ahead. */
function unusualOrderOf(workspace: Workspace, builds: readonly Build[]): string[] | undefined {
  const groups = groupsOf(builds);
  const ran = groups.flatMap((group) => {
    const { group: stored, done } = workspace.releases.get(group.builds[0]!.name) ?? {};
    return done?.isFresh && stored ? orderIn(group, readInputs(stored.inputs)) : group.tasks.map(idOf);
  });
  return ran.join() === groups.flatMap(({ tasks }) => tasks.map(idOf)).join() ? undefined : ran;
}

/** Builds that shared a tree saw each other's changes, so they are rebuilt together. */
function withCompanions({ config, workspace }: Project, asked: readonly Build[]): Build[] {
  const companionsOf = ({ name }: Build): readonly string[] => {
    const { group, done } = workspace.releases.get(name) ?? {};
    return done?.isFresh && group ? group.builds : [name];
  };
  let builds = withDependencies(config, asked);
  for (let size = 0; size !== builds.length;) {
    size = builds.length;
    builds = withDependencies(config, chosen(config.builds, builds.flatMap(companionsOf)));
  }
  const apart = groupsOf(builds).find((group) =>
    group.builds.some(
      (build) =>
        workspace.releases.get(build.name)?.done?.isFresh && companionsOf(build).length !== group.builds.length,
    ),
  );
  if (!apart) return builds;
  throw new BuildError('release-stale', `${apart.name} share a tree, but were not made by one run`, {
    hint: 'run `buildcreator full` first, or bundle one build',
  });
}

/** A bundle of other inputs than those of its release would be a false one. */
async function releasesOf(
  job: Job,
  { workspace }: Project,
  builds: readonly ResolvedBuild[],
  facts: RunFacts,
): Promise<BundleIndex['releases']> {
  const releases = [];
  const needed = new Set(builds.flatMap(({ build }) => build.needs));
  for (const resolved of builds) {
    const { build } = resolved;
    const { done, records = {} } = workspace.releases.get(build.name) ?? {};
    const refuse = (message: string, detail?: string): never => {
      throw new BuildError('release-stale', message, {
        detail,
        hint: `run \`buildcreator full\` first, and give both commands the same -D${detail?.includes('sandbox') ? ', --sandbox and --no-sandbox' : ''}`,
      });
    };
    if (!done) return refuse(`${build.name} has no release to bundle`);
    // The output of a command, such as the date, is not in the bundle, and may have moved on.
    // Nor is a packed folder of the project, which the script may have made.
    const isSettled = ({ kind, name }: Input): boolean =>
      kind !== 'packed' && (kind !== 'variable' || !/\$\(|`/.test(build.scope.variables.get(name)?.text ?? ''));
    const changes = changesSince(done, lastTaskOf(build), resolved, facts, isSettled);
    if (changes.length > 0) refuse(`the release of ${build.name} was made from other inputs`, changes.join('\n'));
    if (!(await workspace.releases.isIntact(build.name)))
      refuse(`the release folder of ${build.name} has been changed`);
    if (!records[MANIFEST])
      throw new BuildError('release-stale', `${build.name} has no manifest, since its script wrote a ${MANIFEST}`, {
        hint: 'give that file another name',
      });
    const manifest = readManifest(join(workspace.release(build.name), MANIFEST))!;
    if (manifest.trees !== 'fresh')
      job.warn({
        code: 'release-rerun',
        message: `${build.name} was released by a single target, and hand edits to its trees are not in the bundle`,
        hint: 'run `buildcreator full` first',
      });
    if (manifest.sandbox?.used && manifest.sandbox.network)
      job.warn({
        code: 'bundle-downloads',
        message: `${build.name} had the network, and what it downloaded is not in the bundle`,
        at: build.at,
        hint: 'make each download a <source>, and remove <network>',
      });
    for (const { kind, name, value } of readInputs(done.inputs))
      if (kind === 'packed' && value !== ABSENT)
        job.warn({
          code: 'bundle-undeclared',
          message: `${build.name} packs ${name}, which is not in the bundle`,
          at: build.at,
          hint: `unless a script makes it, add <file>${name}</file> to the build's <dependency>`,
        });
    const folder = workspace.release(build.name);
    const ours = Object.keys(records);
    releases.push({
      manifest,
      archives: await listArchives(job, folder, manifest.files),
      layout: exactLayoutOf(folder, ours),
      // No script sees a signature, which is made last.
      records: needed.has(build) ? ours.filter((name) => name !== SIGNATURE) : undefined,
    });
  }
  return releases;
}
