import type { Position } from '../events/error.js';
import { didYouMean } from '../events/wording.js';
import { builtinOf } from '../script/builtins.js';
import { formulaOf } from '../script/formula.js';
import { releaseOfName } from '../script/references.js';
import type { ScriptScope } from '../script/scope.js';
import { substitute, type Substituted } from '../script/substitute.js';
import { ARCHIVE_ENDINGS } from './elements.js';
import type { Archive, Build, Source, Value } from './model.js';
import { contentOf, readName, type Findings, type Section } from './section.js';
import { expandValue, type Scope } from './values.js';
import type { Element } from './xml.js';

export function readBuilds(
  sections: readonly Section<'build'>[],
  sources: readonly Source[],
  scope: ScriptScope,
  valueScope: Scope,
  findings: Findings,
): Build[] {
  const sourceByName = new Map(sources.map((source) => [source.name, source]));
  const taken = new Map<string, Value>();
  const wanted = new Map<Build, { names: Value[]; needs: Build[] }>();
  const builds = sections.flatMap((section): Build | [] => {
    const name = readName(section, taken, findings);
    const dependencies = section.sections('dependency', 'dependency');
    const declared = (kind: 'source' | 'build' | 'file' | 'env'): Value[] =>
      dependencies.flatMap((each) => each.values(kind));
    if (section.elements('targets').length === 0)
      findings.error(
        'missing-element',
        '<build> has no <targets>',
        section.at,
        'add <targets> with a <build> or <release> script',
      );
    const targets = section.section('targets', 'targets');
    const release = targets?.section('release', 'releaseTarget');
    const scripts = {
      build: readScript(targets?.section('build', 'buildTarget')?.single('script'), scope, findings),
      release: readScript(release?.single('script'), scope, findings),
    };
    const uses = new Map([...(scripts.build?.uses ?? []), ...(scripts.release?.uses ?? [])]);
    const archives =
      release
        ?.sections('archive', 'archive')
        .flatMap((archive) => readArchive(archive, scope, valueScope, uses, findings) ?? []) ?? [];

    const sourceNames = new Set<string>();
    for (const { text, at } of declared('source')) {
      if (!scope.sources.has(text))
        findings.error('unknown-source', `there is no source named ${text}`, at, didYouMean(text, scope.sources));
      sourceNames.add(text);
    }
    const needed = declared('build');
    // A command in a variable reads its folders for whoever uses the value, in whatever form.
    for (const [used, at] of [...uses]) {
      const variable = scope.variables.get(used);
      for (const read of variable ? formulaOf(variable, scope).namesInCommands : [])
        if (!uses.has(read) && read !== releaseOfName(name ?? '')) uses.set(read, at);
    }
    for (const [used, at] of uses) {
      const { kind, name: other = '' } = builtinOf(used, scope.sources)?.needs ?? {};
      if (!kind || (kind === 'source' ? sourceNames.has(other) : needed.some(({ text }) => text === other))) continue;
      if (kind === 'source') sourceNames.add(other);
      else needed.push({ text: other, at });
      findings.warnings.push({
        code: 'undeclared',
        message: `${name ?? 'this build'} uses the ${kind} ${other} without declaring it`,
        at,
        hint: `add <${kind}>${other}</${kind}> to its <dependency>`,
      });
    }

    const files = declared('file').map(({ text, at }) => ({
      text: findings.attempt(at, () => expandValue(text, valueScope)) ?? text,
      at,
    }));
    const platform = Object.fromEntries(
      section.single('platform')?.children.map((each) => [each.name, contentOf(each, findings).text.trim()]) ?? [],
    );
    const env = declared('env').map(({ text, at }) =>
      /^[A-Za-z_]\w*$/.test(text)
        ? text
        : (findings.error(
            'bad-name',
            `${text} cannot name an environment variable`,
            at,
            'write one name in each <env>, without $',
          ) ?? ''),
    );
    const isolated = section.flag('isolated') ?? false;
    if (name === undefined) return [];
    const needs: Build[] = [];
    const build = {
      name,
      at: section.at,
      sources: [...sourceNames].flatMap((each) => sourceByName.get(each) ?? []),
      needs,
      scope,
      files,
      env,
      isolated,
      platform,
      scripts,
      archives,
    };
    wanted.set(build, { names: needed, needs });
    return build;
  });
  linkNeeds(wanted, findings);
  return builds;
}

function readScript(element: Element | undefined, scope: ScriptScope, findings: Findings): Substituted | undefined {
  if (!element) return undefined;
  const { text, positions } = contentOf(element, findings);
  const script = substitute({ text: text.replace(/\n[ \t]+$/, '\n'), positions }, scope);
  findings.errors.push(...script.errors);
  findings.warnings.push(...script.warnings);
  return script;
}

function readArchive(
  section: Section<'archive'>,
  scope: ScriptScope,
  valueScope: Scope,
  uses: Map<string, Position>,
  findings: Findings,
): Archive | undefined {
  const [from, to] = [section.required('from'), section.required('to')];
  // A trial, to find mistakes before any work. What a command prints is not known yet.
  const trial = ({ text, at }: Value): string | undefined => {
    const given = (name: string): string | undefined => {
      return builtinOf(name, scope.sources)
        ? `\0${name}\0`
        : /\$[({]|`/.test(
              scope.variables
                .get(name)
                ?.parts.map((part) => ('words' in part ? part.words : ''))
                .join('') ?? '',
            )
          ? `\0${name}\0`
          : undefined;
    };
    const result = findings.attempt(at, () => expandValue(text, { ...valueScope, given }));
    for (const [, name = ''] of result?.matchAll(/\0([^\0]*)\0/g) ?? [])
      if (name && !uses.has(name)) uses.set(name, at);
    return result;
  };
  if (from) trial(from);
  const name = to && trial(to);
  if (to && name !== undefined && !ARCHIVE_ENDINGS.some((ending) => name.endsWith(ending))) {
    findings.error(
      'bad-value',
      `${to.text} is no kind of archive that can be packed`,
      to.at,
      `end the name in ${ARCHIVE_ENDINGS.join(', ')}`,
    );
  }
  return from && to && { from, to };
}

/** Fills each build's `needs` with the builds that it names. A circle is an error, and is left open. */
function linkNeeds(wanted: ReadonlyMap<Build, { names: readonly Value[]; needs: Build[] }>, findings: Findings): void {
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
