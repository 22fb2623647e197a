import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { rulesOf, type Rules } from '../compat/rules.js';
import { BuildError, type Position, type Problem } from '../events/error.js';
import { hideInProse, type SecretMarks } from '../events/secrets.js';
import { isFile } from '../system/files.js';
import { expandHome, isInside, realPath, shownPath } from '../system/paths.js';
import type { Environment } from '../system/process.js';
import { pathsHolding } from './build-checks.js';
import { readBuilds } from './builds.js';
import type { Surroundings } from './instance.js';
import { withDefines } from './layers.js';
import { readLocations } from './locations.js';
import type { Config, Definition, Location, RecipeFiles, Value } from './model.js';
import { partOf, readBuildLists, withBundledImports, withImports, type Part } from './parts.js';
import { nameOf, neededParts, neededSources, sourcesSeenIn } from './recipe-needs.js';
import {
  idleDefines,
  isOwnIn,
  layersOf,
  markedVariablesOf,
  marksInRecipes,
  writtenNameOf,
} from './recipe-variables.js';
import { recipeOf } from './recipes.js';
import { readRunsOn } from './runs-on.js';
import { PLAIN_SANDBOX, readPrefix, readSandbox } from './sandbox.js';
import { readScopes, type Scopes } from './scopes.js';
import { learnSecretFiles, readersOfSecretFiles } from './secret-files.js';
import { secretMarksOf, secretsOf } from './secrets.js';
import { Findings, Section } from './section.js';
import { checkSourceVariables } from './source-variables.js';
import { versionMismatch } from './stated-version.js';
import { takenNotes } from './taken.js';
import { readTextFile } from './text-file.js';
import { expandValue, startingFolders, type Scope } from './values.js';
import { misspeltDefines } from './variables.js';
import { checkPairs, checkVariantsAreMade, readVariants } from './variants.js';
import { readWrittenBuild } from './written-build.js';
import { parseXml, type Element } from './xml.js';

export interface LoadOptions {
  readonly cwd: string;
  readonly defines?: Readonly<Record<string, string>>;
  /** `--sandbox` is true, and `--no-sandbox` false. */
  readonly sandbox?: boolean;
  /** What to read in place of the content of some of its files. */
  readonly bytes?: ReadonlyMap<string, Buffer>;
  /** For a source bundle, whose config may name files and variables that only the first machine had. */
  readonly bundled?: {
    readonly includes: readonly (readonly string[])[];
    readonly recipes: readonly RecipeFiles[];
    readonly env: Environment;
    readonly root: string;
    /** The definition that a source or patch set had when it was bundled. */
    definitionOf(location: Location): Definition | undefined;
    /** The values that a build's declared environment variables had. One that was withheld is left out. */
    envOf(build: string, declared: readonly string[]): Environment;
    /** Those values for all the builds outside the sandbox, which share one environment. */
    readonly plainEnv?: Environment;
    /** It names this image, but does not hold it. */
    lacks(location: Location): boolean;
    /** It was made with `--sandbox`. */
    readonly isSandboxed: boolean;
    readonly rules: Rules;
  };
}

/** Reads a config, its recipes and their build files, and touches nothing. Throws one error that holds every mistake. */
export const readConfig = (path: string, options: LoadOptions): Promise<Config> => read(path, options, new Map());

