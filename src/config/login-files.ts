// The files in which the usual tools keep a login.
import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { secretsInUrl } from '../events/secrets.js';

const LARGEST = 1 << 16;

/** For each kind of file, its name and where it has a credential. */
const LOGINS: readonly (readonly [name: RegExp, credential: RegExp])[] = [
  [
    /^\.?(npmrc|yarnrc(\.yml)?)$/,
    /^[^#;\n]*?(?:_authToken|_auth|_password|npmAuth(?:Token|Ident))"?[ \t]*[=: ][ \t]*["']?([^\s"']+)/gm,
  ],
  [/settings.*\.xml$/, /<!--[^]*?-->|<(?:password|passphrase)>\s*([^<]*?)\s*</g],
  [/^[._]?netrc$/, /(?:^|\s)password\s+"?([^\s"]+)/g],
  [
    /^(\.pypirc|gradle\.properties|credentials(\.toml)?|\.env)$/,
    /^[ \t]*(?:export )?[\w.-]*(?:password|token|secret(?:_access_key)?)[ \t]*[=:][ \t]*["']?([^\s"']+)/gim,
  ],
  [/^(config|auth)\.json$/, /"auth"\s*:\s*"([\w+/=]{12,})"/g],
];
const HOLD_URLS = /^(\.git-credentials|pip\.(conf|ini))$/;
const PRIVATE_KEY = /^-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----\r?\n(?:.*:.*\r?\n|\r?\n)*([\w+/=]{16,}[^-]*)-----END/gm;

const textOf = (file: string | Buffer): string => (statSync(file).size > LARGEST ? '' : readFileSync(file, 'utf8'));

/** The credentials that a login file or a private key spells out. `${NPM_TOKEN}` only says where one is. */
export function loginsIn(file: string | Buffer): string[] {
  const [name, text] = [basename(file.toString()), textOf(file)];
  const patterns = LOGINS.flatMap(([names, credential]) => (names.test(name) ? credential : []));
  const found = [...patterns, PRIVATE_KEY].flatMap((pattern) =>
    [...text.matchAll(pattern)].map(([, value = '']) => value.trim()),
  );
  if (patterns.length > 0 || HOLD_URLS.test(name)) found.push(...secretsInUrl(text));
  return found.filter((value) => value !== '' && !/^\$(\{.*\}|\w+)$/.test(value));
}

/** What to hide of a secret file: its logins, or its only line. Its other lines may be in any file. */
export function credentialsIn(file: string | Buffer): string[] {
  const text = textOf(file).trim();
  return [...loginsIn(file), ...(/^[^\n\0]+$/.test(text) ? [text] : [])];
}
