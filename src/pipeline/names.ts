import type { Build, Config } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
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

/**
 * The names to work on. A build that has variants stands for them all, or for those that `--variant` picks. With no
 * name, `--variant` picks those variants and every build that needs no other.
 */
export function withVariants(
  config: Config,
  names: readonly string[],
  kinds: readonly Kind[],
  picked: readonly string[] = [],
): readonly string[] {
  const unknown = picked.find((name) => !config.variants.includes(name));
  if (unknown !== undefined)
    throw new BuildError('unknown-name', `there is no variant named ${unknown}`, {
      hint: didYouMean(unknown, config.variants) ?? 'the config has none',
    });
  if (config.variants.length === 0 || !kinds.includes('build')) return names;
  const isPicked = ({ variant }: Build): boolean =>
    picked.length === 0 || variant === undefined || picked.includes(variant);
  if (names.length === 0 && picked.length === 0) return names;
  if (names.length === 0) {
    const all = config.builds.filter((build) => [build, ...allNeedsOf(build)].every(isPicked)).map(({ name }) => name);
    return all.length > 0 ? all : config.builds.filter(isPicked).map(({ name }) => name);
  }
  const others = [
    ...(kinds.includes('source') ? config.sources : []),
    ...(kinds.includes('patch set') ? config.patchSets : []),
  ];
  return names.flatMap((name) => {
    const variants = config.builds.filter(
      (build) => build.family === name && build.variant !== undefined && isPicked(build),
    );
    const stays = variants.length === 0 || others.some((other) => other.name === name);
    return [...(stays ? [name] : []), ...variants.map((build) => build.name)];
  });
}

/** The builds that a command is asked about, as names that have been checked. */
export function buildNames(config: Config, names: readonly string[], picked?: readonly string[]): readonly string[] {
  const all = withVariants(config, names, ['build'], picked);
  checkNames(config, all, ['build']);
  return all;
}
