import { NOTICES_VARIABLE, STAMP_VARIABLE, type Substituted } from '../script/substitute.js';
import type { Build, ScriptName, Test } from './model.js';

/** A script of a build, as a run sees it. A build that lacks the script still has the task, which may open or end it. */
export interface Task {
  readonly build: Build;
  /** That of its step and its log. */
  readonly name: string;
  /** For a message, as in `the build script of app`. */
  readonly title: string;
  readonly script?: Substituted;
  /** The seconds after which the runner ends its script. It is no input. */
  readonly timeout?: number;
  /** It waits for the needed releases, and starts on a new prefix and start folder. */
  readonly opensBuild: boolean;
  /** What it leaves is the build's files, from which the outputs and records are made. */
  readonly endsBuild: boolean;
}

/** In the order in which a build's tasks run. */
export const TASK_NAMES: readonly ScriptName[] = ['build', 'release'];

const known = new WeakMap<Build, readonly Task[]>();

export function tasksOfBuild(build: Build): readonly Task[] {
  const taskFor = (name: ScriptName, index: number): Task => ({
    ...{ build, name, script: build.scripts[name], timeout: build.timeout },
    title: `the ${name} script of ${build.name}`,
    opensBuild: index === 0,
    endsBuild: index === TASK_NAMES.length - 1,
  });
  return known.get(build) ?? known.set(build, TASK_NAMES.map(taskFor)).get(build)!;
}

export function taskOfTest({ name, system }: Test): Task {
  return { ...tasksOfBuild(system)[0]!, name: `test-${name}`, title: `the test ${name} of ${system.name}` };
}

export const lastTaskOf = (build: Build): Task => tasksOfBuild(build).at(-1)!;
export const scriptsOf = (build: Build): Substituted[] => tasksOfBuild(build).flatMap(({ script }) => script ?? []);

export const writesStamp = (script: Substituted | undefined): boolean => script?.text.includes(STAMP_VARIABLE) ?? false;
export const writesNotices = (script: Substituted | undefined): boolean =>
  script?.text.includes(NOTICES_VARIABLE) ?? false;

/** Whether a text spells out the way to the releases of other builds, where `$releaseOf` would have declared one. */
export const leadsToReleases = (text: string): boolean =>
  /\b_release\b|release["}]*\/\.\.|dirname\W+release\b|(\broot["}]*|\bbuilder)\/release\b/.test(text);

export const spellsOutReleases = (build: Build): boolean =>
  [
    ...scriptsOf(build).map(({ written }) => written),
    ...[...build.scope.variables.values()].map(({ text }) => text),
  ].some(leadsToReleases);
