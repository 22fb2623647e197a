// Where a config leaves open what a build gets, the run says what was chosen and how to settle it.
import type { Problem } from '../events/error.js';
import { listOf } from '../events/wording.js';
import { canBeShellVariable, type Variable } from '../script/variables.js';
import { goesEverywhere, undeclaredReadBy } from './exported.js';
import type { Instance, Surroundings } from './instance.js';
import type { Build } from './model.js';
import { allNeedsOf } from './needs.js';
import { hasScript } from './written-build.js';

const namesOf = (instances: readonly Instance[]): string =>
  listOf([...new Set(instances.map(({ written }) => written.name))], 3);

/** A Makefile or the like may read a variable without a trace in the config. */
const runsOthersCode = ({ written, sources, files }: Instance): boolean =>
  hasScript(written) && sources.length + files.length > 0;

/** `instances` has each build in every variant, also one that is made once because it gets none of the variant's variables. */
export function variableDoubts(
  instances: readonly Instance[],
  builds: readonly Build[],
  givenTo: (instance: Instance) => ReadonlySet<string>,
  named: ReadonlySet<string>,
  readByValues: ReadonlySet<string>,
): Problem[] {
  const sandboxed = instances.filter(({ sandbox }) => sandbox);
  const scopes = new Set(sandboxed.map(({ scope }) => scope.variables));
  const variables = new Map([...scopes].flatMap((each) => [...each]));
  return [...variables.keys()].filter(canBeShellVariable).flatMap((name) => {
    const variableOf = ({ scope }: Instance): Variable => scope.variables.get(name)!;
    // What a recipe's builds get of its own variables is for its author to settle, who can run it by itself.
    const hasIt = ({ scope, written }: Instance): boolean => scope.variables.has(name) && !written.recipe?.owns(name);
    const open = sandboxed.filter((each) => hasIt(each) && variableOf(each).isExported !== false);
    const without = open.filter((each) => runsOthersCode(each) && !givenTo(each).has(name));
    const early = without.filter((each) => goesEverywhere(variableOf(each)));
    if (early.length > 0) return releaseNotNeeded(name, early, builds);

    const isAsked = ({ written }: Instance): boolean => written.env.includes(name) || written.environment.has(name);
    const unasked = open.filter(
      (each) => hasScript(each.written) && !goesEverywhere(variableOf(each)) && !isAsked(each),
    );
    const guessed = named.has(name) ? [] : unasked.filter((each) => givenTo(each).has(name));
    const doubt = (message: string, instance: Instance): Problem => ({
      code: 'variable-unmarked',
      message,
      at: variableOf(instance).at,
      hint: `write <${name} export="true"> in <environment> to give it to every build, or export="false" for only those that name or declare it`,
    });
    if (guessed[0]) return doubt(`${name} reaches ${namesOf(guessed)} only because nothing names it`, guessed[0]);
    if (!without[0] || (name === 'version' && named.has(name))) return [];
    const getters = sandboxed.filter((each) => hasIt(each) && givenTo(each).has(name));
    if (getters.length > 0)
      return doubt(`${name} is given to ${namesOf(getters)}, but not to ${namesOf(without)}`, without[0]);
    const isSetting =
      name === 'root' || readByValues.has(name) || instances.some(({ settingsRead }) => settingsRead.has(name));
    return isSetting ? [] : doubt(`${name} is not given to ${namesOf(without)}`, without[0]);
  });
}

/** A value that reads a release cannot be worked out for a build that does not wait for that release. */
function releaseNotNeeded(name: string, without: readonly Instance[], builds: readonly Build[]): Problem[] {
  const variable = without[0]!.scope.variables.get(name)!;
  const read = undeclaredReadBy(variable, without[0]!).find(({ kind }) => kind === 'build')?.name;
  const makers = builds.filter(({ family }) => family === read).flatMap((build) => [build, ...allNeedsOf(build)]);
  const others = without.filter(({ written }) => !makers.some(({ family }) => family === written.name));
  if (read === undefined || others.length === 0) return [];
  return [
    {
      code: 'variable-unmarked',
      message: `${name} reads the release of ${read}, so it is not given to ${namesOf(others)}`,
      at: variable.at,
      hint: `add <build>${read}</build> to the <dependency> of each build that needs it, and write <${name} export="false">`,
    },
  ];
}

/** Builds that use the host's tools without saying so, beside others that use an image. */
export function toolDoubts(instances: ReadonlyMap<Build, Instance>, around: Surroundings): Problem[] {
  const builds = [...instances.keys()];
  const inImages = builds.filter((build) => build.sandbox?.image && hasScript(instances.get(build)!.written));
  return builds.flatMap((build) => {
    const { written } = instances.get(build)!;
    const { family, sandbox } = build;
    if (!sandbox || sandbox.image || !hasScript(written) || (written.sandbox || around.sandbox)?.asksForHost) return [];
    const isStacked = (other: Build): boolean => allNeedsOf(other).has(build) || allNeedsOf(build).has(other);
    const other = sandbox.prefix && inImages.find(isStacked);
    const image = around.sandbox?.image?.text ?? other?.sandbox!.image!.name;
    if (image === undefined) return [];
    return {
      code: 'tools-mixed',
      message: around.sandbox?.image
        ? `the <sandbox> of ${family} replaces the config's, so it is built with the host's tools and not in the image ${image}`
        : `${family} is built with the host's tools, but shares the prefix with ${other!.family}, which is built in the image ${image}`,
      at: written.sandbox ? written.sandbox.at : build.at,
      hint: `put <image>${image}</image> in the <sandbox> of ${family}, or an empty <image/> if you mean the host's tools`,
    };
  });
}
