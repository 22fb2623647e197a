// The files that a config is made of: itself, the recipes that it imports, and the build files that those include.
import { dirname } from 'node:path';
import type { Position } from '../events/error.js';
import { realPath, shownPath } from '../system/paths.js';
import { includedFiles } from './includes.js';
import { readEnvironment, type Layers } from './layers.js';
import type { RecipeFiles, Value } from './model.js';
import { contentOf, Section, type Findings } from './section.js';
import { expandValue, type Scope } from './values.js';
import type { Element } from './xml.js';

/** The config or a recipe, with its elements still unread. */
export interface Part {
  readonly file: string;
  /** Where its relative paths may start. */
  readonly folders: readonly string[];
  readonly builder: Section<'builder'>;
  readonly environment: Layers;
  readonly importedBy: Part[];
  /** The file whose variables it sees. The config has none. */
  importer?: Part;
  readonly includes: string[][];
  sources: Element[];
  patches: Element[];
  builds: Element[];
}

export interface PartReader {
  readonly cwd: string;
  readonly findings: Findings;
  /** Nothing if the file cannot be read, which is then among the findings. */
  rootOf(file: string): Element | undefined;
  /** For the variables in an `<import>` or `<include>`. */
  scopeOf(part: Part): Scope;
}

export function partOf(file: string, folders: readonly string[], root: Element, findings: Findings): Part {
  const builder = new Section(root, 'builder', findings);
  return {
    ...{ file, folders, builder, importedBy: [], includes: [], builds: [] },
    sources: builder.sections('sources', 'sources').flatMap((section) => section.elements('source')),
    patches: builder.sections('patches', 'patches').flatMap((section) => section.elements('patch')),
    environment: readEnvironment(builder.elements('environment'), findings),
  };
}

function recipeIn(file: string, reader: PartReader): Part | undefined {
  const root = reader.rootOf(file);
  if (root?.name === 'builder') return partOf(file, [dirname(file)], root, reader.findings);
  const hint =
    root?.name === 'builds'
      ? 'this is a build file: name it in <builds><include>, or narrow the <import>'
      : 'narrow the <import>';
  return (
    root &&
    reader.findings.error('missing-element', `a recipe starts with <builder>, not <${root.name}>`, root.at, hint)
  );
}

/** An empty element counts as left out. */
function pathIn(element: Element, part: Part, reader: PartReader): Value | undefined {
  const { findings } = reader;
  const written = contentOf(element, findings).text.trim();
  const text =
    written === '' ? undefined : findings.attempt(element.at, () => expandValue(written, reader.scopeOf(part)));
  return text === undefined ? undefined : { text, at: element.at };
}

/** Each recipe once and after those that it imports, and then the config. */
export async function withImports(config: Part, reader: PartReader): Promise<Part[]> {
  const { cwd, findings } = reader;
  const parts: Part[] = [];
  const known = new Map<string, Part | undefined>([[realPath(config.file), config]]);
  const visit = async (part: Part, trail: readonly (readonly [Part, Position])[]): Promise<void> => {
    for (const value of part.builder.elements('import').flatMap((element) => pathIn(element, part, reader) ?? [])) {
      const way = [...trail, [part, value.at] as const];
      const matches = await includedFiles(value, part.folders, findings, 'import');
      for (const file of matches.map(realPath)) {
        const isNew = !known.has(file);
        if (isNew) known.set(file, recipeIn(file, reader));
        const recipe = known.get(file);
        // As with `*.config`.
        if (!recipe || (recipe === part && (matches.length > 1 || /[*?[]/.test(value.text)))) continue;
        const start = way.findIndex(([each]) => each === recipe);
        if (start >= 0) {
          const circle = way.slice(start);
          findings.error(
            'cycle',
            `files import each other in a circle: ${[...circle, circle[0]!].map(([each]) => shownPath(cwd, each.file)).join(' → ')}`,
            value.at,
            `remove this <import>${circle
              .slice(0, -1)
              .map(([, at]) => `, or the one at ${at.file}:${at.line}`)
              .join('')}`,
          );
          continue;
        }
        if (!recipe.importedBy.includes(part)) recipe.importedBy.push(part);
        if (isNew) await visit(Object.assign(recipe, { importer: part }), way);
      }
    }
    parts.push(part);
  };
  await visit(config, []);
  return withImporters(parts);
}

/** The same from a source bundle, which holds only the recipes that are needed. */
export function withBundledImports(config: Part, recipes: readonly RecipeFiles[], reader: PartReader): Part[] {
  const parts = [...recipes.flatMap(({ file }) => recipeIn(file, reader) ?? []), config];
  for (const [index, part] of parts.slice(0, -1).entries()) {
    const { importedBy } = recipes.find(({ file }) => file === part.file)!;
    const importers = parts.slice(index + 1).filter(({ file }) => importedBy.includes(file));
    part.importedBy.push(...(importers.length > 0 ? importers : [config]));
  }
  return withImporters(parts);
}

/** A part, its importer, and so on up to the config. */
export const lineOf = (part: Part): Part[] => [part, ...(part.importer ? lineOf(part.importer) : [])];

/** A recipe that several files import sees the nearest file above them all, so that their order decides nothing. */
function withImporters(parts: Part[]): Part[] {
  for (const part of parts.toReversed()) {
    const lines = part.importedBy.map(lineOf);
    part.importer = lines[0]?.find((each) => lines.every((line) => line.includes(each)));
  }
  return parts;
}

/** Fills in each part's builds. `bundled` gives the files of its `<include>`s, if a bundle records them. */
export async function readBuildLists(
  parts: readonly Part[],
  bundled: (part: Part) => readonly (readonly string[])[] | undefined,
  reader: PartReader,
): Promise<void> {
  const { findings } = reader;
  const seen = new Set(parts.map(({ file }) => realPath(file)));
  for (const part of parts)
    for (const element of part.builder.sections('builds', 'builds').flatMap((section) => section.element.children)) {
      if (element.name === 'build') part.builds.push(element);
      const value = element.name === 'include' ? pathIn(element, part, reader) : undefined;
      if (!value) continue;
      const matches =
        bundled(part)?.[part.includes.length] ?? (await includedFiles(value, part.folders, findings, 'include'));
      const fresh = matches.filter((each) => !seen.has(realPath(each)) && seen.add(realPath(each)));
      part.includes.push(fresh);
      for (const root of fresh.flatMap((each) => reader.rootOf(each) ?? []))
        part.builds.push(...buildsOfFile(root, findings));
    }
}

function buildsOfFile(root: Element, findings: Findings): Element[] {
  // The original looked for <builds> at any depth.
  const elements = root.name === 'builds' ? [root] : root.children.filter(({ name }) => name === 'builds');
  const builds = elements.flatMap((element) => new Section(element, 'buildFile', findings).elements('build'));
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
