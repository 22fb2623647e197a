// What the config's own builds need of its recipes. The rest is never read, so that its mistakes stop nobody else.
import { nearest } from '../events/wording.js';
import { buildInReleaseOf, findReferences } from '../script/references.js';
import { shellReadsIn } from '../script/variables.js';
import { imagesIn, type Build, type Source } from './model.js';
import type { Part } from './parts.js';
import type { Findings } from './section.js';
import type { Element } from './xml.js';

const childrenOf = ({ children }: Element, name: string): Element[] => children.filter((each) => each.name === name);
const textOf = (element: Element): string => element.content().text.trim();
const textsOf = (element: Element, name: string): string[] => childrenOf(element, name).map(textOf);
export const nameOf = (element: Element): string => textsOf(element, 'name').find(Boolean) ?? '';
const leavesOf = (element: Element): Element[] =>
  element.children.length > 0 ? element.children.flatMap(leavesOf) : [element];
const declaredBy = (build: Element, kind: 'source' | 'build'): string[] =>
  childrenOf(build, 'dependency').flatMap((each) => textsOf(each, kind));

/** Those of these names that the elements read, and each `releaseOf(…)`. */
export function namesReadIn(elements: readonly Element[], names: Pick<ReadonlySet<string>, 'has'>): string[] {
  return elements.flatMap(leavesOf).flatMap((leaf) => {
    const text = textOf(leaf);
    const references = findReferences(
      text,
      (name) => names.has(name),
      () => false,
    );
    return [...references.map(({ name }) => name), ...shellReadsIn(text).filter((name) => names.has(name))];
  });
}

/** The variables of a part, and of the variants if it is the config. */
const variablesIn = ({ builder, importer }: Part): Element[] => [
  ...builder.elements('environment'),
  ...(importer ? [] : builder.elements('variants').flatMap(leavesOf)),
];

/** A name means one thing, whichever recipes are needed today. Two in one file are left to their own reader. */
function dropClashes(parts: readonly Part[], findings: Findings): void {
  for (const list of ['sources', 'patches', 'builds'] as const) {
    const taken = new Map<string, Element>();
    for (const part of parts) {
      part[list] = part[list].filter((element) => {
        const other = taken.get(nameOf(element));
        if (!other) return true;
        const [at, first] = [element, other].map((each) => childrenOf(each, 'name')[0]!.at);
        const hint = `rename this one, or the one at ${first!.file}:${first!.line}`;
        return findings.error('duplicate', `there is already a ${element.name} named ${nameOf(element)}`, at, hint);
      });
      for (const element of part[list].filter(nameOf)) taken.set(nameOf(element), element);
    }
  }
}

/** For each part, the sources that it can name: its own, those of what it imports, and those that its builds declare. */
export function sourcesSeenIn(parts: readonly Part[]): Map<Part, ReadonlySet<string>> {
  const seen = new Map(parts.map((part) => [part, new Set(part.sources.map(nameOf))]));
  for (const part of parts)
    for (const importer of part.importedBy) for (const name of seen.get(part)!) seen.get(importer)!.add(name);
  const all = seen.get(parts.at(-1)!)!;
  // The importer's values mean the same in a recipe as they do at home.
  const inValues = new Map<Part | undefined, string[]>([[undefined, []]]);
  for (const part of parts.toReversed()) {
    const inherited = inValues.get(part.importer)!;
    const declared = part.builds.flatMap((build) => declaredBy(build, 'source')).filter((name) => all.has(name));
    for (const name of [...inherited, ...declared]) seen.get(part)!.add(name);
    inValues.set(part, [...inherited, ...namesReadIn(variablesIn(part), seen.get(part)!)]);
  }
  return seen;
}

/**
 * Takes out of each recipe what the config cannot need, by its text alone, and returns the parts that still matter.
 * `defines` are the values of `-D`, which may name an image.
 */
