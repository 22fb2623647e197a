import { BuildError } from '../events/error.js';

/** PowerShell's `>` writes UTF-16 with a byte-order mark. iconv leaves the mark out, and then the zero bytes tell. */
function utf16Of(bytes: Buffer): string | undefined {
  const start = bytes.toString('latin1', 0, 8);
  if (/^(\xff\xfe(?!\0\0)|([\t-~]\0){4})/.test(start)) return 'utf-16le';
  return /^(\xfe\xff|(\0[\t-~]){4})/.test(start) ? 'utf-16be' : undefined;
}

function misencoded(name: string, why: string): BuildError {
  return new BuildError('patch-encoding', `${name} ${why}`, { hint: 'save it as UTF-8, with LF or CRLF line ends' });
}

const MIXED = 'is UTF-32, or only partly UTF-16';

function withoutUtf16(bytes: Buffer): Buffer {
  const encoding = utf16Of(bytes);
  return encoding ? Buffer.from(new TextDecoder(encoding).decode(bytes)) : bytes;
}

export function seriesLines(bytes: Buffer, name: string): string[] {
  const text = withoutUtf16(bytes).toString();
  // The second is two ASCII characters, one of them a line end, that were read as one of UTF-16.
  if (text.includes('\0') || (utf16Of(bytes) && /[\ufffd\u0a20-\u0a7e]$/.test(text))) throw misencoded(name, MIXED);
  return text.split(/[\r\n]+/);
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