async function read(path: string, options: LoadOptions, secretMarks: SecretMarks): Promise<Config> {
  const { cwd, defines = {}, sandbox, bundled, bytes } = options;
  const file = resolve(cwd, expandHome(path));
  const findings = new Findings();
  const texts: string[] = [];
  const rootOf = (each: string): Element | undefined =>
    findings.attempt(undefined, () => {
      const textFile = readTextFile(each, shownPath(cwd, each), findings.warnings, bytes?.get(each));
      texts.push(textFile.text);
      return parseXml(textFile);
    });

  const top = rootOf(file);
  if (top && top.name !== 'builder') {
    findings.error(
      'missing-element',
      `a config starts with <builder>, not <${top.name}>`,
      top.at,
      top.name === 'builds' ? 'this is a build file: name the config that includes it' : undefined,
    );
  }
  if (top?.name !== 'builder') throw failure(findings, []);
  const rules = bundled?.rules ?? rulesOf();
  const own = partOf(file, startingFolders(cwd, file), top, findings);
  const { builder, environment } = own;
  const layers = withDefines(environment, defines);
  const envRead: Record<string, string> = {};
  const readByValues = new Set<string>();
  const scopesOf = (part: Part, sources: ReadonlySet<string>, marks: SecretMarks, found: Findings): Scopes => {
    const onRead = (name: string): void => {
      // The importer's values may read one of the config's under another name.
      if (!isOwnIn(part, name)) readByValues.add(name);
      else if (writtenNameOf(name) !== name) readByValues.add(writtenNameOf(name));
    };
    const reading = { rules, secretMarks: marks, bundled, envRead, onRead };
    return readScopes(layersOf(part, layers, found), sources, reading, found);
  };
  const scopeOf = (part: Part): Scope =>
    scopesOf(part, new Set(part.sources.map(nameOf)), secretMarks, new Findings()).valueScope;
  const reader = { cwd, findings, rootOf, scopeOf };
  const all = bundled ? withBundledImports(own, bundled.recipes, reader) : await withImports(own, reader);
  const includesOf = (part: Part): RecipeFiles['includes'] | undefined =>
    (part === own ? bundled : bundled?.recipes.find((each) => each.file === part.file))?.includes;
  // What is missing from a file that could not be read would draw errors of its own.
  if (findings.errors.length > 0 && builder.elements('import').length > 0) throw failure(findings, []);
  await readBuildLists(all, includesOf, reader);
  const parts = neededParts(all, Object.values(defines), findings);

  const [marks, seen] = [marksInRecipes(secretMarks, parts), sourcesSeenIn(parts)];
  const opened = parts.map((part) => {
    const found = new Findings();
    const scopes = scopesOf(part, seen.get(part)!, marks, found);
    findings.merge(found);
    return {
      ...{ part, scopes, recipe: part === own ? undefined : recipeOf(part, scopes) },
      sources: part.sources.map((element) => new Section(element, 'source', findings)),
      patches: part.patches.map((element) => new Section(element, 'patch', findings)),
      builds: part.builds.map((element) => new Section(element, 'build', findings)),
    };
  });
  const { scope, valueScope } = opened.at(-1)!.scopes;
  const { env, variables } = scope;
  const lists = opened.map(({ part, scopes, ...each }) => ({
    ...each,
    scope: scopes.valueScope,
    folders: part.folders,
  }));
  const locations = readLocations(lists, rules, findings);
  for (const location of bundled ? [...locations.sources, ...locations.patchSets] : [])
    Object.assign(location, {
      bundled: !bundled!.lacks(location),
      definition: bundled!.definitionOf(location) ?? location.definition,
    });

  const names = new Map<string, Value>();
  const written = opened.flatMap(({ builds, recipe }) =>
    builds.map((section) => ({ ...readWrittenBuild(section, names, findings), recipe })),
  );
  const prefix = readPrefix(builder, valueScope, findings);
  const named = builder.optional('supplier');
  const supplier = named && findings.attempt(named.at, () => expandValue(named.text, valueScope, 'hidden'));
  const variants = readVariants(builder, readByValues, findings);
  const settings = [
    ...parts.flatMap((part) => markedVariablesOf(part, parts)),
    ...[...variants, ...written].flatMap((each) => [...each.environment]),
  ];
  // A mark in a build file holds for the variables and URLs that had to be read to find that file.
  const marked = secretMarksOf(settings, written);
  if (marked.size > secretMarks.size) return read(path, options, marked);
  if (rules.limitsVariants && variants.length > 1) checkPairs(builder, variants.length, written.length);
  const around: Surroundings = {
    sources: locations.sources,
    layers,
    scope,
    valueScope,
    variants,
    sandbox: readSandbox(builder, findings) || (sandbox || bundled?.isSandboxed ? PLAIN_SANDBOX : undefined),
    prefix,
    runsOn: readRunsOn(builder, findings),
    isBypassed: sandbox === false,
    rules,
    callerOf: (name, declared) => ({ ...env, ...bundled?.envOf(name, declared) }),
  };
  const builds = readBuilds(written, around, readByValues, findings);
  checkVariantsAreMade(variants, builds, findings);
  for (const { recipe, scopes, sources, patches } of opened) {
    const ofPart = written.filter((each) => each.recipe === recipe);
    checkSourceVariables(ofPart, builds, [...sources, ...patches], scopes, findings);
  }
  const sources = neededSources(locations.sources, builds, parts);
  const patchSets = locations.patchSets.filter((set) => sources.some(({ name }) => name === set.source));
  findings.warnings.push(...sources.flatMap((source) => versionMismatch(source) ?? []));
  if (prefix && builds.length > 0 && !builds.some((build) => build.sandbox))
    findings.error(
      'bad-value',
      '<installPrefix> is for sandboxed builds, and this config has none',
      prefix.at,
      'add <sandbox/> beside it',
    );

  const settable = settings.map(([name]) => name);
  findings.warnings.push(...misspeltDefines(defines, settable, texts));
  findings.warnings.push(...idleDefines(Object.keys(defines), parts, layers, new Findings()));

  const rootAt = variables.get('root')?.at;
  const root =
    bundled?.root ??
    readRoot(
      valueScope,
      rootAt,
      cwd,
      parts.flatMap((part) => [part.file, ...part.includes.flat()]),
      findings,
    );
  findings.merge({ errors: pathsHolding(root, builds), warnings: [] });
  const recipes = opened.slice(0, -1).map(({ part, scopes }) => ({
    file: part.file,
    importedBy: part.importedBy.map((each) => each.file),
    includes: part.includes,
    variables: scopes.scope.variables,
  }));
  const secrets = secretsOf(scope, envRead, [...sources, ...patchSets], builds, recipes);
  if (findings.errors.length > 0) throw failure(findings, secrets);
  const config: Config = {
    file,
    includes: own.includes,
    recipes,
    cwd,
    root,
    rootAt,
    defines,
    scope,
    envRead,
    sources,
    patchSets,
    builds,
    variants: variants.map(({ name }) => name),
    supplier: supplier || undefined,
    elements: [builder, ...opened.flatMap((each) => each.builds)].flatMap(({ element }) =>
      element.children.map(({ name }) => `${element.name}/${name}`),
    ),
    hasMarks:
      settings.some(([, { marks = {} }]) => Object.keys(marks).length > 0) ||
      written.some(({ declared }) =>
        [...declared.file, ...declared.env].some(({ isSecret }) => isSecret !== undefined),
      ),
    sandboxFlag: sandbox,
    secrets,
    warnings: hideInProse(findings.warnings, secrets),
    notes: takenNotes(builds),
    rules,
  };
  const readers = await readersOfSecretFiles(config);
  if (readers.length > 0)
    return read(path, options, new Map([...secretMarks, ...readers.map((name) => [name, true] as const)]));
  await learnSecretFiles(config);
  return config;
}

