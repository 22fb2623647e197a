import { resolve } from 'node:path';
import { BuildError } from '../events/error.js';
import { buildNames } from '../pipeline/names.js';
import { bundledText, rebuiltText, verdictText } from '../report/answers/proof.js';
import { releaseNotes } from '../report/answers/release-notes.js';
import { isFile } from '../system/files.js';
import type { Handler } from './invocation.js';
import { networkOf, requestOf } from './run-target.js';

export const verify: Handler = async ({ names: [folder = ''], flags, cwd, job, screen }) => {
  const verdict = await (
    await import('../commands/prove/verify.js')
  ).verify(job, resolve(cwd, folder), folder, flags.signer);
  screen.show(verdict, (style) => verdictText(verdict, style));
  return verdict.ok ? 0 : 1;
};

export const bundle: Handler = async (invocation) => {
  const { names, flags, cwd, job, screen, config } = invocation;
  if (!flags.output)
    throw new BuildError('usage', 'bundle needs -o FILE', {
      hint: 'for example: buildcreator bundle -o source.tar.gz',
    });
  const loaded = await config();
  const bundled = await (
    await import('../commands/prove/bundle.js')
  ).bundle(
    job,
    loaded,
    buildNames(loaded, names, flags.variant),
    resolve(cwd, flags.output),
    flags.withoutImage ?? false,
    requestOf(invocation),
  );
  screen.show(bundled, () => bundledText(bundled));
  return 0;
};

export const rebuild: Handler = async (invocation) => {
  const {
    names: [file = ''],
    flags,
    cwd,
    job,
    screen,
  } = invocation;
  // -C usually names the empty folder to rebuild in, so the bundle is also looked for from the caller's folder.
  const path = [resolve(cwd, file), resolve(file)].find(isFile) ?? resolve(cwd, file);
  const rebuilt = await (
    await import('../commands/prove/rebuild.js')
  ).rebuild(
    job,
    path,
    cwd,
    { defines: flags.D ?? {}, sandbox: flags.sandbox, allowsHost: flags.allowHost ?? false },
    { ...requestOf(invocation), ignoreErrors: false },
  );
  screen.show(rebuilt, (style) => rebuiltText(rebuilt, style));
  return rebuilt.ok ? 0 : 1;
};

export const diff: Handler = async (invocation) => {
  const {
    names: [old = '', now = ''],
    flags,
    cwd,
    screen,
  } = invocation;
  const changes = await (
    await import('../commands/prove/diff.js')
  ).diffReleases(cwd, old, now, networkOf(invocation), flags.offline ?? false);
  screen.show(changes, () => releaseNotes(changes));
  return 0;
};
