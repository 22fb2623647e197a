import { didYouMean } from '../events/wording.js';
import type { Build, Value } from './model.js';
import type { Findings } from './section.js';

/** Fills each build's `needs` with the builds that it names. A circle is an error, and is left open. */
export function linkNeeds(
  wanted: ReadonlyMap<Build, { names: readonly Value[]; needs: Build[] }>,
  findings: Findings,
): void {
  const builds = [...wanted.keys()];
  const byName = new Map(builds.map((build) => [build.name, build]));
  const checked = new Set<string>();
  const visit = (build: Build, trail: readonly string[]): void => {
    if (checked.has(build.name)) return;
    const path = [...trail, build.name];
    for (const { text, at } of wanted.get(build)!.names) {
      const next = byName.get(text);
      if (!next)
        findings.error('unknown-build', `there is no build named ${text}`, at, didYouMean(text, byName.keys()));
      else if (path.includes(text))
        findings.error(
          'cycle',
          `builds depend on each other in a circle: ${[...path.slice(path.indexOf(text)), text].join(' → ')}`,
          at,
          'remove one of these dependencies',
        );
      else {
        visit(next, path);
        wanted.get(build)!.needs.push(next);
      }
    }
    checked.add(build.name);
  };
  for (const build of builds) visit(build, []);
}

const closures = new WeakMap<Build, ReadonlySet<Build>>();

export const isTool = ({ tool, name }: Build): boolean => tool === name;

/** The builds that it stands on at any depth, each after those that it needs itself. No way leads through a tool. */
export function allNeedsOf(build: Build): ReadonlySet<Build> {
  if (!closures.has(build))
    closures.set(build, new Set(build.needs.flatMap((need) => (isTool(need) ? [] : [...allNeedsOf(need), need]))));
  return closures.get(build)!;
}

/** The tools that it, or a build that it stands on, is given. */
export const toolsUnder = (build: Build): Set<Build> =>
  new Set([build, ...allNeedsOf(build)].flatMap(({ needs }) => needs.filter(isTool)));
