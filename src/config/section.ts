import { BuildError, problemsOf, type Position, type Problem } from '../events/error.js';
import { didYouMean } from '../events/wording.js';
import { ELEMENTS, type ElementKind } from './elements.js';
import { marksOf, type Marks } from './marks.js';
import type { Declared, Value } from './model.js';
import type { Element } from './xml.js';

/** The mistakes in a config, gathered so that all are reported at once. */
export class Findings {
  readonly errors: Problem[] = [];
  readonly warnings: Problem[] = [];

  error(code: string, message: string, at: Position | undefined, hint?: string): undefined {
    this.errors.push({ code, message, at, hint });
    return undefined;
  }

  /** Takes over another's findings. A variant or a build may find again what the config's own reading has found. */
  merge({ errors, warnings }: Pick<Findings, 'errors' | 'warnings'>): void {
    const keyOf = ({ code, message, at }: Problem): string => JSON.stringify([code, message, at?.file, at?.line]);
    for (const [mine, theirs] of [
      [this.errors, errors],
      [this.warnings, warnings],
    ] as const) {
      const known = new Set(theirs.length > 0 ? mine.map(keyOf) : []);
      mine.push(...theirs.filter((problem) => !known.has(keyOf(problem))));
    }
  }

  /** Takes down the failure of a piece of reading, and lets the rest go on. */
  attempt<T>(at: Position | undefined, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof BuildError)) throw error;
      this.errors.push(...problemsOf(error, at));
      return undefined;
    }
  }
}

/** The text of an element that should hold nothing else, and those of its attributes that are among `marks`. */
export function contentOf<Mark extends string = never>(
  element: Element,
  findings: Findings,
  marks: readonly Mark[] = [],
): ReturnType<Element['content']> & { readonly marks: Marks<Mark> } {
  const [child] = element.children;
  if (child)
    findings.error(
      'bad-value',
      `<${element.name}> holds text, not <${child.name}>`,
      child.at,
      'if this is meant as text, put it in <![CDATA[ ]]>',
    );
  return { ...element.content(), marks: marksOf(element, marks, findings.warnings) };
}

/** The kinds of element that have another name in a config. */
const WRITTEN_AS: Readonly<Record<string, string>> = {
  buildFile: 'builds',
  buildTarget: 'build',
  releaseTarget: 'release',
  packagedFile: 'file',
  packagedFolder: 'folder',
};

function hintForUnknown(name: string, known: readonly string[]): string {
  const tags = (names: Iterable<string>): string[] => [...new Set(names)].map((each) => `<${each}>`);
  const homes = Object.entries(ELEMENTS).flatMap(([kind, children]) =>
    (children as readonly string[]).includes(name) ? (WRITTEN_AS[kind] ?? kind) : [],
  );
  // As <prefix>, which is a patch's, for <installPrefix>.
  const longer = known.find((each) => each.toLowerCase().endsWith(name.toLowerCase()));
  if (homes.length > 0) return longer ? `did you mean <${longer}>?` : `it belongs in ${tags(homes).join(' or ')}`;
  return didYouMean(`<${name}>`, tags(known)) ?? `what can stand here is ${tags(known).join(', ')}`;
}

type Child<Kind extends ElementKind> = (typeof ELEMENTS)[Kind][number];

/** An element that holds other elements. Opening it warns of those that it should not hold. */
export class Section<Kind extends ElementKind> {
  readonly at: Position;

  constructor(
    readonly element: Element,
    kind: Kind,
    private readonly findings: Findings,
  ) {
    this.at = element.at;
    const known: readonly string[] = ELEMENTS[kind];
    for (const { name, at } of element.children.filter((child) => !known.includes(child.name))) {
      findings.warnings.push({
        code: 'unknown-element',
        message: `<${name}> is not known in <${element.name}>, and is ignored`,
        at,
        hint: hintForUnknown(name, known),
      });
    }
    if (element.hasText) {
      findings.error(
        'bad-value',
        `<${element.name}> holds text where only elements belong`,
        this.at,
        `put the text in ${known.map((each) => `<${each}>`).join(', ')} or a comment`,
      );
    }
    marksOf(element, [], findings.warnings);
  }

  elements(name: Child<Kind>): Element[] {
    return this.element.children.filter((child) => child.name === name);
  }

