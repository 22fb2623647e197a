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
  const { cwd } = after.config;
  const leavesOf = (element: Element): Element[] =>
    element.children.length > 0 ? element.children.flatMap(leavesOf) : [element];
  const own = new Set([...moved.map((location) => after.elementOf(location)), ...after.variables()].flatMap(leavesOf));
  const problems = new Map<string, Problem>();
  const add = (code: string, message: string, at: Problem['at'], hint?: string): unknown =>
    problems.set(`${at?.file}:${at?.line}:${message}`, { code, message, at, hint });
  for (const [index, { root, variables, includes, bytes, text: file }] of after.files.entries()) {
    const was = before.files[index]!;
    const [isConfig, isEdited] = [index === 0, !bytes.equals(was.bytes)];
    const hasChanged = (name: string): boolean => variables.get(name)?.text !== was.variables.get(name)?.text;
    const included = includes.flat().map((each) => parseXml(readTextFile(each, shownPath(cwd, each), [])));
    for (const element of [root, ...included].flatMap(leavesOf)) {
      const { text, positions } = element.content();
      for (const [at, line] of text.split('\n').entries()) {
        const references = findReferences(
          line,
          (name) => variables.has(name),
          () => false,
        );
        for (const name of [...references.map((each) => each.name), ...shellReadsIn(line)].filter(hasChanged))
          if (!own.has(element)) add('shared-variable', `$${name} changes, and is read here too`, positions[at]);
        // Another recipe has versions of its own.
        if ((isConfig || isEdited) && oldVersionIn(line).length > 0)
          add('old-version', 'this may name the old version, and is left as it is', positions[at]);
      }
    }
    if (isConfig && hasChanged('version'))
      add('shared-variable', '$version changes, and is also the version of each release', variables.get('version')!.at);
    if (!isConfig && isEdited)
      add(
        'shared-recipe',
        `every config that imports ${file.name} moves too, and the patch sets that others add were not tried`,
        undefined,
        'in each of them, run `buildcreator lock` and build',
      );
  }
  return [...problems.values()];
}
