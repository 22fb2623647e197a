export interface Sum {
  readonly name: string;
  readonly sha256: string;
}

const ESCAPES: Readonly<Record<string, string>> = { '\\': '\\\\', '\n': '\\n', '\r': '\\r' };

/** `sha256sum -c` takes a file named `-` for standard input. */
const DASH = './-';

/** Formats digests as `sha256sum` does: a line whose name needs escapes starts with a backslash. */
export function sumsText(sums: readonly Sum[]): string {
  return sums
    .map((sum) => (sum.name === '-' ? { ...sum, name: DASH } : sum))
    .map(
      ({ name, sha256 }) =>
        `${/[\\\n\r]/.test(name) ? '\\' : ''}${sha256}  ${name.replace(/[\\\n\r]/g, (char) => ESCAPES[char]!)}\n`,
    )
    .join('');
}

/** Returns undefined if any line is malformed. */
export function parseSums(text: string): Sum[] | undefined {
  const lines = text.split('\n').filter(Boolean);
  const sums = lines.flatMap((line) => {
    const [, escaped, sha256, name] = /^(\\?)([\da-f]{64}) [ *](.+)$/s.exec(line) ?? [];
    const plain = escaped
      ? name?.replace(/\\[\\nr]/g, (escape) => Object.keys(ESCAPES).find((char) => ESCAPES[char] === escape)!)
      : name;
    return sha256 && plain ? { name: plain === DASH ? '-' : plain, sha256 } : [];
  });
  return sums.length === lines.length ? sums : undefined;
}
