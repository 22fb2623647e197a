import type { Config } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { didYouMean } from '../events/wording.js';

export type Kind = 'source' | 'patch set' | 'build';

/** Refuses a name that is none of these kinds of thing. */
export function checkNames(config: Config, names: readonly string[], kinds: readonly Kind[]): void {
  const all: Record<Kind, readonly { name: string }[]> = {
    source: config.sources,
    'patch set': config.patchSets,
    build: config.builds,
  };
  const known = new Set(kinds.flatMap((kind) => all[kind].map(({ name }) => name)));
  const unknown = names.find((name) => !known.has(name));
  if (unknown === undefined) return;
  if (kinds.length === 0) throw new BuildError('usage', `this target takes no name, but got ${unknown}`);
  const actual = (Object.keys(all) as Kind[]).find((kind) => all[kind].some(({ name }) => name === unknown));
  const hint = [actual && `${unknown} is a ${actual}`, didYouMean(unknown, known) ?? 'the config has none']
    .filter(Boolean)
    .join('; ');
  throw new BuildError('unknown-name', `there is no ${kinds.join(' or ')} named ${unknown}`, { hint });
}

/** With no name, all of them. */
export function chosen<T extends { name: string }>(items: readonly T[], names: readonly string[]): T[] {
  return items.filter(({ name }) => names.length === 0 || names.includes(name));
}
