import type { Archive, Build, Config } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import { isolationOf } from '../isolation/choose.js';
import { mountsOf, type View } from '../isolation/view.js';
import { isFolder, lookAt } from '../system/files.js';
import { digestOf, hashTree } from '../system/hash.js';
import { isInside, realPath, shownPath } from '../system/paths.js';
import { entryAt, isVersionControl, scan } from '../system/tree.js';
import type { Project } from '../workspace/project.js';
import type { ArchivePaths } from './archive-paths.js';
import { quotable, type Input, type InputKind } from './kinds.js';

/** The value of a packed path that does not exist yet. */
export const ABSENT = 'absent';

/** What a build's outputs are made from, beside its files. */
export async function outputInputs(project: Project, view: View, paths: readonly ArchivePaths[]): Promise<Input[]> {
  const { build } = view;
  const { name } = build;
  const ofTrees = paths.flatMap(({ archive, packsTree }) => (packsTree ? archive : []));
  const listed = (kind: InputKind, archives: readonly Archive[]): Input[] =>
    archives.length > 0 ? [{ kind, name, value: digestOfArchives(project.config, build, archives) }] : [];
  const allowing = mountsOf(view, 'box').length > 0 ? [build, ...allNeedsOf(build)] : [];
  return [
    ...listed('archives', build.archives),
    ...listed('treeArchives', ofTrees),
    ...(build.keepsSources ? [{ kind: 'keepsSources' as const, name, value: 'kept' }] : []),
    ...allowing
      .filter(({ hostLibraries }) => hostLibraries.length > 0)
      .map(({ name, hostLibraries }): Input => ({
        kind: 'hostLibraries',
        name,
        value: quotable(hostLibraries.join(', ')),
      })),
    ...(build.replaces.length > 0
      ? [{ kind: 'replaces', name, value: quotable(build.replaces.join(', ')) } as const]
      : []),
    ...(['architecture', 'glibc'] as const).flatMap((kind) =>
      build.runsOn[kind] ? { kind, name, value: quotable(build.runsOn[kind].text) } : [],
    ),
    ...(await packedInputs(project, view, paths)),
  ];
}

/** Outside the sandbox an `<archive>` may read the caller's environment. */
function digestOfArchives({ envRead }: Config, build: Build, archives: readonly Archive[]): string {
  const caller = Object.entries(isolationOf(build).hasFixedValues ? {} : envRead);
  return digestOf(
    archives.map(({ from, to, isRelocatable, isSymbols }) => [
      from.text,
      to.text,
      caller.flatMap(([name, value]) => ((from.text + to.text).includes(name) ? `${name}=${value}` : [])),
      ...(isRelocatable ? ['relocatable'] : isSymbols ? ['symbols'] : []),
    ]),
  );
}

/** An `<archive>` may pack a folder of the project, which no script has to declare. */
async function packedInputs(project: Project, view: View, paths: readonly ArchivePaths[]): Promise<Input[]> {
  const inputs: Input[] = [];
  for (const { from } of mountsOf(view, 'box').length > 0 ? [] : paths) {
    if (mountsOf(view, 'tree', 'release', 'dependency', 'file').some(({ hostPath }) => isInside(hostPath, from)))
      continue;
    const content = realPath(from);
    // Its own trees, as under `$lib/..`, are inputs already.
    const trees = mountsOf(view, 'tree').map(({ hostPath }) => realPath(hostPath));
    const skip = (name: string, file: string): boolean =>
      isVersionControl(name) || file === project.workspace.own || trees.includes(file);
    const inside = isFolder(content) ? scan(content, { skip }) : [];
    if (inside.length === 0 && trees.some((tree) => isInside(content, tree))) continue;
    const entries = lookAt(content) ? [entryAt(content, ''), ...inside] : undefined;
    inputs.push({
      kind: 'packed',
      name: shownPath(project.config.cwd, from),
      value: entries ? await hashTree(entries, 'executable') : ABSENT,
    });
  }
  return inputs;
}
