import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { rulesOf, type Rules } from '../compat/rules.js';
import { BuildError, type Position, type Problem } from '../events/error.js';
import { HIDDEN, hideInProse, type SecretMarks } from '../events/secrets.js';
import { isFile } from '../system/files.js';
import { expandHome, isInside, realPath, shownPath } from '../system/paths.js';
import type { Environment } from '../system/process.js';
import { pathsHolding } from './build-checks.js';
import { readBuilds } from './builds.js';
import { includedFiles } from './includes.js';
import type { Surroundings } from './instance.js';
import { readEnvironment, readsEnvironment, withDefines } from './layers.js';
import { readLocations } from './locations.js';
import type { Config, Definition, Location, Value } from './model.js';
import { PLAIN_SANDBOX, readPrefix, readSandbox } from './sandbox.js';
import { readRunsOn } from './runs-on.js';
import { learnSecretFiles, readersOfSecretFiles } from './secret-files.js';
import { secretMarksOf, secretsOf } from './secrets.js';
import { contentOf, Findings, Section } from './section.js';
import { takenNotes } from './taken.js';
import { checkSourceVariables } from './source-variables.js';
import { versionMismatch } from './stated-version.js';
import { readTextFile } from './text-file.js';
import { expandValue, startingFolders, type Scope } from './values.js';
import { misspeltDefines, readVariables } from './variables.js';
import { checkPairs, checkVariantsAreMade, readVariants } from './variants.js';
import { readWrittenBuild } from './written-build.js';
import { parseXml, type Element } from './xml.js';

