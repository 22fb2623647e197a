import { coversStack } from '../compat/manifest.js';
import type { Build } from '../config/model.js';
import { toolsUnder } from '../config/needs.js';
import { scriptsOf, writesStamp } from '../config/tasks.js';
import { firstMadeOf } from '../records/first-made.js';
import { stackUnder } from '../records/stack.js';
import { stampOf, type MissingSource, type StampedOrigin, type StampedSource } from '../records/stamp.js';
import { digestOf } from '../system/hash.js';
import type { Project } from '../workspace/project.js';
import type { Origin, TreeFacts } from '../workspace/state.js';
import { treeKey, treesOf } from '../workspace/workspace.js';
import type { Input } from './kinds.js';
import { sourcesUnder } from './notices.js';
import { retrievedAs } from './pristine.js';
import { withTodaysOrigins, type Origins } from './tree-state.js';

function stamped(name: string, { origin, applied }: TreeFacts): StampedSource {
  const flat = ({ definition, pin }: Origin): Omit<StampedOrigin, 'name'> => ({ ...definition, pin });
  return { name, ...flat(origin), patchSets: applied.map((set) => ({ ...set, ...flat(set.origin) })) };
}

/** The text that `$writeVersions` appends for a build. Call it once the build's trees and needed releases are there. */
export function stampFor(project: Project, build: Build): string {
  const origins: Origins = (location) => retrievedAs(project.workspace, location);
  const own = treesOf(build).map((tree): StampedSource | MissingSource => {
    const stored = project.workspace.trees.get(treeKey(tree));
    return stored ? stamped(tree.source.name, withTodaysOrigins(stored, tree.source, origins)) : tree.source;
  });
  const first = firstMadeOf(project.config, build.name);
  if (first && !coversStack(first.manifest)) return stampOf(own);
  const { sources, unknown } = stackUnder(project, build);
  const shipped = toolsUnder(build).size > 0 ? sourcesUnder(build).map(([{ name }]) => name) : undefined;
  return stampOf([...own, ...[...sources, ...unknown].filter(({ name }) => shipped?.includes(name) ?? true)]);
}

/** What a build's own sources put in its stamp, beyond the names of their patches. */
export function stampInputs(build: Build, origins: Origins): Input[] {
  if (!scriptsOf(build).some(writesStamp)) return [];
  const locations = build.sources.flatMap((source) => [source, ...source.patchSets]);
  const stated = locations.map((location) => {
    const { type, url, revision } = location.definition;
    const pin = origins(location)?.pin;
    // Only these pins are printed, and of a checkout the content says as much.
    return [type, url, revision, pin?.kind === 'oci' && pin.sha256];
  });
  return [{ kind: 'ownStamp', name: build.name, value: digestOf(stated) }];
}
