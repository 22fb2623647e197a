// A <package> as it was written.
import type { Position } from '../../events/error.js';
import type { Value } from '../model.js';
import { contentOf, type Findings, type Section } from '../section.js';

/** A `<file>`, or a `<folder>`, which has no `from`. */
export interface WrittenPlace {
  readonly from?: Value;
  readonly to: Value;
  readonly mode?: Value;
  readonly owner?: Value;
  readonly group?: Value;
}

const SINGLE = ['name', 'version', 'revision', 'homepage', 'license', 'user', 'base', 'run'] as const;
const LISTS = ['command', 'service', 'depends', 'conflicts', 'replaces', 'include', 'exclude', 'to'] as const;

export interface WrittenPackage
  extends
    Readonly<Partial<Record<(typeof SINGLE)[number], Value>>>,
    Readonly<Record<(typeof LISTS)[number], readonly Value[]>> {
  readonly at: Position;
  /** These five are literal. */
  readonly summary?: Value;
  readonly maintainer?: Value;
  readonly description?: Value;
  readonly afterInstall?: Value;
  readonly beforeRemove?: Value;
  readonly places: readonly WrittenPlace[];
}

export function readWrittenPackage(section: Section<'package'>, findings: Findings): WrittenPackage {
  const lines = (name: 'description' | 'afterInstall' | 'beforeRemove'): Value | undefined => {
    const element = section.single(name);
    return element && { text: contentOf(element, findings).text.replace(/^\s*\n|\s+$/g, ''), at: element.at };
  };
  const placeOf = (each: Pick<Section<'packagedFolder'>, 'required' | 'optional'>, from?: Value): WrittenPlace[] => {
    const to = each.required('to');
    const [mode, owner, group] = (['mode', 'owner', 'group'] as const).map((name) => each.optional(name));
    return to ? [{ from, to, mode, owner, group }] : [];
  };
  if (section.values('to').length === 0) section.required('to');
  return {
    at: section.at,
    ...(Object.fromEntries(SINGLE.map((name) => [name, section.optional(name)])) as object),
    ...(Object.fromEntries(LISTS.map((name) => [name, section.values(name)])) as Record<
      (typeof LISTS)[number],
      Value[]
    >),
    summary: section.optional('summary'),
    maintainer: section.optional('maintainer'),
    description: lines('description'),
    afterInstall: lines('afterInstall'),
    beforeRemove: lines('beforeRemove'),
    places: [
      ...section.sections('file', 'packagedFile').flatMap((each) => {
        const from = each.required('from');
        return from ? placeOf(each, from) : [];
      }),
      ...section.sections('folder', 'packagedFolder').flatMap((each) => placeOf(each)),
    ],
  };
}
