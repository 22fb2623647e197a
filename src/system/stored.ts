import { readFileSync } from 'node:fs';
import { BuildError, codeOf } from '../events/error.js';

/** A JSON format that later releases must go on reading. docs/reference/formats.md describes each. */
export interface Format {
  readonly name: string;
  readonly version: number;
  /** What to do about a damaged file. */
  readonly cure: string;
}

export function jsonText(data: unknown): string {
  return `${JSON.stringify(data, null, 2)}\n`;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function readIfThere(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8');
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

export function parseOrNothing(text: string | undefined): unknown {
  try {
    return text === undefined ? undefined : JSON.parse(text.replace(/^\ufeff/, ''));
  } catch {
    return undefined;
  }
}

/** Reads a versioned file, if it exists. A newer version, or one that fails `isSound`, is refused. */
export function readStored<T>(
  file: string,
  format: Format,
  isSound: (data: Record<string, unknown>) => boolean,
): T | undefined {
  const text = readIfThere(file);
  if (text === undefined) return undefined;
  const data = parseOrNothing(text);
  if (isRecord(data) && typeof data.formatVersion === 'number' && data.formatVersion > format.version) {
    const message = `${file} is version ${data.formatVersion} of the ${format.name} format; this buildcreator reads up to version ${format.version}`;
    throw new BuildError('format-too-new', message, { hint: 'upgrade buildcreator' });
  }
  if (!isRecord(data) || data.formatVersion !== format.version || !isSound(data)) {
    throw new BuildError('format-damaged', `${file} is not a sound ${format.name} file`, { hint: format.cure });
  }
  return data as T;
}
