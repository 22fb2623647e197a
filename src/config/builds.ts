import type { Variables } from '../script/variables.js';
import { checkInstance } from './build-checks.js';
import { givenNames, namedVariables } from './given.js';
import { instanceOf, nameIn, type Instance, type Surroundings } from './instance.js';
import type { Build, Value } from './model.js';
import { linkNeeds } from './needs.js';
import type { Findings } from './section.js';
import { varyingAmong } from './variants.js';
import type { WrittenBuild } from './written-build.js';

/** Makes a build of each `<build>`, or one for each variant. Nothing later treats a variant in a special way. */
export function readBuilds(
  written: readonly WrittenBuild[],
  around: Surroundings,
  readByValues: ReadonlySet<string>,
  findings: Findings,
): Build[] {
  const known = new Map<string, [Variables, Findings]>();
  const plain = new Map(written.map((each) => [each, instanceOf(each, undefined, around, known)]));
  const variants = new Map(
    written.map((each) => [each, around.variants.map((variant) => instanceOf(each, variant, around, known))]),
  );
  const all = [...plain.values(), ...[...variants.values()].flat()];
  const named =
    around.variants.length > 0 || all.some(({ sandbox }) => sandbox)
      ? namedVariables(all, readByValues)
      : new Set<string>();
  const varying = varyingAmong(
    written,
    (each) => variants.get(each)!.some((instance) => seesVariant(instance, named)),
    (each) => variants.get(each)!.flatMap(({ needed }) => needed.map(({ text }) => text)),
  );

  const wanted = new Map<Build, { names: Value[]; needs: Build[] }>();
  const taken = new Map<string, Build>();
  for (const instance of written.flatMap((each) => (varying.has(each.name) ? variants.get(each)! : plain.get(each)!))) {
    findings.merge(instance.findings);
    const needs: Build[] = [];
    const build = { ...buildOf(instance, needs, named, varying), rules: around.rules };
    checkInstance(build, instance, around, findings);
    if (build.family === '') continue;
    const other = taken.get(build.name);
    if (other && other.family !== build.family)
      findings.error(
        'duplicate',
        `${build.name} is the name of both a build and a variant of another`,
        build.at,
        `rename this build, or the one at ${other.at.file}:${other.at.line}`,
      );
    taken.set(build.name, build);
    const names = instance.needed.flatMap(({ text, at }) => {
      if (!varying.has(text) || instance.variant) return { text: build.scope.aliases?.get(text) ?? text, at };
      const hint = `name one, such as ${nameIn(text, around.variants[0])}, or give ${text} <variants>false</variants>`;
      return (
        findings.error('bad-variant', `${build.name} is built once, but needs ${text}, which has variants`, at, hint) ??
        []
      );
    });
    wanted.set(build, { names, needs });
  }
  linkNeeds(wanted, findings);
  return [...wanted.keys()];
}

function seesVariant(instance: Instance, named: ReadonlySet<string>): boolean {
  const { variant, written, scope, settingsRead } = instance;
  const isOverruled = (name: string): boolean =>
    written.environment.has(name) &&
    !(written.environment.get(name)!.text.match(/[\w.-]+/g) ?? []).some((word) => word.startsWith(name));
  return [...givenNames(instance, named), ...settingsRead].some((name) =>
    name === 'variant' && scope.constants?.has(name) ? true : variant!.environment.has(name) && !isOverruled(name),
  );
}

function buildOf(
  instance: Instance,
  needs: readonly Build[],
  named: ReadonlySet<string>,
  varying: ReadonlySet<string>,
): Omit<Build, 'rules'> {
  const { written, variant, sources, files, scripts, archives, sandbox } = instance;
  const { name, at, env, platform } = written;
  let { scope } = instance;
  const given = sandbox && givenNames(instance, named);
  const withheld = given ? [...scope.variables.keys()].filter((each) => !given.has(each)) : [];
  if (given) scope = { ...scope, variables: new Map([...scope.variables].filter(([each]) => given.has(each))) };
  if (variant) scope = { ...scope, aliases: new Map([...varying].map((each) => [each, nameIn(each, variant)])) };
  return {
    name: nameIn(name, variant),
    family: name,
    variant: variant?.name,
    at,
    sources,
    needs,
    scope,
    files,
    env,
    isolated: written.isolated || sandbox !== undefined || variant !== undefined,
    sandbox: sandbox && { ...sandbox, withheld },
    hostLibraries: written.hostLibraries.map(({ text }) => text),
    platform,
    scripts,
    archives,
  };
}
