import type { Build, Config, ScriptName } from '../config/model.js';
import type { ScriptTask } from '../runner/runner.js';
import { treeKey, treesOf } from '../workspace/workspace.js';

/** Builds that share a tree. They never overlap, see each other's changes, and are redone or kept together. */
export interface Group {
  readonly name: string;
  /** In config order. */
  readonly builds: readonly Build[];
  readonly tasks: readonly ScriptTask[];
  /** The builds of other groups whose releases it needs. */
  readonly needs: readonly Build[];
}

/** These builds and all whose releases they need, in config order. */
export function withDependencies(config: Config, builds: readonly Build[]): Build[] {
  const all = new Set(builds);
  for (const build of all) for (const need of build.needs) all.add(need);
  return config.builds.filter((build) => all.has(build));
}

/** Every build script, then every release script, except that a needed release comes before the build that needs it. */
export function tasksOf(builds: readonly Build[]): ScriptTask[] {
  const tasks = new Map<string, ScriptTask>();
  const visit = (build: Build, script: ScriptName): void => {
    if (tasks.has(`${script} ${build.name}`)) return;
    if (script === 'release') visit(build, 'build');
    else for (const need of build.needs) visit(need, 'release');
    tasks.set(`${script} ${build.name}`, { build, script });
  };
  for (const script of ['build', 'release'] as const) for (const build of builds) visit(build, script);
  return [...tasks.values()];
}

/** Each group comes after those that it needs. Groups that would need each other are one. */
export function groupsOf(builds: readonly Build[]): Group[] {
  const links = new Map(builds.map((build) => [build, [...build.needs]]));
  const firstUser = new Map<string, Build>();
  for (const build of builds) {
    for (const key of treesOf(build).map(treeKey)) {
      const first = firstUser.get(key) ?? build;
      firstUser.set(key, first);
      links.get(build)!.push(first);
      links.get(first)!.push(build);
    }
  }
  const tasks = tasksOf(builds);
  return stronglyConnected(builds, links).map((members) => {
    const inOrder = builds.filter((build) => members.has(build));
    const names = inOrder.map(({ name }) => name);
    return {
      name: names.length > 3 ? `${names[0]} and ${names.length - 1} more` : names.join(', '),
      builds: inOrder,
      tasks: tasks.filter(({ build }) => members.has(build)),
      needs: [...new Set(inOrder.flatMap((build) => links.get(build)!))].filter((build) => !members.has(build)),
    };
  });
}

/** For a worker. Archives and records are made here, so a release that the group itself needs ends a batch. */
export function batchesOf({ builds, tasks }: Group): ScriptTask[][] {
  const needed = new Set(builds.flatMap((build) => build.needs));
  const batches: ScriptTask[][] = [[]];
  for (const task of tasks) {
    batches.at(-1)!.push(task);
    if (task.script === 'release' && needed.has(task.build)) batches.push([]);
  }
  return batches.filter((batch) => batch.length > 0);
}

/** Tarjan's algorithm, which gives each set after those that it leads to. */
function stronglyConnected<T>(nodes: readonly T[], links: ReadonlyMap<T, readonly T[]>): Set<T>[] {
  const sets: Set<T>[] = [];
  const stack: T[] = [];
  const depths = new Map<T, number>();
  const visit = (node: T): number => {
    if (depths.has(node)) return depths.get(node)!;
    const depth = stack.push(node) - 1;
    depths.set(node, depth);
    const lowest = links.get(node)!.reduce((least, next) => Math.min(least, visit(next)), depth);
    if (lowest < depth) return lowest;
    sets.push(new Set(stack.splice(depth)));
    for (const member of sets.at(-1)!) depths.set(member, Infinity);
    return Infinity;
  };
  nodes.forEach(visit);
  return sets;
}
