import { BuildError } from '../events/error.js';
import { savedLines, withoutUtf16 } from '../system/utf16.js';

function misencoded(name: string, why: string): BuildError {
  return new BuildError('patch-encoding', `${name} ${why}`, { hint: 'save it as UTF-8, with LF or CRLF line ends' });
}

const MIXED = 'is UTF-32, or only partly UTF-16';

export function seriesLines(bytes: Buffer, name: string): string[] {
  const lines = savedLines(bytes);
  if (!lines) throw misencoded(name, MIXED);
  return lines;
}

/** A patch as Latin-1, one character a byte. Any part of it that could not be read as a diff would be skipped. */
export function patchText(bytes: Buffer, name: string): string {
  const plain = withoutUtf16(bytes);
  const text = plain.toString('latin1');
  if (/\n\0*@\0+@\0+ \0+-/.test(text) || (plain !== bytes && bytes.includes('\n@@ -'))) throw misencoded(name, MIXED);
  // Elsewhere a CR alone is part of a line.
  if (!text.trimEnd().includes('\n')) return text.replace(/\r\n?/g, '\n');
  if (/\r\+\+\+ [^\r\n]*\r@@ -\d/.test(text))
    throw misencoded(name, 'ends some lines with a CR alone, and others with LF');
  return text;
}
