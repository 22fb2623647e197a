// Which releases may be published, and what of them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build, Config } from '../../config/model.js';
import { BuildError, type Problem } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { PREFIX_FOLDER } from '../../isolation/prefix/layers.js';
import { readManifest } from '../../records/manifest-format.js';
import { MANIFEST, RECORD_NAMES, type Manifest } from '../../records/manifest.js';
import { isFile } from '../../system/files.js';
import { shownPath } from '../../system/paths.js';
import { linkTarget, modeOf, scan } from '../../system/tree.js';
import { viewWorkspace } from '../../workspace/open.js';
import { statusOfBuilds } from '../inspect/status.js';
import { verify } from '../prove/verify.js';
import { contentOf, type Content } from './content.js';

export interface ReleaseFile extends Content {
  readonly path: string;
  readonly mode: number;
  /** It is a link to this. */
  readonly target?: string;
}

/** A release without its `prefix/`. */
export interface Release {
  readonly build: Build;
  readonly manifest: Manifest;
  /** Its subfolder in a destination, with a final slash. Empty unless it is a variant. */
  readonly under: string;
  /** The records too. */
  readonly files: readonly ReleaseFile[];
  /** Parents first. */
  readonly folders: readonly { readonly path: string; readonly mode: number }[];
}

export interface Grants {
  readonly allowStale?: boolean;
  readonly allowRerun?: boolean;
  readonly allowUntested?: boolean;
}

export async function releasesOf(
  job: Job,
  config: Config,
  builds: readonly Build[],
  grants: Grants,
): Promise<Release[]> {
  const workspace = viewWorkspace(config);
  const releases: Release[] = [];
  for (const build of builds) releases.push(await verified(job, config, build, workspace.release(build.name)));
  const problems = [
    ...(grants.allowStale ? [] : await staleAmong(job, config, builds)),
    ...releases.flatMap((release) => [
      ...(grants.allowRerun ? [] : rerunIn(release)),
      ...(grants.allowUntested ? [] : untestedIn(release)),
    ]),
  ];
  if (problems.length > 0) throw new BuildError(problems[0]!.code, problems[0]!.message, problems);
  return releases;
}

async function verified(job: Job, config: Config, build: Build, folder: string): Promise<Release> {
  const again = `run \`buildcreator full ${build.name}\``;
  if (!isFile(join(folder, MANIFEST)))
    throw new BuildError('not-a-release', `${build.name} has no finished release`, { hint: again });
  // Read first, so that what is sent is no newer than what is verified.
  const entries = scan(folder);
  const records = new Map(
    entries.flatMap(({ path, kind, file }) =>
      kind === 'file' && RECORD_NAMES.includes(path) ? [[path, readFileSync(file)]] : [],
    ),
  );
  const verdict = await verify(job, folder, shownPath(config.cwd, folder), undefined);
  if (!verdict.ok)
    throw new BuildError('release-changed', `the release of ${build.name} does not verify`, {
      detail: (['changed', 'missing', 'added'] as const)
        .flatMap((kind) => (verdict[kind].length > 0 ? `${kind}: ${listOf(verdict[kind])}` : []))
        .concat(verdict.signatureFault ?? [])
        .join('\n'),
      hint: again,
    });
  const manifest = readManifest(join(folder, MANIFEST))!;
  const recorded = new Map(manifest.files.map((file) => [file.path, file]));
  const shipped = entries.filter(({ path }) => !manifest.prefix || path.split('/')[0] !== PREFIX_FOLDER);
  if (!shipped.some(({ path }) => recorded.has(path)))
    throw new BuildError('nothing-to-publish', `the release of ${build.name} has no file to publish but its records`, {
      at: build.at,
      hint: 'give it an <archive> or a <package>; prefix/ is only for later builds',
    });
  const files = shipped.flatMap((entry): ReleaseFile[] => {
    const { path, kind } = entry;
    if (kind === 'folder') return [];
    const mode = modeOf(entry);
    if (records.has(path)) return [{ path, mode, ...contentOf(records.get(path)!) }];
    if (!recorded.has(path))
      throw new BuildError('release-changed', `the release of ${build.name} is being changed`, {
        hint: 'publish when the other run has ended',
      });
    const { size, sha256 } = recorded.get(path)!;
    const source = kind === 'link' ? { target: linkTarget(entry) } : { rest: { file: join(folder, path), start: 0 } };
    return [{ path, mode, size, sha256, ...source }];
  });
  const folders = shipped.flatMap((entry) =>
    entry.kind === 'folder' ? { path: entry.path, mode: modeOf(entry) } : [],
  );
  return { build, manifest, under: build.variant === undefined ? '' : `${build.variant}/`, files, folders };
}

/** A release is also behind the config if one that it was made from is. */
async function staleAmong(job: Job, config: Config, builds: readonly Build[]): Promise<Problem[]> {
  const all = new Set(builds);
  for (const { needs } of all) for (const need of needs) all.add(need);
  return (await statusOfBuilds(job, config, [...all])).flatMap(({ name, stage, stale }) => {
    const isOwn = builds.some((build) => build.name === name);
    const reasons = isOwn && stage !== 'released' ? ['this workspace has not finished it'] : stale;
    if (reasons.length === 0) return [];
    return {
      code: 'release-stale',
      message: `the release of ${name}${isOwn ? '' : `, which ${builds[0]!.family} needs,`} is stale: ${listOf(reasons, 3)}`,
      hint: `run \`buildcreator full ${builds[0]!.family}\`, give publish the -D values and environment of that run, or pass --allow-stale`,
    };
  });
}

function rerunIn({ build: { name }, manifest }: Release): Problem[] {
  const names = [{ name, trees: manifest.trees }, ...(manifest.neededBuilds ?? [])].flatMap((each) =>
    each.trees === 'rerun' ? each.name : [],
  );
  if (names.length === 0) return [];
  return [
    {
      code: 'release-rerun',
      message: `${name} may hold hand edits: a single target made ${listOf(names)}, on the trees as they stood`,
      hint: `run \`buildcreator full ${name}\`, or pass --allow-rerun`,
    },
  ];
}

function untestedIn({ build: { name }, manifest: { tests = [], neededBuilds = [] } }: Release): Problem[] {
  const names = [
    ...tests.flatMap((test) => (test.result === 'passed' ? [] : `${test.name} (${test.result})`)),
    ...neededBuilds.flatMap((need) => (need.untested ?? []).map((test) => `${test} of ${need.name}`)),
  ];
  if (names.length === 0) return [];
  return [
    {
      code: 'release-untested',
      message: `${name} has tests that were not run: ${listOf(names)}`,
      hint: `run \`buildcreator full ${name}\` without --no-test, where its tests can run, or pass --allow-untested`,
    },
  ];
}
