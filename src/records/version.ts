import type { Build } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import type { Project } from '../workspace/project.js';
import { publishableValues } from './publishable.js';
import { manifestOfRelease } from './stack.js';

/** The version of a release whose scripts are not given it. One that needs a shell comes from a needed build that got it. */
export function withheldVersionOf({ config, workspace }: Project, build: Build): string | undefined {
  const { all, variables } = build.scope;
  if (variables.has('version') || !all?.has('version')) return undefined;
  if (build.version !== undefined) return publishableValues(config, build, [['version', build.version]]).version;
  const giver = [...allNeedsOf(build)].findLast(
    ({ scope }) => scope.variables.get('version')?.text === all.get('version')!.text,
  );
  return giver && manifestOfRelease(workspace, giver.name)?.variables.version;
}
