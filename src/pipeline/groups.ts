import type { Build, Config } from '../config/model.js';
import { lastTaskOf, TASK_NAMES, tasksOfBuild, type Task } from '../config/tasks.js';
import { treeKey, treesOf } from '../workspace/workspace.js';

/** Builds that share a tree. They never overlap, see each other's changes, and are redone or kept together. */
export interface Group {
  readonly name: string;
  /** In config order. */
  readonly builds: readonly Build[];
  readonly tasks: readonly Task[];
  /** The builds of other groups whose releases it needs. */
  readonly needs: readonly Build[];
}

/** These builds and all whose releases they need, in config order. */
export function withDependencies(config: Config, builds: readonly Build[]): Build[] {
  const all = new Set(builds);
  for (const build of all) for (const need of build.needs) all.add(need);
  return config.builds.filter((build) => all.has(build));
}

export const idOf = ({ name, build }: Task): string => `${name} ${build.name}`;

/** Every build script, then every release script. */
export const usualOrderOf = (builds: readonly Build[]): Task[] =>
  TASK_NAMES.flatMap((_, index) => builds.map((build) => tasksOfBuild(build)[index]!));

/** In the usual order, or the given one, except that a needed release comes before the build that needs it. */
export function tasksOf(builds: readonly Build[], order: readonly string[] = []): Task[] {
  const tasks = new Set<Task>();
  const visit = (task: Task): void => {
    if (tasks.has(task)) return;
    tasksBefore(task).forEach(visit);
    tasks.add(task);
  };
  for (const task of usualOrderOf(builds).sort((a, b) => order.indexOf(idOf(a)) - order.indexOf(idOf(b)))) visit(task);
  return [...tasks];
}

/** The tasks that must have succeeded just before one. */
export function tasksBefore(task: Task): Task[] {
  const own = tasksOfBuild(task.build);
  return task.opensBuild ? task.build.needs.map(lastTaskOf) : [own[own.indexOf(task) - 1]!];
}

/** Each group comes after those that it needs. Groups that would need each other are one. */
export function groupsOf(builds: readonly Build[], order?: readonly string[]): Group[] {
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
  const tasks = tasksOf(builds, order);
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
export function batchesOf({ builds, tasks }: Group): Task[][] {
  const needed = new Set(builds.flatMap((build) => build.needs));
  const batches: Task[][] = [[]];
  for (const task of tasks) {
    batches.at(-1)!.push(task);
    if (task.endsBuild && needed.has(task.build)) batches.push([]);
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
