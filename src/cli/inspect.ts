import { resolve } from 'node:path';
import { failsStrictCheck } from '../compat/warnings.js';
import { BuildError } from '../events/error.js';
import { listOf } from '../events/wording.js';
import { buildNames } from '../pipeline/names.js';
import { readRunLog } from '../pipeline/run-log.js';
import { cacheFor, type Request } from '../pipeline/run.js';
import { executorPlatform } from '../runner/remote/settings.js';
import { checkedText, decisionsText, startedText, statusText } from '../report/answers/status.js';
import { writeWhole } from '../system/files.js';
import { shownPath } from '../system/paths.js';
import { viewWorkspace } from '../workspace/open.js';
import type { Handler } from './invocation.js';
import { remoteSettings, takeHeaderVariable } from './remote-flags.js';
import { networkOf, requestOf } from './run-target.js';

export const status: Handler = async ({ job, screen, config }) => {
  const result = await (await import('../commands/inspect/status.js')).status(job, await config());
  screen.show(result, (style) => statusText(result, style));
  return 0;
};

export const why: Handler = async (invocation) => {
  const { names, job, screen } = invocation;
  const config = await invocation.config();
  const request = requestOf(invocation);
  const asked = buildNames(config, names, request.variants);
  const command = await import('../commands/inspect/why.js');
  takeHeaderVariable();
  const remote = remoteSettings(invocation.flags, invocation.cwd);
  const ask = ({ remoteCache }: Request): ReturnType<typeof command.why> =>
    command.why(
      job,
      config,
      asked,
      { cache: cacheFor(config, request), remote: remoteCache },
      request,
      remote?.executor && executorPlatform(remote.executor),
    );
  const groups = await (remote
    ? (await import('../pipeline/remote.js')).withRemote(job, remote, { dryRun: true }, ask)
    : ask({}));
  screen.show({ groups }, (style) => decisionsText(groups, style));
  return 0;
};

export const shell: Handler = async (invocation) => {
  const { names, flags, job, screen } = invocation;
  const config = await invocation.config();
  const meant = buildNames(config, names, flags.variant);
  if (meant.length > 1)
    throw new BuildError('usage', `${names[0]} has variants, and a shell is for one`, {
      hint: `name one of ${listOf(meant)}`,
    });
  const build = config.builds.find(({ name }) => name === meant[0])!;
  const exitStatus = await (
    await import('../commands/inspect/shell.js')
  ).openShell(job, config, build, requestOf(invocation), flags.json ?? false, flags.test || undefined);
  screen.show({ build: build.name, exitStatus }, () => '');
  return exitStatus;
};

export const report: Handler = async ({ flags, cwd, screen, config }) => {
  const workspace = viewWorkspace(await config());
  const log = readRunLog(workspace);
  if (!log)
    throw new BuildError('no-run', 'nothing has run in this workspace yet', { hint: 'run `buildcreator` first' });
  const file = flags.output ? resolve(cwd, flags.output) : workspace.report;
  writeWhole(file, (await import('../report/page/page.js')).reportPage(log));
  screen.show({ file }, () => `${shownPath(process.cwd(), file)}\n`);
  return 0;
};

export const check: Handler = async ({ flags, job, screen, config }) => {
  const checked = await (await import('../commands/inspect/check.js')).check(job, config, flags.audit);
  const ok = checked.errors.length === 0 && !(flags.strict && checked.warnings.some(failsStrictCheck));
  if (!flags.json)
    screen.hear({
      type: 'error',
      problems: [...checked.errors, ...checked.warnings.map((warning) => ({ ...warning, isWarning: true }))],
    });
  screen.show({ ok, ...checked }, () => (flags.quiet ? '' : checkedText(checked)));
  return ok ? 0 : 1;
};

export const init: Handler = async (invocation) => {
  const { names, flags, cwd, screen } = invocation;
  const started = await (
    await import('../commands/init/init.js')
  ).init(resolve(cwd, flags.config ?? 'build.config'), cwd, names, networkOf(invocation));
  screen.show(started, () => startedText(started));
  return 0;
};
