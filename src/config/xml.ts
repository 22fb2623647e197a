import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { BuildError, messageOf, type Position } from '../events/error.js';
import type { Span } from '../script/lexer.js';
import type { Lines } from '../script/substitute.js';
import { characterOf, checkMarkup } from './markup.js';
import type { TextFile } from './text-file.js';

export interface Element {
  readonly name: string;
  readonly at: Position;
  readonly attributes: Readonly<Record<string, string>>;
  readonly children: readonly Element[];
  /** It has text of its own, other than white space. */
  readonly hasText: boolean;
  /** Its text exactly, with entities decoded and comments left out. For an element without children. */
  content(): Lines & { readonly hasCdata: boolean };
  /** Where the pieces of that text are in the file, apart from its entities. */
  spans(): Span[];
}

type Node = Record<string | symbol, unknown>;

const METADATA = XMLParser.getMetaDataSymbol() as symbol;

/** The parser gives the structure. Values are cut from the file itself, so that none is converted and each line is known. */
const PARSER_OPTIONS = {
  preserveOrder: true,
  captureMetaData: true,
  parseTagValue: false,
  processEntities: false,
  ignoreAttributes: false,
  attributeNamePrefix: '',
  // The parser refuses or renames elements such as <constructor>, which may be a variable.
  transformTagName: (name: string) => (name.startsWith('.') ? name : `.${name}`),
};

/** Returns the root element. */
export function parseXml(file: TextFile): Element {
  const { text, errors } = checkMarkup(file);
  if (errors.length > 0) throw new BuildError('bad-config', errors[0]!.message, errors);
  const refuse = (message: string, line = 1): never => {
    throw new BuildError('bad-xml', `this is not well-formed XML: ${message}`, { at: file.line(line) });
  };
  if (text.trim() === '') refuse('the file holds no element');
  const verdict = XMLValidator.validate(text);
  if (verdict !== true) refuse(verdict.err.msg, verdict.err.line);
  let roots: Element[] = [];
  try {
    roots = elementsOf(new XMLParser(PARSER_OPTIONS).parse(text) as Node[], file);
  } catch (error) {
    refuse(messageOf(error));
  }
  if (roots.length !== 1) refuse('a file has one root element', roots[1]?.at.line);
  return roots[0]!;
}

function elementsOf(nodes: readonly Node[], file: TextFile): Element[] {
  return nodes.flatMap((node) => {
    const key = Object.keys(node).find((name) => name.startsWith('.'));
    if (key === undefined) return [];
    const { startIndex, endIndex } = node[METADATA] as { startIndex: number; endIndex: number };
    const inner = node[key] as Node[];
    return {
      name: key.slice(1),
      at: file.positionAt(startIndex),
      attributes: (node[':@'] ?? {}) as Element['attributes'],
      children: elementsOf(inner, file),
      hasText: inner.some((child) => typeof child['#text'] === 'string' && child['#text'].trim() !== ''),
      content: () => contentOf(file, startIndex, endIndex),
      spans: () => spansOf(file, startIndex, endIndex),
    };
  });
}

const PIECE = /<!\[CDATA\[([^]*?)\]\]>|<!--[^]*?-->|<\?[^]*?\?>|<(?:"[^"]*"|'[^']*'|[^>"'])*>|&([#\w]+);|[^<&]+/g;

function spansOf(file: TextFile, from: number, to: number): Span[] {
  return [...file.text.slice(from, to).matchAll(PIECE)].flatMap(({ 0: piece, 1: cdata, index }) => {
    const start = from + index + (cdata === undefined ? 0 : '<![CDATA['.length);
    return cdata === undefined && /^[<&]/.test(piece) ? [] : { start, end: start + (cdata ?? piece).length };
  });
}

function contentOf(file: TextFile, start: number, end: number): Lines & { hasCdata: boolean } {
  let text = '';
  let hasCdata = false;
  const positions = [file.positionAt(start)];
  for (const { 0: piece, 1: cdata, 2: entity, index } of file.text.slice(start, end).matchAll(PIECE)) {
    const words = cdata ?? (entity ? characterOf(entity)! : piece.startsWith('<') ? '' : piece);
    const at = file.positionAt(start + index);
    // A comment may have moved the text on by some lines.
    if (words !== '' && /(^|\n)[ \t]*$/.test(text.slice(-200))) positions[positions.length - 1] = at;
    const breaks = words.split('\n').length - 1;
    for (let line = 1; line <= breaks; line++) positions.push(entity ? at : file.line(at.line + line));
    hasCdata ||= cdata !== undefined;
    text += words;
  }
  // XML writers keep a CRLF as `&#13;` and a line end.
  return { text: text.replaceAll('\r\n', '\n'), positions, hasCdata };
}
