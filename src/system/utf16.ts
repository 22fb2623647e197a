/** PowerShell's `>` writes UTF-16 with a byte-order mark. iconv leaves the mark out, and then the zero bytes tell. */
function utf16Of(bytes: Buffer): string | undefined {
  const start = bytes.toString('latin1', 0, 8);
  if (/^(\xff\xfe(?!\0\0)|([\t-~]\0){4})/.test(start)) return 'utf-16le';
  return /^(\xfe\xff|(\0[\t-~]){4})/.test(start) ? 'utf-16be' : undefined;
}

export function withoutUtf16(bytes: Buffer): Buffer {
  const encoding = utf16Of(bytes);
  return encoding ? Buffer.from(new TextDecoder(encoding).decode(bytes)) : bytes;
}

/** The lines of a list in UTF-8 or UTF-16, with any line ends. None if it is UTF-32, or only partly UTF-16. */
export function savedLines(bytes: Buffer): string[] | undefined {
  const text = withoutUtf16(bytes).toString();
  // The second is two ASCII characters, one of them a line end, that were read as one of UTF-16.
  if (text.includes('\0') || (utf16Of(bytes) && /[\ufffd\u0a20-\u0a7e]$/.test(text))) return undefined;
  return text.split(/[\r\n]+/);
}
