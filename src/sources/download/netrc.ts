import { homedir } from 'node:os';
import { join } from 'node:path';
import { readIfThere } from '../../system/stored.js';

export interface NetrcEntry {
  /** None for `default`. */
  host?: string;
  user?: string;
  password?: string;
}

const FIELDS: ReadonlyMap<string, keyof NetrcEntry | 'unused'> = new Map([
  ['machine', 'host'],
  ['login', 'user'],
  ['user', 'user'],
  ['password', 'password'],
  ['passwd', 'password'],
  ['account', 'unused'],
  ['port', 'unused'],
  ['force', 'unused'],
] as const);

/** A word that starts with # begins a comment. Quotes keep spaces, and a backslash keeps the next character. */
function wordsIn(line: string): string[] {
  const words: string[] = [];
  for (const [word, quoted] of line.matchAll(/"((?:\\.|[^"\\])*)"?|(?:\\.?|[^\s\\])+/g)) {
    if (word.startsWith('#')) break;
    words.push((quoted ?? word).replace(/\\(.?)/g, '$1'));
  }
  return words;
}

/** The entries of the user's netrc file, read as wget reads them. */
export function readNetrc(): NetrcEntry[] {
  const entries: NetrcEntry[] = [];
  let awaited: keyof NetrcEntry | 'unused' | 'macro' | undefined;
  for (const line of (readIfThere(process.env.NETRC ?? join(homedir(), '.netrc')) ?? '').split(/\r?\n/)) {
    if (awaited === 'macro' && line.trim() === '') awaited = undefined;
    for (const word of wordsIn(line)) {
      if (awaited === 'macro') break;
      if (awaited === undefined) {
        if (word === 'default') entries.push({});
        awaited = word === 'macdef' ? 'macro' : FIELDS.get(word);
        continue;
      }
      if (awaited === 'host') entries.push({ host: word.toLowerCase() });
      else if (awaited !== 'unused' && entries.length > 0) entries.at(-1)![awaited] = word;
      awaited = undefined;
    }
  }
  return entries.filter(({ user, password }) => (user ?? password) !== undefined);
}
