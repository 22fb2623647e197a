import type { Position } from '../events/error.js';
import type { Lines } from '../script/substitute.js';
import { readEnvironment, type Layers } from './layers.js';
import type { Archive, Build, Declared, ScriptName, Value } from './model.js';
import { readWrittenPackage, type WrittenPackage } from './package/written.js';
import type { Recipe } from './recipes.js';
import { readRunsOn, type RunsOn } from './runs-on.js';
import { readSandbox, type WrittenSandbox } from './sandbox.js';
import { contentOf, readName, type Findings, type Section } from './section.js';
import type { Tooling } from './tools.js';
import type { Element } from './xml.js';

/** A `<build>` as it was written. Each variant fills in its variables in its own way. */
export interface WrittenBuild extends Tooling {
  /** Empty if it has none, which is an error. */
  readonly name: string;
  readonly at: Position;
  /** None for a build of the config itself. */
  readonly recipe?: Recipe;
  readonly declared: Readonly<Record<'source' | 'build' | 'file' | 'env', readonly Declared[]>>;
  readonly env: readonly string[];
  readonly scripts: Readonly<Record<ScriptName, Lines | undefined>>;
  readonly archives: readonly Partial<Archive>[];
  readonly packages: readonly WrittenPackage[];
  readonly debugSymbols?: Value;
  readonly tests: readonly Section<'test'>[];
  readonly environment: Layers;
  readonly sandbox?: WrittenSandbox | false;
  readonly hostLibraries: readonly Value[];
  readonly replaces: readonly Value[];
  readonly runsOn: RunsOn;
  readonly timeout?: Value;
  /** False under `<variants>false</variants>`. */
  readonly mayVary: boolean;
  readonly isolated: boolean;
  readonly isTool: boolean;
  /** The names of its elements that are about what it ships. */
  readonly shipping: readonly Value[];
  readonly platform: Readonly<Record<string, string>>;
}

const SHIPPING = ['archive', 'package', 'debugSymbols', 'hostLibrary', 'architecture', 'glibc'];

export const hasScript = ({ scripts }: Pick<WrittenBuild | Build, 'scripts'>): boolean =>
  scripts.build !== undefined || scripts.release !== undefined;

export function readWrittenBuild(
  section: Section<'build'>,
  taken: Map<string, Value>,
  findings: Findings,
): WrittenBuild {
  const name = readName(section, taken, findings) ?? '';
  const dependencies = section.sections('dependency', 'dependency');
  const declared = (kind: 'source' | 'build' | 'file' | 'env'): Declared[] =>
    dependencies.flatMap((each) => (kind === 'file' || kind === 'env' ? each.declared(kind) : each.values(kind)));
  const env = declared('env');
  if (
    (['targets', 'script', 'archive', 'package', 'test'] as const).every((each) => section.elements(each).length === 0)
  )
    findings.error(
      'missing-element',
      '<build> has no <targets>',
      section.at,
      'add a <script>, or <targets> with a <build> or <release> script',
    );
  const targets = section.section('targets', 'targets');
  const release = targets?.section('release', 'releaseTarget');
  const [direct, inTargets] = [section.single('script'), targets?.section('build', 'buildTarget')?.single('script')];
  if (direct && inTargets)
    findings.error(
      'duplicate',
      '<build> has a second build script',
      direct.at,
      `keep this one or the one on line ${inTargets.at.line}`,
    );
  const archives = [...(release?.sections('archive', 'archive') ?? []), ...section.sections('archive', 'archive')];
  return {
    name,
    at: section.at,
    declared: { source: declared('source'), build: declared('build'), file: declared('file'), env },
    env: env.flatMap(({ text, at }) =>
      /^[A-Za-z_]\w*$/.test(text)
        ? text
        : (findings.error(
            'bad-name',
            `${text} cannot name an environment variable`,
            at,
            'write one name in each <env>, without $',
          ) ?? []),
    ),
    scripts: { build: linesOf(direct ?? inTargets, findings), release: linesOf(release?.single('script'), findings) },
    archives: archives
      .sort((a, b) => a.at.line - b.at.line)
      .map((each) => ({
        from: each.required('from'),
        to: each.required('to'),
        isRelocatable: each.flag('relocatable'),
      })),
    packages: section.sections('package', 'package').map((each) => readWrittenPackage(each, findings)),
    debugSymbols: section.optional('debugSymbols'),
    tests: section.sections('test', 'test'),
    environment: readEnvironment(section.elements('environment'), findings),
    sandbox: readSandbox(section, findings),
    hostLibraries: section.values('hostLibrary'),
    replaces: section.values('replaces'),
    timeout: section.optional('timeout'),
    runsOn: readRunsOn(section, findings),
    mayVary: section.flag('variants') ?? true,
    isolated: section.flag('isolated') ?? false,
    isTool: section.flag('tool') ?? false,
    shipping: [...section.element.children, ...(release?.element.children ?? [])].flatMap(({ name: text, at }) =>
      SHIPPING.includes(text) ? { text, at } : [],
    ),
    platform: Object.fromEntries(
      section.single('platform')?.children.map((each) => [each.name, contentOf(each, findings).text.trim()]) ?? [],
    ),
  };
}

export function linesOf(element: Element | undefined, findings: Findings): Lines | undefined {
  if (!element) return undefined;
  const { text, positions } = contentOf(element, findings);
  return { text: text.replace(/\n[ \t]+$/, '\n'), positions };
}
