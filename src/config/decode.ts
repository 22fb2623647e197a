import { isAscii, isUtf8 } from 'node:buffer';

export interface Decoded {
  /** With LF line ends and no byte-order mark. */
  readonly text: string;
  /** As `TextDecoder` names it. */
  readonly encoding: string;
  /** Nothing in the file says that this is its encoding. */
  readonly guessed: boolean;
}

function markedEncoding(bytes: Buffer): string | undefined {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return first === 0xef && second === 0xbb && isUtf8(bytes) ? 'utf-8' : undefined;
}

/** Throws where the declared encoding is unknown, or the bytes do not fit it. */
export function decode(bytes: Buffer): Decoded {
  const head = bytes.toString('latin1', 0, 65_536);
  const label = /^(?:\s|<!--(?:(?!-->)[^])*-->)*<\?xml[^>]*?encoding\s*=\s*["']([^"']+)["']/.exec(head)?.[1];
  // A file that is saved again keeps its declaration, so one that names Unicode or ASCII is not believed over the bytes.
  const declared = label === undefined || /^(utf|ucs|unicode|(us-)?ascii)/i.test(label) ? undefined : label;
  // Nor is Latin-1, where the bytes are UTF-8: no Western text is that by chance.
  const isResaved =
    declared !== undefined && new TextDecoder(declared).encoding === 'windows-1252' && isUtf8(bytes) && !isAscii(bytes);
  const known = markedEncoding(bytes) ?? (isResaved ? undefined : (declared ?? (isUtf8(bytes) ? 'utf-8' : undefined)));
  const decoder = new TextDecoder(known ?? (isResaved ? 'utf-8' : 'windows-1252'), { fatal: true });
  // Without `stream`, some releases of Node 20 read Windows-1252 as Latin-1 and lose the euro sign and curly quotes.
  const text = decoder.decode(bytes, { stream: true }) + decoder.decode();
  return {
    text: text
      .replace(/^(\ufeff|ï»¿)+/, '')
      .replace(/\r+\n?/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length))),
    encoding: decoder.encoding,
    guessed: known === undefined,
  };
}

/** In a file that is mostly UTF-8, the first line that is not. No one encoding would read all of it rightly. */
export function strayLine(bytes: Buffer): number | undefined {
  const text = bytes.toString();
  const [stray, sound] = [/\ufffd/g, /[^\0-\x7f\ufffd]/g].map((pattern) => text.match(pattern)?.length ?? 0);
  return stray! > 0 && sound! > stray! ? text.slice(0, text.indexOf('\ufffd')).split('\n').length : undefined;
}
