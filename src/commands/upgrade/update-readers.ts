import type { Location } from '../../config/model.js';
import type { ConfigFile } from '../../config/rewrite.js';
import { readTextFile } from '../../config/text-file.js';
import { parseXml, type Element } from '../../config/xml.js';
import type { Problem } from '../../events/error.js';
import { findReferences } from '../../script/references.js';
import { shellReadsIn } from '../../script/variables.js';
import { shownPath } from '../../system/paths.js';
import type { Finder } from './update-edits.js';

/** What else an edit reaches through its variables, and each line that still spells out the old version. */
export function otherReaders(
  before: ConfigFile,
  after: ConfigFile,
  moved: readonly Location[],
  oldVersionIn: Finder,
): Problem[] {
  const { scope, includes, cwd } = after.config;
  const hasChanged = (name: string): boolean =>
    scope.variables.get(name)?.text !== before.config.scope.variables.get(name)?.text;
  const leavesOf = (element: Element): Element[] =>
    element.children.length > 0 ? element.children.flatMap(leavesOf) : [element];
  const own = new Set([...moved.map((location) => after.elementOf(location)), ...after.variables()].flatMap(leavesOf));
  const included = includes.flat().map((file) => parseXml(readTextFile(file, shownPath(cwd, file), [])));
  const problems = new Map<string, Problem>();
  const add = (code: string, message: string, at: Problem['at']): unknown =>
    problems.set(`${at?.file}:${at?.line}:${message}`, { code, message, at });
  for (const element of [after.root, ...included].flatMap(leavesOf)) {
    const { text, positions } = element.content();
    for (const [index, line] of text.split('\n').entries()) {
      const references = findReferences(
        line,
        (name) => scope.variables.has(name),
        () => false,
      );
      for (const name of [...references.map((each) => each.name), ...shellReadsIn(line)].filter(hasChanged))
        if (!own.has(element)) add('shared-variable', `$${name} changes, and is read here too`, positions[index]);
      if (oldVersionIn(line).length > 0)
        add('old-version', 'this may name the old version, and is left as it is', positions[index]);
    }
  }
  if (hasChanged('version'))
    add(
      'shared-variable',
      '$version changes, and is also the version of each release',
      scope.variables.get('version')!.at,
    );
  return [...problems.values()];
}