  sections<Inner extends ElementKind>(name: Child<Kind>, kind: Inner): Section<Inner>[] {
    return this.elements(name).map((element) => new Section(element, kind, this.findings));
  }

  single(name: Child<Kind>): Element | undefined {
    const filled = this.elements(name).filter((element) => element.hasText || element.children.length > 0);
    const [first, second] = filled;
    if (second)
      this.findings.error(
        'duplicate',
        `<${this.element.name}> has a second <${name}>`,
        second.at,
        `keep this one or the one on line ${first!.at.line}`,
      );
    return first;
  }

  section<Inner extends ElementKind>(name: Child<Kind>, kind: Inner): Section<Inner> | undefined {
    const element = this.single(name);
    return element && new Section(element, kind, this.findings);
  }

  /** An empty element counts as left out. */
  values(name: Child<Kind>): Value[] {
    return this.elements(name)
      .map((element) => this.valueOf(element))
      .filter(({ text }) => text !== '');
  }

  /** The same, for elements that may be marked as secret. */
  declared(name: Child<Kind>): Declared[] {
    return this.elements(name).flatMap((element) => {
      const { text, marks } = contentOf(element, this.findings, ['secret']);
      return text.trim() === '' ? [] : { text: unwrapped(text), at: element.at, isSecret: marks.secret };
    });
  }

  optional(name: Child<Kind>): Value | undefined {
    const element = this.single(name);
    return element && this.valueOf(element);
  }

  required(name: Child<Kind>): Value | undefined {
    const empty = this.elements(name)[0];
    const message = empty ? `<${name}> is empty` : `<${this.element.name}> has no <${name}>`;
    return (
      this.optional(name) ??
      this.findings.error('missing-element', message, empty?.at ?? this.at, `add <${name}>…</${name}>`)
    );
  }

  flag(name: Child<Kind>): boolean | undefined {
    const value = this.optional(name);
    if (!value || /^(true|false)$/i.test(value.text)) return value && /^true$/i.test(value.text);
    return this.findings.error('bad-value', `<${name}> is true or false, not ${value.text}`, value.at);
  }

  count(name: Child<Kind>): { count: number; at: Position } | undefined {
    const value = this.optional(name);
    if (!value || /^\d{1,3}$/.test(value.text)) return value && { count: Number(value.text), at: value.at };
    return this.findings.error(
      'bad-value',
      `<${name}> is a whole number, not ${value.text}`,
      value.at,
      `for example <${name}>1</${name}>`,
    );
  }

  private valueOf(element: Element): Value {
    return { text: unwrapped(contentOf(element, this.findings).text), at: element.at };
  }
}

/** An editor wraps a value at a space. A URL has none, so it was cut to fit. */
function unwrapped(written: string): string {
  const text = written.trim();
  return text.replace(/(?<![ \t])[ \t]*\n\s*/g, /^["']?[^\s/]+:\/\//.test(text) ? '' : ' ');
}

/** Reads the `<name>` of a source, patch set or build, which becomes a folder. `taken` holds those before it. */
export function readName(
  section: Section<'source' | 'patch' | 'build' | 'variant' | 'test'>,
  taken: Map<string, Value>,
  findings: Findings,
): string | undefined {
  const name = section.required('name');
  if (!name) return undefined;
  // Unicode classes take milliseconds to compile, so the usual name is tried first.
  const isPlain =
    /^\w[\w.+@-]*$/.test(name.text) || new RegExp('^[\\p{L}\\p{N}_][\\p{L}\\p{M}\\p{N}_.+@-]*$', 'u').test(name.text);
  if (!isPlain || Buffer.byteLength(name.text) > 200) {
    findings.error(
      'bad-name',
      `${JSON.stringify(name.text)} is not a plain folder name`,
      name.at,
      'use letters, digits and _ . + @ -, starting with a letter, digit or _',
    );
  }
  // Some file systems do not tell `Lib` from `lib`.
  const key = process.platform === 'linux' ? name.text : name.text.toLowerCase();
  const earlier = taken.get(key);
  if (earlier)
    findings.error(
      'duplicate',
      `there is already a ${section.element.name} named ${earlier.text}`,
      name.at,
      `rename this one, or the one at ${earlier.at.file}:${earlier.at.line}`,
    );
  else taken.set(key, name);
  return name.text;
}