export function neededParts(parts: readonly Part[], defines: readonly string[], findings: Findings): Part[] {
  const config = parts.at(-1)!;
  if (parts.length === 1) return [config];
  dropClashes(parts, findings);
  const owners = new Map(
    parts.flatMap((part) => [...part.builds, ...part.sources].map((each) => [each, part] as const)),
  );
  const [builds, sources] = (['builds', 'sources'] as const).map(
    (list) => new Map(parts.flatMap((part) => part[list].map((each) => [nameOf(each), each] as const))),
  ) as [Map<string, Element>, Map<string, Element>];
  const [seen, opened] = [sourcesSeenIn(parts), new Set<Part>()];
  const needed = new Set([...config.builds, ...config.sources]);
  const add = (element: Element | undefined): unknown => element && needed.add(element);
  // As in `lib+debug`.
  const addBuild = (name: string): unknown => add(builds.get(name) ?? builds.get(name.replace(/\+[^+]*$/, '')));
  // A name that is not there is an error, whose hint can only suggest what has been kept.
  const addLike = (name: string, all: ReadonlyMap<string, Element>): unknown =>
    name !== '' && add(all.get(nearest(name, all.keys()) ?? ''));
  const addNamedIn = (elements: readonly Element[], part: Part): void => {
    if (!opened.has(part)) {
      opened.add(part);
      addNamedIn(variablesIn(part), part);
      if (part.importer) addNamedIn([], part.importer);
    }
    for (const name of namesReadIn(elements, seen.get(part)!))
      if (buildInReleaseOf(name) === undefined) add(sources.get(name));
      else addBuild(buildInReleaseOf(name)!);
    for (const image of elements
      .flatMap(leavesOf)
      .filter(({ name }) => name === 'image' || name === 'base')
      .map(textOf))
      for (const [name, source] of sources)
        if (image.includes('$') ? mayName(image, name, parts, defines) : image === name) add(source);
  };
  addNamedIn(config.builder.elements('sandbox'), config);
  for (const element of needed) {
    if (element.name !== 'build') continue;
    for (const name of declaredBy(element, 'build')) if (!addBuild(name)) addLike(name, builds);
    for (const name of declaredBy(element, 'source')) if (!add(sources.get(name))) addLike(name, sources);
    addNamedIn([element], owners.get(element)!);
  }

  for (const part of parts) {
    part.builds = part.builds.filter((each) => needed.has(each));
    part.sources = part.sources.filter((each) => needed.has(each));
    part.patches = part.patches.filter((patch) => {
      const [name = ''] = textsOf(patch, 'source');
      const source = sources.get(name);
      if (source && !needed.has(source) && part === config)
        findings.warnings.push({
          code: 'not-needed',
          message: `no build of this config needs ${name}, so the patch set ${nameOf(patch)} is not applied`,
          at: patch.at,
          hint: 'name a build that uses that source in a <dependency>, or remove the patch set',
        });
      // A misspelt source must not lose a fix in silence.
      return !source || needed.has(source);
    });
  }
  const kept = new Set(parts.filter((part) => part.builds.length + part.sources.length + part.patches.length > 0));
  if (![...kept].some((part) => part !== config))
    findings.warnings.push({
      code: 'not-needed',
      message: 'no build of this config needs anything that it imports',
      at: config.builder.elements('import')[0]!.at,
      hint: 'name a build of a recipe in the <dependency> of one of its own',
    });
  for (const part of kept.add(config)) for (const importer of part.importedBy) kept.add(importer);
  return parts.filter((part) => kept.has(part));
}

/** Whether an `<image>` with variables could come out as this name. */
function mayName(image: string, name: string, parts: readonly Part[], defines: readonly string[]): boolean {
  const words = [
    image,
    ...defines,
    ...parts.flatMap((part) => [...variablesIn(part), ...part.builds].flatMap(leavesOf).map(textOf)),
  ];
  const [start = ''] = image.split('$');
  return start === ''
    ? words.some((text) => text.match(/[^\s${}:]+/g)?.some((word) => word.replace(/^-/, '') === name))
    : name.startsWith(start);
}

/** Once the builds are read, the exact answer: those of the config itself, and all that they need. */
export function neededBuilds(builds: readonly Build[]): Build[] {
  const needed = new Set(builds.filter(({ folder }) => folder === undefined));
  for (const build of needed) for (const need of build.needs) needed.add(need);
  return builds.filter((build) => needed.has(build));
}

/** The same for the sources. A variable that names one has its path as a value, even in a build that lacks it. */
export function neededSources(sources: readonly Source[], builds: readonly Build[], parts: readonly Part[]): Source[] {
  if (parts.length === 1) return [...sources];
  const used = new Set([...builds.flatMap((build) => build.sources), ...imagesIn({ builds })]);
  const variables = parts.flatMap((part) => [
    ...variablesIn(part),
    ...part.builds.flatMap((build) => childrenOf(build, 'environment')),
  ]);
  const named = [
    ...parts.at(-1)!.sources.map(nameOf),
    ...namesReadIn(variables, new Set(sources.map(({ name }) => name))),
  ];
  return sources.filter((source) => used.has(source) || named.includes(source.name));
}
