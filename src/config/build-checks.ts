// Mistakes that show only once a build's sandbox and variant are settled.
import type { Position, Problem } from '../events/error.js';
import { anyAssignment } from '../script/assignments.js';
import { lex } from '../script/lexer.js';
import { isOurs } from '../script/scope.js';
import { positionAt } from '../script/substitute.js';
import { canBeShellVariable } from '../script/variables.js';
import { isInside, realPath } from '../system/paths.js';
import type { Instance, Surroundings } from './instance.js';
import type { Build } from './model.js';
import { checkPasses } from './passes.js';
import { checkPrefetches } from './prefetch.js';
import { FROM_BASH, NETWORK_SETTINGS } from './sandbox-environment.js';
import { IN_BOX } from './sandbox.js';
import type { Findings } from './section.js';

export function checkInstance(build: Build, { written }: Instance, around: Surroundings, findings: Findings): void {
  const { family, sandbox, scope } = build;
  checkPasses(build, findings);
  checkPrefetches(build, findings);
  for (const element of sandbox ? [] : (['architecture', 'glibc'] as const))
    if (build.runsOn[element])
      findings.error(
        'bad-value',
        `${build.name} is not sandboxed, so nothing checks its <${element}>`,
        build.runsOn[element].at,
        `add <sandbox/>, or move <${element}> into the builds that have one`,
      );
  if (!sandbox && !around.prefix && around.variants.length === 0 && written.hostLibraries.length === 0) return;
  const warnings = [];
  for (const [name, { at, hasDefault }] of namesLeftToShell(build)) {
    if (name === 'prefix' && around.prefix && !sandbox && !hasDefault)
      findings.error(
        'bad-value',
        `${family} is not sandboxed, so it has no $prefix`,
        at,
        'sandbox it, or read what it needs from $releaseOf(NAME)/prefix',
      );
    else if (name === 'variant' && around.variants.length > 0 && !written.mayVary && !hasDefault)
      findings.error(
        'bad-variant',
        `${family} is built once, so it has no $variant`,
        at,
        build.tool
          ? `it is made for the tool ${build.tool}, which all variants share: write \${variant:-}`
          : 'remove its <variants>false</variants>',
      );
    else if (
      sandbox &&
      around.scope.env[name] !== undefined &&
      scope.env[name] === undefined &&
      !FROM_BASH.includes(name) &&
      !(sandbox.network && NETWORK_SETTINGS.includes(name))
    )
      warnings.push({
        code: 'not-given',
        message: `$${name} is set here, but not in the sandbox of ${family}`,
        at,
        hint: `to pass it in, add <env>${name}</env> to the build's <dependency>`,
      });
  }
  findings.merge({ errors: [], warnings });
  if (!sandbox && written.hostLibraries[0])
    findings.error(
      'bad-value',
      `${family} is not sandboxed, so nothing checks its <hostLibrary>`,
      written.hostLibraries[0].at,
      'add <sandbox/>, or remove it',
    );
  if (!sandbox) return;
  for (const { text, at } of build.files.filter((file) => /^[/~]/.test(file.text)))
    findings.error(
      'bad-value',
      `${family} is sandboxed, so its <file> ${text} must be a relative path`,
      at,
      'what lies outside the project is declared with <sandbox><mount>',
    );
  for (const { name, at } of build.sources.filter((source) => Object.values<string>(IN_BOX).includes(source.name)))
    findings.error(
      'bad-name',
      `the sandbox has a folder named ${name}, so ${family} cannot use a source of that name`,
      at,
      'rename the source',
    );
}

/** A prefix that holds the workspace would be emptied under `--no-sandbox`, and such a mount would change with every run. */
export function pathsHolding(root: string, builds: readonly Build[]): Problem[] {
  const paths = new Map(
    builds
      .flatMap(({ sandbox }) => [sandbox?.mounts ?? [], sandbox?.prefix ?? []].flat())
      .map((path) => [path.text, path]),
  );
  return [...paths.values()]
    .filter(({ text }) => isInside(realPath(text), realPath(root)) || isInside(realPath(root), realPath(text)))
    .map(({ text, at }) => ({
      code: 'bad-value',
      message: `${text} ${isInside(realPath(text), realPath(root)) ? 'holds' : 'lies in'} the workspace`,
      at,
      hint: 'name a folder of its own',
    }));
}

/** The names that a build's scripts and values read, and that neither buildcreator nor the script sets. */
export function namesLeftToShell({ scripts, scope }: Build): Map<string, { at?: Position; hasDefault: boolean }> {
  const names = new Map<string, { at?: Position; hasDefault: boolean }>();
  const look = (text: string, positionOf: (offset: number) => Position | undefined): void => {
    const { contexts } = text.includes('$') ? lex(text) : { contexts: [] };
    for (const { 1: name, 2: operator, index } of text.matchAll(/\\[^]|\$\{?([A-Za-z_]\w*)(:?[-+=])?/g)) {
      if (!name || names.has(name) || !['code', 'expanding'].includes(contexts[index] ?? '')) continue;
      if (
        isOurs(scope, name) ||
        name.startsWith('__bc_') ||
        !canBeShellVariable(name) ||
        anyAssignment(text, name) >= 0
      )
        continue;
      names.set(name, { at: positionOf(index), hasDefault: operator !== undefined && text[index + 1] === '{' });
    }
  };
  for (const script of Object.values(scripts)) if (script) look(script.text, (offset) => positionAt(script, offset));
  for (const { parts, at } of scope.variables.values())
    look(parts.map((part) => ('words' in part ? part.words : '_')).join(''), () => at);
  return names;
}
