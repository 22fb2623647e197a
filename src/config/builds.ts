import type { Variables } from '../script/variables.js';
import type { Environment } from '../system/process.js';
import { checkInstance } from './build-checks.js';
import { toolDoubts, variableDoubts } from './doubts.js';
import { givenNames, namedVariables } from './given.js';
import { instanceOf, nameIn, type Instance, type Surroundings } from './instance.js';
import type { Build, Test, Value } from './model.js';
import { linkNeeds } from './needs.js';
import { keepingSources } from './passes.js';
import { neededBuilds } from './recipe-needs.js';
import { takesFromVariant, unmetByImporter } from './recipes.js';
import { isSandboxOwn } from './sandbox-environment.js';
import { Findings } from './section.js';
import { readTests } from './tests.js';
import { aroundTool, checkToolNeeds, withTools } from './tools.js';
import { expandValue } from './values.js';
import { varyingAmong } from './variants.js';
import type { WrittenBuild } from './written-build.js';

/** Makes a build of each `<build>`, or one for each variant. Nothing later treats a variant in a special way. */
export function readBuilds(
  asWritten: readonly WrittenBuild[],
  around: Surroundings,
  readByValues: ReadonlySet<string>,
  findings: Findings,
): Build[] {
  const written = withTools(asWritten, around, findings);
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
  const given = new Map(all.map((instance) => [instance, givenNames(instance, named)]));
  const varying = varyingAmong(
    written,
    (each) => variants.get(each)!.some((instance) => seesVariant(instance, given.get(instance)!)),
    (each) => variants.get(each)!.flatMap(({ needed }) => needed.map(({ text }) => text)),
  );

  const wanted = new Map<Build, { names: Value[]; needs: Build[] }>();
  const taken = new Map<string, Build>();
  const instances = new Map<Build, Instance>();
  for (const instance of written.flatMap((each) => (varying.has(each.name) ? variants.get(each)! : plain.get(each)!))) {
    findings.merge(instance.findings);
    const needs: Build[] = [];
    const build = buildOf(instance, needs, given.get(instance)!, varying, around);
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
      if (!varying.has(text) || build.scope.aliases?.has(text))
        return { text: build.scope.aliases?.get(text) ?? text, at };
      const hint = `name one, such as ${nameIn(text, around.variants[0])}, or give ${text} <variants>false</variants>`;
      return (
        findings.error('bad-variant', `${build.name} is built once, but needs ${text}, which has variants`, at, hint) ??
        []
      );
    });
    wanted.set(build, { names, needs });
    instances.set(build, instance);
  }
  linkNeeds(wanted, findings);
  const builds = neededBuilds([...wanted.keys()]);
  const kept = new Set(builds);
  for (const build of instances.keys()) if (!kept.has(build)) instances.delete(build);
  for (const build of builds.filter(({ folder }) => folder))
    findings.merge({ errors: unmetByImporter(build, around.prefix !== undefined), warnings: [] });
  for (const build of builds) checkToolNeeds(build, findings);
  for (const build of keepingSources(builds)) Object.assign(build, { keepsSources: true });
  for (const [build, instance] of instances) {
    const buildFor = (own: Instance): Build =>
      buildOf(own, [], new Set([...given.get(instance)!, ...givenNames(own, named)]), varying, around);
    (build.tests as Test[]).push(...readTests(build, instance, around, buildFor, findings));
  }
  const possible = written.flatMap((each) =>
    each.mayVary && around.variants[0] ? variants.get(each)! : plain.get(each)!,
  );
  const warnings = [
    ...variableDoubts(possible, builds, (each) => given.get(each)!, named, readByValues),
    ...toolDoubts(instances, around),
  ];
  for (const warning of warnings) findings.merge({ errors: [], warnings: [warning] });
  return builds;
}

function seesVariant(instance: Instance, given: ReadonlySet<string>): boolean {
  const { variant, written, scope, settingsRead } = instance;
  const isOverruled = (name: string): boolean =>
    written.environment.has(name) &&
    !(written.environment.get(name)!.text.match(/[\w.-]+/g) ?? []).some((word) => word.startsWith(name));
  const isVaried = (name: string): boolean =>
    written.recipe?.owns(name)
      ? takesFromVariant(written.recipe, variant!.environment, name)
      : variant!.environment.has(name);
  return [...given, ...settingsRead].some((name) =>
    name === 'variant' && scope.constants?.has(name) ? true : isVaried(name) && !isOverruled(name),
  );
}

function buildOf(
  instance: Instance,
  needs: readonly Build[],
  given: ReadonlySet<string>,
  varying: ReadonlySet<string>,
  around: Surroundings,
): Build {
  const { written, variant, sources, files, scripts, archives, sandbox } = instance;
  const { name, at, platform } = written;
  let { scope } = instance;
  const all = scope.variables;
  const withheld = [...all.keys()].filter((each) => !given.has(each));
  if (withheld.length > 0) scope = { ...scope, all, variables: new Map([...all].filter(([each]) => given.has(each))) };
  const taken = takenBy(instance, given);
  const env = [...written.env, ...new Set([...taken.values()].flat())];
  // Outside the sandbox, the caller's variable would take the place of a withheld one of its name.
  const spare = sandbox
    ? [...instance.callerReads.values()].flat()
    : withheld.filter((each) => !isSandboxOwn(each, false));
  const unused = new Set(spare.filter((each) => !env.includes(each)));
  const used = (values: Environment): Environment =>
    Object.fromEntries(Object.entries(values).filter(([each]) => !unused.has(each)));
  if (unused.size > 0) scope = { ...scope, env: used(scope.env) };
  if (variant) scope = { ...scope, aliases: new Map([...varying].map((each) => [each, nameIn(each, variant)])) };
  if (written.copies) scope = { ...scope, aliases: written.copies };
  return {
    name: nameIn(name, variant),
    family: name,
    variant: variant?.name,
    tool: written.tool,
    at,
    folder: written.recipe?.folder,
    sources,
    needs,
    scope,
    files,
    env,
    taken,
    version: withheld.includes('version') ? plainVersionOf(instance, around) : undefined,
    isolated: written.isolated || sandbox !== undefined || variant !== undefined,
    sandbox: sandbox && { ...sandbox, declared: used(sandbox.declared), withheld },
    hostLibraries: written.hostLibraries.map(({ text }) => text),
    replaces: written.replaces.map(({ text }) => text),
    runsOn: { ...aroundTool(written, around).runsOn, ...variant?.runsOn, ...written.runsOn },
    platform,
    timeout: instance.timeout,
    scripts,
    archives,
    tests: [],
    rules: around.rules,
  };
}

/** The caller's variables that are set, and that the values which a build uses read. */
function takenBy(
  { written, sandbox, callerReads, settingsRead }: Instance,
  given: ReadonlySet<string>,
): Build['taken'] {
  return new Map(
    [...callerReads].flatMap(([variable, reads]) => {
      // In a <mount> or <file>, a value reads other names as a URL does, and only its own through the sandbox.
      const used = reads.filter((name) => given.has(variable) || (settingsRead.has(variable) && name === variable));
      const names = used.filter((name) => sandbox!.declared[name] !== undefined && !written.env.includes(name));
      return names.length > 0 ? [[variable, [...new Set(names)]] as const] : [];
    }),
  );
}

/** It is read as a URL is, so that a bundle holds what it takes from the caller. */
function plainVersionOf({ scope: { variables } }: Instance, { valueScope }: Surroundings): string | undefined {
  if (variables.get('version')!.isSecret) return undefined;
  return new Findings().attempt(undefined, () => expandValue('${version}', { variables, env: valueScope.env }));
}
