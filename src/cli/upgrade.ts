import { isUtf8 } from 'node:buffer';
import { readConfig } from '../config/load.js';
import { BuildError } from '../events/error.js';
import { checkNames } from '../pipeline/names.js';
import { forecastText, outdatedText, patchAdvice, patchElement, updateText } from '../report/answers/upgrade.js';
import { treeKey, treesOfSources } from '../workspace/workspace.js';
import { FLAGS } from './flags.js';
import type { Handler } from './invocation.js';
import { networkOf, runTarget } from './run-target.js';

export const outdated: Handler = async (invocation) => {
  const { names, flags, screen, config } = invocation;
  const sources = await (
    await import('../commands/upgrade/outdated.js')
  ).outdated(await config(), names, networkOf(invocation), flags.offline ?? false);
  screen.show({ sources }, (style) => outdatedText(sources, style));
  return sources.some(({ error }) => error) ? 1 : 0;
};

export const forecast: Handler = async (invocation) => {
  const { names, flags, cwd, screen } = invocation;
  const config = await invocation.config();
  checkNames(config, names, ['source']);
  const plain = flags.D ? await readConfig(config.file, { cwd }).catch(() => undefined) : config;
  const [source, plainSource] = [config, plain].map((each) => each?.sources.find(({ name }) => name === names[0]));
  const candidate = { url: flags.url, revision: flags.revision, plain: plainSource, offline: flags.offline ?? false };
  const result = await (
    await import('../commands/upgrade/forecast.js')
  ).forecast(config, source!, candidate, networkOf(invocation));
  screen.show(result, (style) => forecastText(result, style));
  return result.ok ? 0 : 1;
};

export const update: Handler = async (invocation) => {
  const { names, flags, job, screen } = invocation;
  if (flags.to === undefined) return runTarget(invocation);
  const stray = (['keepGoing', 'jobs', 'locked', 'cacheDir', 'cacheSize', 'sandbox'] as const).find(
    (flag) => flags[flag] !== undefined,
  );
  if (stray) {
    const { usage } = FLAGS[flags[stray] === false ? 'noSandbox' : stray];
    throw new BuildError('usage', `${/--[\w-]+/.exec(usage)![0]} does not go with --to`);
  }
  if (names.length !== 1)
    throw new BuildError('usage', '--to moves one source', { hint: 'for example: buildcreator update lib --to 1.3' });
  const config = await invocation.config();
  checkNames(config, names, ['source']);
  const request = { to: flags.to, offline: flags.offline ?? false, dryRun: flags.dryRun ?? false };
  const result = await (
    await import('../commands/upgrade/update-to.js')
  ).updateTo(config, names[0]!, request, networkOf(invocation));
  if (!flags.json) for (const warning of result.warnings) job.warn(warning);
  screen.show(result, (style) => updateText(result, style));
  if (!result.ok && !flags.json)
    throw new BuildError(
      'update-refused',
      `a patch conflicts with ${result.source} ${result.to}, so nothing was changed`,
      {
        hint: 'take it out of its set, run this again, and then redo its change in the new tree',
      },
    );
  return result.ok ? 0 : 1;
};

export const mkpatch: Handler = async ({ names: [key = '', ...paths], flags, job, screen, config: load }) => {
  const config = await load();
  const [sourceName = ''] = key.split(',');
  checkNames(config, [sourceName], ['source']);
  const trees = treesOfSources(
    config,
    config.sources.filter(({ name }) => name === sourceName),
  );
  const tree =
    trees.find((each) => treeKey(each) === key) ?? (trees.length === 1 && key === sourceName ? trees[0] : undefined);
  if (!tree)
    throw new BuildError('usage', `${key} does not name one tree`, {
      hint: `name one of: ${trees.map(treeKey).join('  ')}`,
    });
  const made = await (await import('../commands/upgrade/mkpatch.js')).makePatch(job, config, tree, paths);
  let name = `${sourceName}-edits`;
  for (let number = 2; config.patchSets.some((set) => set.name === name); number++)
    name = `${sourceName}-edits-${number}`;
  const encoding = isUtf8(made.bytes) ? 'utf8' : 'base64';
  const element = made.files.length > 0 ? patchElement(made, name) : undefined;
  screen.show(
    {
      source: made.source,
      files: made.files,
      leftOut: made.leftOut,
      byScripts: made.byScripts,
      mixed: made.mixed,
      elsewhere: made.elsewhere,
      element,
      encoding,
      patch: made.bytes.toString(encoding),
    },
    () => made.bytes,
  );
  if (!flags.json) screen.aside(patchAdvice(made, name, tree.source.patchSets[made.after]?.name));
  return 0;
};