function readRoot(
  valueScope: Scope,
  at: Position | undefined,
  cwd: string,
  files: readonly string[],
  findings: Findings,
): string {
  const written = valueScope.variables.get('root')?.text
    ? findings.attempt(at, () => expandValue('${root}', valueScope))
    : undefined;
  const root = resolve(cwd, expandHome(written || 'builder'));
  const kept = [
    ['the current folder', cwd],
    ['the home folder', homedir()],
    ...files.map((file) => [shownPath(cwd, file), file]),
  ] as const;
  const [name] = kept.find(([, path]) => isInside(realPath(root), realPath(path))) ?? [];
  const hint = 'name a folder of its own in <environment><root>, since clean and distclean delete inside it';
  if (name) findings.error('bad-root', `the workspace ${root} would hold ${name}`, at, hint);
  else if (isFile(root)) findings.error('bad-root', `the workspace ${root} is a file`, at, hint);
  return root;
}

/** Warnings come too, since an unknown element is often why another is missing. */
function failure({ errors, warnings }: Findings, secrets: readonly string[]): BuildError {
  const files = [...new Set([...errors, ...warnings].map(({ at }) => at?.file))];
  const inOrder = (a: Problem, b: Problem): number =>
    files.indexOf(a.at?.file) - files.indexOf(b.at?.file) || (a.at?.line ?? 0) - (b.at?.line ?? 0);
  const problems = hideInProse<Problem[]>(
    [...errors, ...warnings.map((warning) => ({ ...warning, isWarning: true }))].sort(inOrder),
    secrets,
  );
  const first = problems.find((problem) => !problem.isWarning)!;
  return new BuildError(
    'bad-config',
    first.at ? `${first.at.file}:${first.at.line}: ${first.message}` : first.message,
    problems,
  );
}