export interface LoadOptions {
  readonly cwd: string;
  readonly defines?: Readonly<Record<string, string>>;
  /** `--sandbox` is true, and `--no-sandbox` false. */
  readonly sandbox?: boolean;
  /** What to read in place of the config file's own content. */
  readonly bytes?: Buffer;
  /** For a source bundle, whose config may name files and variables that only the first machine had. */
  readonly bundled?: {
    readonly includes: readonly (readonly string[])[];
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

/** Reads a config and its build files, and touches nothing. Throws one error that holds every mistake. */
export const readConfig = (path: string, options: LoadOptions): Promise<Config> => read(path, options, new Map());

async function read(path: string, options: LoadOptions, secretMarks: SecretMarks): Promise<Config> {
  const { cwd, defines = {}, sandbox, bundled, bytes } = options;
  const file = resolve(cwd, expandHome(path));
  const folders = startingFolders(cwd, file);
  const findings = new Findings();
  const texts: string[] = [];
  const rootOf = (each: string): Element | undefined =>
    findings.attempt(undefined, () => {
      const textFile = readTextFile(each, shownPath(cwd, each), findings.warnings, each === file ? bytes : undefined);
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
  const builder = new Section(top, 'builder', findings);
  const sourceSections = builder
    .sections('sources', 'sources')
    .flatMap((section) => section.sections('source', 'source'));
  const patchSections = builder.sections('patches', 'patches').flatMap((section) => section.sections('patch', 'patch'));

  const sourceNames = new Set(
    sourceSections.flatMap((section) => section.elements('name').map((name) => name.content().text.trim())),
  );
  const rules = bundled?.rules ?? rulesOf();
  const environment = readEnvironment(builder.elements('environment'), findings);
  const layers = withDefines(environment, defines);
  const readsCaller = (name: string): boolean => layers.has(name) && readsEnvironment(name, layers.get(name)!);
  const recorded = Object.entries(bundled?.env ?? {}).filter(
    ([name, value]) => readsCaller(name) && !value?.includes(HIDDEN),
  );
  const env = { ...process.env, ...Object.fromEntries(recorded), ...bundled?.plainEnv };
  const variables = readVariables(layers, { sources: sourceNames }, { env, secretMarks }, rules, findings);
  const scope = { variables, sources: sourceNames, env, secretMarks };
  const envRead: Record<string, string> = {};
  const readByValues = new Set<string>();
  const valueScope: Scope = {
    variables,
    secretMarks,
    onRead: (name) => {
      readByValues.add(name);
      if (readsCaller(name) && name !== 'root') valueScope.env(name);
    },
    env: (name) => {
      const value = bundled?.env[name] ?? (Object.hasOwn(env, name) ? env[name] : undefined);
      if (value !== undefined) envRead[name] = value;
      return value;
    },
  };
  const { sources, patchSets } = readLocations(sourceSections, patchSections, valueScope, folders, rules, findings);
  for (const location of bundled ? [...sources, ...patchSets] : [])
    Object.assign(location, {
      bundled: !bundled!.lacks(location),
      definition: bundled!.definitionOf(location) ?? location.definition,
    });

  const includes: string[][] = [];
  const seen = new Set([realPath(file)]);
  const buildSections: Section<'build'>[] = [];
  for (const element of builder.sections('builds', 'builds').flatMap((section) => section.element.children)) {
    if (element.name === 'build') buildSections.push(new Section(element, 'build', findings));
    if (element.name !== 'include') continue;
    const written = contentOf(element, findings).text.trim();
    const text = written === '' ? undefined : findings.attempt(element.at, () => expandValue(written, valueScope));
    if (text === undefined) continue;
    const matches =
      bundled?.includes[includes.length] ?? (await includedFiles({ text, at: element.at }, folders, findings));
    const fresh = matches.filter((each) => !seen.has(realPath(each)) && seen.add(realPath(each)));
    includes.push(fresh);
    for (const root of fresh.flatMap((each) => rootOf(each) ?? [])) buildSections.push(...buildsOfFile(root, findings));
  }
  const names = new Map<string, Value>();
  const written = buildSections.map((section) => readWrittenBuild(section, names, findings));
  const prefix = readPrefix(builder, valueScope, findings);
  const named = builder.optional('supplier');
  const supplier = named && findings.attempt(named.at, () => expandValue(named.text, valueScope, 'hidden'));
  const variants = readVariants(builder, readByValues, findings);
  const settings = [environment, ...[...variants, ...written].map((each) => each.environment)].flatMap((each) => [
    ...each,
  ]);
  // A mark in a build file holds for the variables and URLs that had to be read to find that file.
  const marked = secretMarksOf(settings, written);
  if (marked.size > secretMarks.size) return read(path, options, marked);
  if (rules.limitsVariants && variants.length > 1) checkPairs(builder, variants.length, written.length);
  const around: Surroundings = {
    sources,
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
  checkSourceVariables(written, builds, [...sourceSections, ...patchSections], around, findings);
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

  const rootAt = variables.get('root')?.at;
  const root = bundled?.root ?? readRoot(valueScope, rootAt, cwd, [file, ...includes.flat()], findings);
  findings.merge({ errors: pathsHolding(root, builds), warnings: [] });
  const secrets = secretsOf(scope, envRead, [...sources, ...patchSets], builds);
  if (findings.errors.length > 0) throw failure(findings, secrets);
  const config: Config = {
    file,
    includes,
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
    elements: [builder, ...buildSections].flatMap(({ element }) =>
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

function buildsOfFile(root: Element, findings: Findings): Section<'build'>[] {
  // The original looked for <builds> at any depth.
  const elements = root.name === 'builds' ? [root] : root.children.filter(({ name }) => name === 'builds');
  const builds = elements.flatMap((element) => new Section(element, 'buildFile', findings).sections('build', 'build'));
  if (elements.length === 0)
    findings.error(
      'missing-element',
      `a build file starts with <builds>, not <${root.name}>`,
      root.at,
      'wrap each <build> in <builds>, or narrow the <include>',
    );
  else if (builds.length === 0)
    findings.warnings.push({ code: 'no-builds', message: 'this build file holds no <build>', at: root.at });
  return builds;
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
