// Changes values in a config and its recipes, and no other byte of them.
import { readFileSync } from 'node:fs';
import { BuildError, type Position } from '../events/error.js';
import { isCredential } from '../events/secrets.js';
import { listOf } from '../events/wording.js';
import { applyEdits, type Edit } from '../script/references.js';
import type { Variables } from '../script/variables.js';
import { shownPath } from '../system/paths.js';
import { decode } from './decode.js';
import type { ELEMENTS } from './elements.js';
import { readConfig, type LoadOptions } from './load.js';
import type { Config, Location } from './model.js';
import { writtenNameOf } from './recipe-variables.js';
import { Findings, Section } from './section.js';
import { TextFile } from './text-file.js';
import { expandValue } from './values.js';
import { parseXml, type Element } from './xml.js';

export type Field = (typeof ELEMENTS)['source'][number];

export interface Change {
  readonly location: Pick<Location, 'kind' | 'name'>;
  readonly fields: readonly Field[];
  /** What to change in a text, be that a whole value or a piece of one. Both old and new are ASCII, on one line. */
  editsIn(text: string): Edit[];
}

/** The config itself or one of its recipes, with the bytes that it was read from. */
export interface Editable {
  readonly file: string;
  readonly bytes: Buffer;
  readonly text: TextFile;
  readonly root: Element;
  /** As its own elements see them. */
  readonly variables: Variables;
  readonly includes: Config['includes'];
}

/** A config with the files that can be edited, its own first. */
export class ConfigFile {
  readonly files: readonly Editable[];

  private constructor(
    readonly config: Config,
    contents: ReadonlyMap<string, Buffer>,
    private readonly options: LoadOptions,
  ) {
    this.files = [{ ...config, variables: config.scope.variables }, ...config.recipes].map(
      ({ file, variables, includes }) => {
        const bytes = contents.get(file) ?? readFileSync(file);
        const text = new TextFile(shownPath(config.cwd, file), decode(bytes).text);
        return { file, bytes, text, root: parseXml(text), variables, includes };
      },
    );
  }

  /** Reads a config again, and keeps what its files held. */
  static read({ file, recipes }: Config, options: LoadOptions): Promise<ConfigFile> {
    const files = [file, ...recipes.map((each) => each.file)];
    return ConfigFile.from(file, new Map(files.map((each) => [each, readFileSync(each)])), options);
  }

  private static async from(
    file: string,
    bytes: ReadonlyMap<string, Buffer>,
    options: LoadOptions,
  ): Promise<ConfigFile> {
    return new ConfigFile(await readConfig(file, { ...options, bytes }), bytes, options);
  }

  /** The elements of the variables of all its files. */
  variables(): Element[] {
    return this.files.flatMap(({ root }) => childrenOf(root, 'environment').flatMap(({ children }) => children));
  }

  elementOf({ kind, name }: Change['location']): Element {
    return this.files
      .flatMap(({ root }) => childrenOf(root, kind === 'source' ? 'sources' : 'patches'))
      .flatMap((list) => childrenOf(list, kind))
      .find((element) => sectionOf(element).optional('name')?.text === name)!;
  }

  private fileOf({ at }: Element): Editable {
    return this.files.find(({ text }) => text.name === at.file)!;
  }

  /** Each value of a field with its variables filled in, and the names of those at any depth. */
  valuesOf(location: Change['location'], field: Field): { text: string; at: Position; reads: Set<string> }[] {
    const [{ variables }, { env }] = [this.fileOf(this.elementOf(location)), this.config.scope];
    return sectionOf(this.elementOf(location))
      .values(field)
      .map(({ text, at }) => {
        const reads = new Set<string>();
        const onRead = (name: string): unknown => reads.add(name);
        return { at, reads, text: expandValue(text, { variables, onRead, env: (name) => (onRead(name), env[name]) }) };
      });
  }

