import type { Source } from '../config/model.js';
import type { ManifestOrigin, ManifestPatchSet } from './manifest.js';

export type StampedOrigin = Pick<ManifestOrigin, 'name' | 'type' | 'url' | 'pin'>;

export interface StampedSource extends StampedOrigin {
  readonly patchSets: readonly ManifestPatchSet[];
}

/** A source whose tree could not be made, where `-i` ignored that. */
export type MissingSource = Pick<Source, 'name' | 'definition'>;

function revisionOf({ pin }: StampedOrigin): string | undefined {
  if (pin.kind === 'oci') return `sha256:${pin.sha256}`;
  return pin.kind === 'svn' ? String(pin.revision) : pin.kind === 'git' ? pin.commit : undefined;
}

/** The text that `$writeVersions` appends, in Build Creator's exact layout. It describes the trees, not the config. */
export function stampOf(sources: readonly (StampedSource | MissingSource)[]): string {
  const lines = sources.flatMap((source) => {
    if (!('pin' in source)) return `${source.name}:${source.definition.type}:MISSING`;
    const { name, type, url, patchSets } = source;
    const patches =
      patchSets.length > 0 ? [`\tPatches applied to ${name}:`, ...patchSets.flatMap(linesOfSet)] : ['\tNo Patches'];
    return [`${name}:${type}:${revisionOf(source) ?? url}`, `URL:${url}`, ...patches];
  });
  return `${['Source Version Information:', ...lines].join('\n')}\n`;
}

function linesOfSet(set: ManifestPatchSet): string[] {
  const { name, type, url, prefix, path, files } = set;
  const revision = revisionOf(set);
  return [
    `\t${name}:${type}`,
    `\t\tURL:${url}`,
    ...(revision === undefined ? [] : [`\t\tREVISION:${set.revision === undefined ? ' ' : ''}${revision}`]),
    ...(prefix === undefined ? [] : [`\t\tPREFIX: ${prefix}`]),
    ...(path === undefined ? [] : [`\t\tPATH: ${path}`]),
    ...files.map((file) => `\t\tFILE: ${file.name}`),
  ];
}
