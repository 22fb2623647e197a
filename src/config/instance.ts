import type { Rules } from '../compat/rules.js';
import type { Position } from '../events/error.js';
import { didYouMean } from '../events/wording.js';
import { builtinOf, FIXED_NAMES } from '../script/builtins.js';
import { formulaOf } from '../script/formula.js';
import { releaseOfName } from '../script/references.js';
import type { ScriptScope } from '../script/scope.js';
import { substitute, type Lines, type Substituted } from '../script/substitute.js';
import type { Variables } from '../script/variables.js';
import type { Environment } from '../system/process.js';
import { ARCHIVE_ENDINGS } from './elements.js';
import { sourcesOfValues } from './exported.js';
import { partsInHome } from './home-mounts.js';
import { layOver, type Layers } from './layers.js';
import type { Archive, Build, Sandbox, Source, Value } from './model.js';
import { readPackages, withPackages } from './package/read.js';
import { formatOf } from './package/relations.js';
import { layOwnOver } from './recipe-variables.js';
import { declaredEnvironment, isSandboxOwn, PREFIX_JOINERS, sandboxEnvironment } from './sandbox-environment.js';
import { sandboxSettings, type WrittenSandbox } from './sandbox.js';
import { Findings } from './section.js';
import { callerReads } from './taken.js';
import { readTimeout } from './timeout.js';
import { aroundTool } from './tools.js';
import { expandValue, type Scope } from './values.js';
import { readVariables } from './variables.js';
import type { Variant } from './variants.js';
import { hasScript, type WrittenBuild } from './written-build.js';

/** What the rest of the config gives to its builds. */
export interface Surroundings {
  readonly sources: readonly Source[];
  readonly layers: Layers;
  readonly scope: ScriptScope;
  readonly valueScope: Scope;
  readonly variants: readonly Variant[];
  /** For a build that has no `<sandbox>` of its own. */
  readonly sandbox?: WrittenSandbox;
  readonly prefix?: Value;
  readonly runsOn: Build['runsOn'];
  readonly isBypassed: boolean;
  readonly rules: Rules;
  /** The caller's environment, as it was for this build if a bundle records that. */
  callerOf(name: string, declared: readonly string[]): Environment;
}

/** A build with one variant's variables filled in, or with none. It still has every variable. */
export interface Instance extends Pick<Build, 'sources' | 'scope' | 'files' | 'scripts' | 'archives' | 'timeout'> {
  readonly written: WrittenBuild;
  readonly variant?: Variant;
  readonly sandbox?: Omit<Sandbox, 'withheld'>;
  readonly needed: readonly Value[];
  /** Each name of ours that its scripts and archives read. */
  readonly uses: ReadonlyMap<string, Position>;
  /** Each that its other elements read. */
  readonly settingsRead: ReadonlySet<string>;
  /** For each variable, the names that it would take from the caller. */
  readonly callerReads: ReadonlyMap<string, readonly string[]>;
  /** They count only if this instance becomes a build. */
  readonly findings: Findings;
}

export const nameIn = (family: string, variant?: Variant): string => (variant ? `${family}+${variant.name}` : family);

