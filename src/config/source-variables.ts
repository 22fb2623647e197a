// All builds share a source, so a build's own value of a variable never reaches it.
import { layOver, type Layers } from './layers.js';
import type { Build, Location } from './model.js';
import { Findings, type Section } from './section.js';
import { expandValue, type Scope } from './values.js';
import type { WrittenBuild } from './written-build.js';

type LocationSection = Section<'source' | 'patch'>;

/** The variables that decide which version a source or patch set is. */
function variablesOf({ kind, name }: Location, sections: readonly LocationSection[], scope: Scope): Set<string> {
  const textsOf = ({ element }: LocationSection, ...fields: string[]): string[] =>
    element.children.filter((child) => fields.includes(child.name)).map((child) => child.content().text.trim());
  const names = new Set<string>();
  const onRead = (each: string): unknown => names.add(each);
  const watched: Scope = { variables: scope.variables, onRead, env: (each) => (onRead(each), scope.env(each)) };
  const own = sections.filter((section) => section.element.name === kind && textsOf(section, 'name').includes(name));
  for (const text of own.flatMap((section) => textsOf(section, 'url', 'revision', 'version')))
    new Findings().attempt(undefined, () => expandValue(text, watched));
  return names;
}

/** Refuses a build that sets such a variable of one of its sources to another value. It may add to the value. */
export function checkSourceVariables(
  written: readonly WrittenBuild[],
  builds: readonly Build[],
  sections: readonly LocationSection[],
  { layers, valueScope }: { readonly layers: Layers; readonly valueScope: Scope },
  findings: Findings,
): void {
  for (const { name, environment } of written.filter((each) => each.environment.size > 0)) {
    const build = builds.find(({ family }) => family === name);
    if (!build?.rules.checksSourceVariables) continue;
    const own = layOver(layers, environment, new Findings());
    const readers = build.sources
      .flatMap((source) => [source, ...source.patchSets])
      .map((location) => ({ location, names: variablesOf(location, sections, valueScope) }));
    for (const variable of environment.keys()) {
      const { text, at, lower } = own.get(variable)!;
      const reader = readers.find(({ names }) => names.has(variable))?.location;
      if (!reader || lower || text === (layers.get(variable)?.text ?? valueScope.env(variable))) continue;
      findings.error(
        'bad-value',
        `${name} sets ${variable} for itself, but ${reader.name} reads the value that all builds share, and stays as it is`,
        at,
        `for another version of ${reader.name}, add a second <${reader.kind}>; otherwise give this variable another name`,
      );
    }
  }
}
