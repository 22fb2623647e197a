// What keeps a credential out of a source bundle, beyond the config's own text.
import type { Packed } from '../../archive/packed.js';
import { loginsIn } from '../../config/login-files.js';
import type { Build, Config } from '../../config/model.js';
import { fileMarksOf, markOf } from '../../config/secret-files.js';
import { isPrivateEnv, isPrivateIn } from '../../config/secrets.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { HIDDEN, originOfSecret } from '../../events/secrets.js';
import { listOf } from '../../events/wording.js';
import type { RunFacts } from '../../inputs/facts.js';
import { resolveBuild, type ResolvedBuild } from '../../inputs/resolve.js';
import { declaredIn } from '../../isolation/view.js';
import type { Manifest } from '../../records/manifest.js';
import { shownPath } from '../../system/paths.js';
import type { Project } from '../../workspace/project.js';
import { MARK_HINT, secretIn } from './scrub.js';

/** A file of one build may hold the credential of another, which is not being bundled. */
export async function learnOtherCredentials(
  project: Project,
  bundled: readonly Build[],
  facts: RunFacts,
): Promise<void> {
  const { config } = project;
  const hasCredentials = ({ scope, files }: Build): boolean =>
    files.some(({ isSecret }) => isSecret) ||
    [...scope.variables.values()].some(({ isSecret, isCode }) => isSecret && isCode);
  for (const build of config.builds.filter((each) => !bundled.includes(each) && hasCredentials(each)))
    await resolveBuild(project, build, facts).catch((error: unknown) => {
      // That build may never run on this machine.
      if (!(error instanceof BuildError)) throw error;
    });
}

const refusal = (member: Packed, why: string, hint: string): BuildError =>
  new BuildError('secret-in-bundle', `${member.path} ${why}, so it cannot go in a bundle`, { hint });

/** `credentials` are the config's. */
export async function refuseSecret({ secrets }: Config, member: Packed, credentials: readonly string[]): Promise<void> {
  const found = member.kind === 'file' ? await secretIn(member.file, credentials) : undefined;
  if (found === undefined) return;
  const hint = `it is from ${originOfSecret(secrets, found)}; take it out of that file, or declare the file with <file secret="true">; ${MARK_HINT}`;
  throw refusal(member, 'holds a credential of this config', hint);
}

/** For a file of the project, or the copy of one in a local source. `original` is where its owner keeps it. */
export async function refuseLogin(
  config: Config,
  member: Packed,
  original: string,
  isInSource: boolean,
): Promise<void> {
  if (member.kind !== 'file') return;
  const [mark, shown] = [markOf(await fileMarksOf(config), original), shownPath(config.cwd, original)];
  const cure = isInSource
    ? `a source goes in whole, so move ${shown} out of it and run \`buildcreator full\` again`
    : `to leave it out, declare it with <file secret="true">${shown}</file>`;
  if (mark) throw refusal(member, 'is secret', `${cure}; ${MARK_HINT}`);
  if (mark === undefined && loginsIn(member.file).length > 0)
    throw refusal(
      member,
      'holds a login or a private key',
      `${cure}; to publish it, declare it with <file secret="false">`,
    );
}

/** A bundle carries its manifests as they are, and one that an earlier release wrote may say more than today's would. */
export function warnOfPublished(job: Job, config: Config, resolved: ResolvedBuild, manifest: Manifest): void {
  const { build } = resolved;
  const { env, files } = manifest.dependencies;
  const shown = (values: Readonly<Record<string, string>>): string[] =>
    Object.keys(values).filter((name) => values[name] !== HIDDEN);
  const published = new Set([
    ...shown(manifest.variables).filter((name) => isPrivateIn(build.scope, name)),
    ...shown(env).filter((name) => isPrivateEnv(config, build, name)),
    ...declaredIn(resolved).flatMap(({ path, isSecret }) =>
      isSecret && files[path] !== HIDDEN ? `the digest of ${path}` : [],
    ),
  ]);
  if (published.size > 0)
    job.warn({
      code: 'bundle-publishes',
      message: `the manifest of ${build.name}, which goes in the bundle, holds ${listOf([...published], 5)}`,
      hint: 'if that is secret, run `buildcreator full` and bundle again',
    });
}