/** Most builds have the same variables, which are then read once. `known` is the memory for that. */
export function instanceOf(
  written: WrittenBuild,
  variant: Variant | undefined,
  ofConfig: Surroundings,
  known: Map<string, [Variables, Findings]>,
): Instance {
  const { recipe } = written;
  const around = { ...aroundTool(written, ofConfig), ...recipe?.scopes };
  const findings = new Findings();
  const writtenSandbox = written.sandbox ?? around.sandbox;
  const base = variant ? layOver(ofConfig.layers, variant.environment, findings) : ofConfig.layers;
  const layers = recipe
    ? layOwnOver(variant ? recipe.over(base, findings) : around.layers, written.environment, findings)
    : layOver(base, written.environment, findings);
  const isOwn = (name: string): boolean =>
    isSandboxOwn(name, around.prefix !== undefined) ||
    around.scope.sources.has(name) ||
    [...FIXED_NAMES, around.prefix && 'prefix', variant && 'variant'].includes(name);
  const reads =
    writtenSandbox && around.rules.valuesReadCaller ? callerReads(layers, isOwn) : new Map<string, string[]>();
  const asked = [...written.env, ...[...reads.values()].flat()];
  const declared = writtenSandbox
    ? declaredEnvironment(asked, around.callerOf(nameIn(written.name, variant), asked))
    : undefined;
  const scope = scopeOf(written, variant, layers, declared, around, known, findings);
  const uses = new Map<string, Position>();
  const readScript = (lines: Lines | undefined): Substituted | undefined => {
    const script = lines && substitute(lines, scope);
    findings.errors.push(...(script?.errors ?? []));
    findings.warnings.push(...(script?.warnings ?? []));
    for (const [name, at] of script?.uses ?? []) uses.set(name, at);
    return script;
  };
  const scripts = { build: readScript(written.scripts.build), release: readScript(written.scripts.release) };
  const archiveScope: Scope = {
    variables: scope.variables,
    env: declared ? (name) => scope.env[name] : around.valueScope.env,
  };
  const { debugSymbols: to } = written;
  const outputs = around.rules.readsPasses
    ? [...written.archives, ...(to ? [{ from: { ...to, text: '$release' }, to, isSymbols: true as const }] : [])]
    : written.archives.map((each) => ({ ...each, isRelocatable: undefined }));
  const archives = withPackages(
    outputs.flatMap((archive) => readArchive(archive, scope, archiveScope, uses, findings) ?? []),
    readPackages(written, scope, around, uses, findings),
  );

  const settingsRead = new Set<string>();
  const settingsScope: Scope = {
    variables: scope.variables,
    env: around.valueScope.env,
    given: (name) => (name === 'variant' ? scope.constants?.get(name) : undefined),
    onRead: (name) => settingsRead.add(name),
  };
  const files = written.declared.file.map(({ text, at, isSecret }) => ({
    isSecret,
    text: findings.attempt(at, () => expandValue(text, settingsScope)) ?? text,
    at,
  }));
  const inHome = (folder: string): string[] => partsInHome(folder, { scope, scripts });
  const sandbox = writtenSandbox
    ? {
        ...sandboxSettings(writtenSandbox, around, settingsScope, scope.env.HOME!, inHome, findings),
        declared: declared!,
        tools: written.tools ?? [],
      }
    : undefined;
  const timeout = around.rules.readsTimeout ? readTimeout(written.timeout, settingsScope, findings) : undefined;
  // A command in a variable reads its folders for whoever uses the value, in whatever form.
  for (const [name, at] of [...uses])
    for (const folder of scope.variables.has(name) ? formulaOf(scope.variables.get(name)!, scope).namesInCommands : [])
      if (!uses.has(folder) && folder !== releaseOfName(written.name)) uses.set(folder, at);
  const { sources, needed } = dependenciesOf(written, scope, uses, around, findings);
  if (sandbox && hasScript(written) && around.rules.valuesBringTrees)
    sources.push(...sourcesOfValues({ scope, sources, needed }, around.sources, findings));
  return {
    written,
    variant,
    scope,
    scripts,
    archives,
    files,
    timeout,
    sandbox,
    sources,
    needed,
    uses,
    settingsRead,
    callerReads: reads,
    findings,
  };
}

