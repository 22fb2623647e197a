import type { Config } from '../config/model.js';
import type { Manifest, ManifestSource } from './manifest.js';

/** A release as its source bundle records it. */
export interface FirstMade {
  readonly manifest: Manifest;
  /** Present if another build needs it and so may have packed these bytes, or if today's would go deeper than its stamp. */
  readonly records?: ReadonlyMap<string, Buffer>;
  /** Is told the manifest of the rebuilt release, which the first one may replace in the release folder. */
  onRemade(manifest: Manifest): void;
}

/** The config of a run that rebuilds a bundle. */
export interface RebuildConfig extends Config {
  readonly firstMade: ReadonlyMap<string, FirstMade>;
}

export function firstMadeOf(config: Config | RebuildConfig, build: string): FirstMade | undefined {
  return 'firstMade' in config ? config.firstMade.get(build) : undefined;
}

/** A source as a manifest in the bundle records it. */
export function firstSourceOf(config: Config | RebuildConfig, name: string): ManifestSource | undefined {
  const releases = 'firstMade' in config ? [...config.firstMade.values()] : [];
  return releases.flatMap(({ manifest }) => manifest.sources).find((source) => source.name === name);
}
