import { createReadStream, readFileSync } from 'node:fs';
import { decode } from '../config/decode.js';
import { hide, HIDDEN, hideInUrls, isSecretName } from '../events/secrets.js';

/** A value that only says where the secret is to be found. */
const POINTER = /^\s*(<!\[CDATA\[)?\s*(\$[A-Za-z_]\w*|\$\{[A-Za-z_]\w*\}|\$\([^]*\))?\s*(\]\]>)?\s*$/;

/** A config or build file without its credentials, each line in its place. None if it holds none. */
export function scrubbed(file: string, secrets: readonly string[]): Buffer | undefined {
  const { text } = decode(readFileSync(file));
  const blank = (value: string): string => HIDDEN + value.replace(/[^\n]/g, '');
  const withoutVariables = text.replace(/<environment[\s>][^]*?<\/environment\s*>/g, (environment) =>
    environment.replace(
      /(<(?!environment[\s>])([\p{L}_][^\s<>/]*)[^<>/]*>)([^]*?)(<\/\2\s*>)/gu,
      (whole, open: string, name: string, value: string, close: string) =>
        isSecretName(name) && !POINTER.test(value) ? open + blank(value) + close : whole,
    ),
  );
  // A login that is made of variables is no secret, and a script may need it.
  const isWritten = (url: string): boolean => !/^[^@]*\/\/[^/@]*\$[^/@:]*@|[?&;][\w.-]+=\$/.test(url);
  const withoutLogins = withoutVariables.replace(/\b[a-z][a-z\d+]{1,15}:\/\/[^\s<>"']+/gi, (url) =>
    isWritten(url) ? hideInUrls(url) : url,
  );
  const escaped = secrets.flatMap((secret) => [secret.replaceAll('&', '&amp;').replaceAll('<', '&lt;'), secret]);
  const result = hide(withoutLogins, escaped);
  // The byte-order mark overrides any encoding that the file declares.
  return result === text ? undefined : Buffer.from(`\ufeff${result}`);
}

export async function holdsSecret(file: string | Buffer, secrets: readonly string[]): Promise<boolean> {
  const overlap = Math.max(...secrets.map((secret) => Buffer.byteLength(secret)));
  let end = Buffer.alloc(0);
  for await (const chunk of secrets.length > 0 ? (createReadStream(file) as AsyncIterable<Buffer>) : []) {
    const window = Buffer.concat([end, chunk]);
    if (secrets.some((secret) => window.includes(secret))) return true;
    end = window.subarray(-overlap);
  }
  return false;
}