function scopeOf(
  { name, environment, sandbox, recipe, tools = [] }: WrittenBuild,
  variant: Variant | undefined,
  layers: Layers,
  declared: Environment | undefined,
  around: Surroundings,
  known: Map<string, [Variables, Findings]>,
  findings: Findings,
): ScriptScope {
  if (!variant && !declared && environment.size === 0) return around.scope;
  const { sources, secretMarks } = around.scope;
  const prefix = declared && around.prefix?.text;
  const constants = new Map(
    Object.entries({ prefix, variant: variant?.name }).flatMap(([each, value]) =>
      value === undefined || layers.has(each) || sources.has(each) ? [] : [[each, value]],
    ),
  );
  const env = declared
    ? sandboxEnvironment(declared, prefix, around.isBypassed ? { PATH: around.scope.env.PATH } : {}, tools)
    : around.scope.env;
  const awaitsImage =
    ((sandbox ?? around.sandbox) || undefined)?.image !== undefined &&
    around.rules.takesImageEnv &&
    around.sources.some(({ definition }) => definition.type === 'oci');
  const key = JSON.stringify([
    variant?.name,
    awaitsImage,
    declared,
    prefix,
    tools,
    recipe?.file,
    environment.size > 0 && name,
  ]);
  if (!known.has(key)) {
    const found = new Findings();
    known.set(key, [
      readVariables(
        layers,
        { sources, constants },
        { env, secretMarks },
        around.rules,
        found,
        prefix ? PREFIX_JOINERS : tools.length > 0 ? { PATH: PREFIX_JOINERS.PATH } : {},
        awaitsImage,
      ),
      found,
    ]);
  }
  const [variables, found] = known.get(key)!;
  findings.merge(found);
  return { variables, sources, constants, env, secretMarks };
}

function dependenciesOf(
  { name, declared }: WrittenBuild,
  scope: ScriptScope,
  uses: ReadonlyMap<string, Position>,
  around: Surroundings,
  findings: Findings,
): { sources: Source[]; needed: Value[] } {
  const sourceNames = new Set<string>();
  for (const { text, at } of declared.source) {
    if (!scope.sources.has(text))
      findings.error('unknown-source', `there is no source named ${text}`, at, didYouMean(text, scope.sources));
    sourceNames.add(text);
  }
  const needed = [...declared.build];
  for (const [used, at] of uses) {
    const { kind, name: other = '' } = builtinOf(used, scope)?.needs ?? {};
    if (!kind || (kind === 'source' ? sourceNames.has(other) : needed.some(({ text }) => text === other))) continue;
    if (kind === 'source') sourceNames.add(other);
    else needed.push({ text: other, at });
    findings.warnings.push({
      code: 'undeclared',
      message: `${name || 'this build'} uses the ${kind} ${other} without declaring it`,
      at,
      hint: `add <${kind}>${other}</${kind}> to its <dependency>`,
    });
  }
  return {
    sources: [...sourceNames].flatMap((each) => around.sources.find((source) => source.name === each) ?? []),
    needed,
  };
}

function readArchive(
  { from, to, ...passes }: WrittenBuild['archives'][number],
  scope: ScriptScope,
  archiveScope: Scope,
  uses: Map<string, Position>,
  findings: Findings,
): Archive | undefined {
  // A trial, to find mistakes before any work. What a command prints is not known yet.
  const given = (name: string): string | undefined => {
    const words = scope.variables.get(name)?.parts.map((part) => ('words' in part ? part.words : ''));
    return builtinOf(name, scope) || /\$[({]|`/.test(words?.join('') ?? '') ? '\0' : undefined;
  };
  const trial = ({ text, at }: Value): string | undefined =>
    findings.attempt(at, () =>
      expandValue(text, { ...archiveScope, given, onRead: (name) => uses.set(name, uses.get(name) ?? at) }),
    );
  if (from) trial(from);
  const name = to && trial(to);
  if (to && name !== undefined && !ARCHIVE_ENDINGS.some((ending) => name.endsWith(ending)))
    findings.error(
      'bad-value',
      `${to.text} is no kind of archive that can be packed`,
      to.at,
      formatOf(name) ? 'that is made by a <package>' : `end the name in ${ARCHIVE_ENDINGS.join(', ')}`,
    );
  return from && to && { from, to, ...passes };
}
