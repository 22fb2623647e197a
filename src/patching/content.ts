import type { BodyLine } from './change.js';
import { UNIFIED_HUNK } from './hunks.js';

const hasCr = (text: string): boolean => text.endsWith('\r');
const withCr = (text: string, wanted: boolean): string => text.replace(/\r$/, '') + (wanted ? '\r' : '');

/**
 * Gives a hunk's lines the line ends of the file that it is for. Hunks that fit already are left alone, since such a
 * patch may mean to change the line ends. `from` is the side that the file should have now.
 */
export function matchLineEnds(
  body: readonly BodyLine[],
  fileLines: readonly string[],
  from: 'old' | 'new',
): readonly BodyLine[] {
  const ended = fileLines.slice(0, -1);
  if (ended.length === 0 || (!ended.some(hasCr) && !body.some(({ text }) => hasCr(text)))) return body;
  const present = new Set(ended);
  const isUnended = (index: number): boolean => body[index + 1]?.mark.startsWith('\\') ?? false;
  const isExpected = ({ side }: BodyLine): boolean => side === from || side === 'both';
  const isOff = ({ text }: BodyLine): boolean => !present.has(text) && present.has(withCr(text, !hasCr(text)));
  const expected = body.filter((line, index) => isExpected(line) && !isUnended(index));
  const isUniform = ended.every((line) => hasCr(line) === hasCr(ended[0]!));
  const fits = isUniform
    ? expected.length > 0 && expected.every(({ text }) => hasCr(text) === hasCr(ended[0]!))
    : !expected.some(isOff);
  if (fits) return body;
  // In a file of mixed ends, an added line follows the one before it.
  let cr = hasCr(ended[0]!);
  return body.map((line, index) => {
    if (!line.side || isUnended(index)) return line;
    if (!isUniform && isExpected(line)) cr = isOff(line) !== hasCr(line.text);
    return { ...line, text: withCr(line.text, cr) };
  });
}

/**
 * Whether a file holds each hunk's result at exactly its place. GNU patch would apply such a hunk again, where it has
 * no context or its context comes a second time.
 */
export function holdsResult(body: readonly BodyLine[], fileLines: readonly string[], from: 'old' | 'new'): boolean {
  const hunks = unifiedHunksOf(body);
  const holds = (side: 'old' | 'new'): boolean =>
    hunks.every(({ start, lines }) => {
      const texts = lines.filter((line) => line.side === side || line.side === 'both');
      return texts.length > 0 && texts.every(({ text }, offset) => fileLines[start[side] - 1 + offset] === text);
    });
  return hunks.length > 0 && holds(from === 'old' ? 'new' : 'old') && !holds(from);
}

export function hasPureDeletion(body: readonly BodyLine[]): boolean {
  const hunks = unifiedHunksOf(body);
  return hunks.length === 0 || hunks.some(({ lines }) => !lines.some(({ side }) => side === 'new'));
}

interface Hunk {
  readonly start: Readonly<Record<'old' | 'new', number>>;
  readonly lines: BodyLine[];
}

function unifiedHunksOf(body: readonly BodyLine[]): Hunk[] {
  const hunks: Hunk[] = [];
  for (const line of body) {
    const header = line.side ? null : UNIFIED_HUNK.exec(line.mark);
    if (header) hunks.push({ start: { old: Number(header[1]), new: Number(header[3]) }, lines: [] });
    else if (line.side) hunks.at(-1)?.lines.push(line);
  }
  return hunks;
}