  /** Edits the fields and the variables that they read. Throws unless every field then has the value that was meant. */
  async changed(changes: readonly Change[]): Promise<ConfigFile> {
    const edits = new Map(this.files.map((file) => [file, new Map<number, Edit>()]));
    for (const { location, fields, editsIn } of changes) {
      const values = fields.flatMap((field) => this.valuesOf(location, field));
      const reads = values.flatMap(({ text, reads: names }) => (editsIn(text).length > 0 ? [...names] : []));
      const { variables } = this.fileOf(this.elementOf(location));
      // Other files may have a variable of that name, and a recipe may see the importer's under another.
      const isRead = ({ name, at }: Element): boolean =>
        !isCredential(name, this.config.scope.secretMarks) &&
        reads.some((each) => {
          const set = variables.get(each)?.at;
          return set?.file === at.file && set.line === at.line && writtenNameOf(each) === writtenNameOf(name);
        });
      const elements = [
        ...fields.flatMap((field) => childrenOf(this.elementOf(location), field)),
        ...this.variables().filter(isRead),
      ];
      for (const element of elements) {
        const file = this.fileOf(element);
        for (const { start: from, end: to } of element.spans())
          for (const { start, end, text } of editsIn(file.text.text.slice(from, to)))
            edits.get(file)!.set(from + start, { start: from + start, end: from + end, text });
      }
    }
    const bytes = [...edits].map(([{ file, bytes }, some]) => [file, editedBytes(bytes, [...some.values()])] as const);
    const next = await ConfigFile.from(this.config.file, new Map(bytes), this.options);
    for (const { location, fields } of changes) for (const field of fields) this.verify(next, location, field, changes);
    return next;
  }

  private verify(next: ConfigFile, location: Change['location'], field: Field, changes: readonly Change[]): void {
    const own = changes.filter(
      (each) =>
        each.location.kind === location.kind && each.location.name === location.name && each.fields.includes(field),
    );
    const { variables } = this.fileOf(this.elementOf(location));
    const now = next.valuesOf(location, field);
    for (const [index, { text, at, reads }] of this.valuesOf(location, field).entries()) {
      if (
        now[index]?.text ===
        applyEdits(
          text,
          own.flatMap(({ editsIn }) => editsIn(text)),
        )
      )
        continue;
      const outside = [...reads].filter((name) => !variables.get(name)?.at).map((name) => `$${name}`);
      throw new BuildError('update-refused', `the <${field}> of ${location.name} cannot be rewritten`, {
        at,
        hint:
          outside.length > 0
            ? `it reads ${listOf(outside)} from -D or the environment; set the value in <environment>`
            : 'write the version or digest in one piece, here or in one variable',
      });
    }
  }
}

const childrenOf = ({ children }: Element, name: string): Element[] => children.filter((each) => each.name === name);

/** The fields that matter here are those that a source and a patch set share, and a source's own. */
const sectionOf = (element: Element): Section<'source'> => new Section(element, 'source', new Findings());

/**
 * `edits` count in the decoded text, which has lost its mark and its line ends, and there is no encoder for most
 * encodings. So each place where the old bytes stand is tried, until the file decodes to the text that is wanted.
 */
function editedBytes(original: Buffer, edits: readonly Edit[]): Buffer {
  const { encoding } = decode(original);
  const encode = (ascii: string): Buffer => {
    const bytes = Buffer.from(ascii, encoding.startsWith('utf-16') ? 'utf16le' : 'latin1');
    return encoding === 'utf-16be' ? bytes.swap16() : bytes;
  };
  const decodesTo = (bytes: Buffer, text: string): boolean => {
    try {
      return decode(bytes).text === text;
    } catch {
      return false;
    }
  };
  return edits
    .toSorted((a, b) => b.start - a.start)
    .reduce((bytes, edit) => {
      const { text } = decode(bytes);
      const [old, wanted] = [encode(text.slice(edit.start, edit.end)), applyEdits(text, [edit])];
      // No character takes less than a byte.
      for (let at = bytes.indexOf(old, edit.start); at >= 0; at = bytes.indexOf(old, at + 1)) {
        const tried = Buffer.concat([bytes.subarray(0, at), encode(edit.text), bytes.subarray(at + old.length)]);
        if (decodesTo(tried, wanted)) return tried;
      }
      throw new BuildError('update-refused', `a config in ${encoding} cannot be edited`, { hint: 'save it as UTF-8' });
    }, original);
}
