import { resolve } from 'node:path';
import { readConfig } from './config/load.js';
import type { Config as Model } from './config/model.js';
import { BuildError, type Problem } from './events/error.js';
import type { RunResult } from './events/event.js';
import type { RunOptions } from './pipeline/request.js';
import { runPipeline } from './pipeline/run.js';
import { realPath } from './system/paths.js';

export { BuildError, type Problem } from './events/error.js';
export type { RunEvent, RunResult } from './events/event.js';
export type { RunOptions } from './pipeline/request.js';

export interface LoadOptions {
  /** Where relative paths start and scripts run, as `-C`. The current folder by default. */
  readonly cwd?: string;
  /** As `-D name=value`. */
  readonly define?: Readonly<Record<string, string>>;
  /** True is `--sandbox`, and false is `--no-sandbox`. */
  readonly sandbox?: boolean;
}

/** A config that has been read and found sound. */
export interface Config {
  readonly file: string;
  /** The absolute path of the workspace. */
  readonly root: string;
  readonly sources: readonly { readonly name: string }[];
  readonly patchSets: readonly { readonly name: string }[];
  readonly builds: readonly { readonly name: string }[];
  readonly warnings: readonly Problem[];
}

/** The model holds credentials, and is free to change, so a caller gets only a view of it. */
const models = new WeakMap<Config, Model>();

/** Rejects with a `BuildError` whose `problems` are every mistake in the config. */
export async function loadConfig(
  file = 'build.config',
  { cwd = '.', define, sandbox }: LoadOptions = {},
): Promise<Config> {
  const model = await readConfig(file, { cwd: realPath(resolve(cwd)), defines: define, sandbox });
  const names = (items: readonly { name: string }[]): { name: string }[] => items.map(({ name }) => ({ name }));
  const config = {
    file: model.file,
    root: model.root,
    sources: names(model.sources),
    patchSets: names(model.patchSets),
    builds: names(model.builds),
    warnings: model.warnings,
  };
  models.set(config, model);
  return config;
}

/** Runs a target and prints nothing. Failed steps are in the result; it rejects only if no step could start, or on abort. */
export async function run(config: Config, options: RunOptions = {}): Promise<RunResult> {
  const model = models.get(config);
  if (!model) throw new BuildError('usage', 'run takes the config that loadConfig returned');
  return runPipeline(model, options);
}
