import type { Problem } from '../events/error.js';
import { didYouMean } from '../events/wording.js';
import type { Element } from './xml.js';

/** The attributes that a variable may have. Each is true or false. */
export const VARIABLE_MARKS = ['export', 'secret'] as const;

export type Marks<Name extends string> = Readonly<Partial<Record<Name, boolean>>>;

/** Reads the attributes in `known`. A wrong one is only a warning, since configs with any attribute were accepted. */
export function marksOf<Name extends string>(
  { name, attributes, at }: Element,
  known: readonly Name[],
  warnings: Problem[],
): Marks<Name> {
  const marks: Partial<Record<Name, boolean>> = {};
  for (const [attribute, value] of Object.entries(attributes).filter(([each]) => !/^(xml|xsi:)/.test(each))) {
    const mark = known.find((each) => each === attribute);
    if (mark && /^(true|false)$/i.test(value)) marks[mark] = /^true$/i.test(value);
    else {
      // Whoever wrote `secret="yes"` or `secret="1"` must not find the value published.
      const isSecret = mark === 'secret' && !/^(no|off|0|)$/i.test(value);
      if (isSecret) marks[mark] = true;
      warnings.push({
        code: 'unknown-attribute',
        message: `the attribute ${attribute} of <${name}> is ${isSecret ? 'taken as "true"' : 'ignored'}`,
        at,
        hint: mark ? `it is "true" or "false", not ${JSON.stringify(value)}` : hintFor(attribute, known),
      });
    }
  }
  return marks;
}

function hintFor(attribute: string, known: readonly string[]): string {
  if (known.length > 0) return didYouMean(attribute, known) ?? `what can stand here is ${known.join(', ')}`;
  if (attribute === 'secret') return 'it belongs on a variable, an <env> or a <file> of a <dependency>';
  return VARIABLE_MARKS.some((each) => each === attribute)
    ? 'it belongs on a variable in <environment>'
    : `settings are elements: <${attribute}>…</${attribute}>`;
}
