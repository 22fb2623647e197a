import type { AppliedSet, Origin, StoredTree } from '../workspace/state.js';

export interface Stamped {
  readonly name: string;
  readonly type: string;
  /** Absent if the tree could not be made and `-i` ignored that. */
  readonly tree?: StoredTree;
}

function revisionOf({ pin }: Origin): string | undefined {
  return pin.kind === 'svn' ? String(pin.revision) : pin.kind === 'git' ? pin.commit : undefined;
}

/** The text that `$writeVersions` appends, in Build Creator's exact layout. It describes the trees, not the config. */
export function stampOf(sources: readonly Stamped[]): string {
  const lines = sources.flatMap(({ name, type, tree }) => {
    if (!tree) return `${name}:${type}:MISSING`;
    const { definition } = tree.origin;
    const patches =
      tree.applied.length > 0
        ? [`\tPatches applied to ${name}:`, ...tree.applied.flatMap(linesOfSet)]
        : ['\tNo Patches'];
    return [
      `${name}:${definition.type}:${revisionOf(tree.origin) ?? definition.url}`,
      `URL:${definition.url}`,
      ...patches,
    ];
  });
  return `${['Source Version Information:', ...lines].join('\n')}\n`;
}

function linesOfSet({ name, origin, prefix, path, files }: AppliedSet): string[] {
  const revision = revisionOf(origin);
  return [
    `\t${name}:${origin.definition.type}`,
    `\t\tURL:${origin.definition.url}`,
    ...(revision === undefined
      ? []
      : [`\t\tREVISION:${origin.definition.revision === undefined ? ' ' : ''}${revision}`]),
    ...(prefix === undefined ? [] : [`\t\tPREFIX: ${prefix}`]),
    ...(path === undefined ? [] : [`\t\tPATH: ${path}`]),
    ...files.map((file) => `\t\tFILE: ${file.name}`),
  ];
}
