import { createReadStream, readFileSync } from 'node:fs';
import { decode } from '../../config/decode.js';
import { characterOf } from '../../config/markup.js';
import type { Config } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import {
  hide,
  HIDDEN,
  hideInUrls,
  isCredential,
  isSecretName,
  originOfSecret,
  secretsInUrl,
} from '../../events/secrets.js';
import { shownPath } from '../../system/paths.js';

/** A value that only says where the secret is to be found. */
const POINTER = /^\s*(\$[A-Za-z_][\w.-]*|\$\{[A-Za-z_][\w.-]*\}|\$\([^]*\)|`[^`]*`)?\s*$/;

/** The text between two tags, or a tag. */
const PIECE =
  /((?:<!\[CDATA\[[^]*?\]\]>|<!--[^]*?-->|<\?[^]*?\?>|[^<]+)+)|<(\/?)([^\s/>]+)((?:"[^"]*"|'[^']*'|[^>"'])*)>/g;
const MARKUP = /<!\[CDATA\[([^]*?)\]\]>|<!--[^]*?-->|&([#\w]+);/g;
const URL = /\b[a-z][a-z\d+]{1,15}:\/\/[^\s<>"']+/gi;

export const MARK_HINT = 'if the value is no secret, mark its variable, <env> or <file> with secret="false"';

/** The config's credentials, without the shell text that only fetches one, such as `$(cat token.txt)`. */
export function credentialsOf({ secrets, scope, builds }: Config): string[] {
  const scopes = new Set([scope.variables, ...builds.map((build) => build.scope.all ?? build.scope.variables)]);
  const code = [...scopes].flatMap((variables) => [...variables.values()]).filter(({ isCode }) => isCode);
  return secrets.filter((secret) => !POINTER.test(secret) || !code.some(({ text }) => text.includes(secret)));
}

const blank = (xml: string): string => HIDDEN + xml.replace(/[^\n]/g, '');

function valueOf(xml: string): string {
  return xml.replace(MARKUP, (_, cdata?: string, entity?: string) => cdata ?? (entity && characterOf(entity)) ?? '');
}

/** A login that is made of variables or placeholders is no secret, and a script may need it. */
const spellsSecret = (url: string): boolean => secretsInUrl(url).some((secret) => !/[$`]|^(%s|\*+)$/.test(secret));

/** Nothing reads a comment, so it can lose whatever looks like a credential. */
function scrubComments(xml: string, secrets: readonly string[]): string {
  const scrub = (comment: string): string =>
    hide(hideInUrls(comment), secrets).replace(
      /(<([\w.-]+)(?:\s[^<>]*)?>)([^<]+)/g,
      (whole, tag: string, name: string, value: string) =>
        isSecretName(name) || name === 'header' || /\ssecret=.true/i.test(tag) ? tag + blank(value) : whole,
    );
  return xml.replace(MARKUP, (piece) => (piece.startsWith('<!--') ? `<!--${scrub(piece.slice(4, -3))}-->` : piece));
}

/** Takes out a credential only where the config states one: in a variable, an address or a header. */
function scrubValue(xml: string, parent: string | undefined, name: string, config: Config): string {
  const withoutLogins = (isWritten: (url: string) => boolean): string =>
    xml.replace(URL, (url) => (isWritten(url) ? hideInUrls(url) : url));
  if (parent === 'environment')
    return isCredential(name, config.scope.secretMarks) && !POINTER.test(valueOf(xml))
      ? blank(xml)
      : withoutLogins(spellsSecret);
  if (['url', 'mirror', 'signature', 'checksums', 'registry'].includes(name))
    return withoutLogins((url) => spellsSecret(url) || !url.includes('$'));
  if (name !== 'header') return xml;
  const [, header = '', value = ''] = /^\s*([^:\s]+)\s*:\s*([^]*?)\s*$/.exec(valueOf(xml)) ?? [];
  const isSecret = [...config.sources, ...config.patchSets].some(({ headers }) =>
    headers.some((each) => each.isSecret && each.name === header && each.value === value),
  );
  return isSecret ? `${header.replaceAll('&', '&amp;')}: ${blank(xml)}` : xml;
}

/**
 * A config or build file without its credentials, each line in its place. None if it holds none. Any other text that
 * spells a credential is an error: it may be a copy, which must not leave, or a chance word, which a rebuild needs.
 */
export function scrubbed(config: Config, file: string): Buffer | undefined {
  const { text } = decode(readFileSync(file));
  const secrets = credentialsOf(config);
  const open: string[] = [];
  const check = (xml: string, index: number): string => {
    const value = valueOf(xml);
    const found = secrets.find((secret) => value.includes(secret)) ?? value.match(URL)?.find(spellsSecret);
    if (found === undefined) return xml;
    const line = (text.slice(0, index) + xml.slice(0, Math.max(0, xml.indexOf(found)))).split('\n').length;
    throw new BuildError('secret-in-bundle', `<${open.at(-1)}> spells out a credential, so it cannot go in a bundle`, {
      at: { file: shownPath(config.cwd, file), line, text: '' },
      detail: secrets.includes(found) ? `it is from ${originOfSecret(config.secrets, found)}` : undefined,
      hint: `use a variable there, such as $password; ${MARK_HINT}`,
    });
  };
  const result = text.replace(
    PIECE,
    (piece, xml: string | undefined, slash: string, name: string, rest: string, index: number) => {
      if (xml) return check(scrubValue(scrubComments(xml, secrets), open.at(-2), open.at(-1) ?? '', config), index);
      if (slash) open.pop();
      else open.push(name);
      check(rest, index);
      if (rest.endsWith('/') || name.startsWith('!')) open.pop();
      return piece;
    },
  );
  // The byte-order mark overrides any encoding that the file declares.
  return result === text ? undefined : Buffer.from(`\ufeff${result}`);
}

export async function secretIn(file: string | Buffer, secrets: readonly string[]): Promise<string | undefined> {
  const overlap = Math.max(...secrets.map((secret) => Buffer.byteLength(secret)));
  let end = Buffer.alloc(0);
  for await (const chunk of secrets.length > 0 ? (createReadStream(file) as AsyncIterable<Buffer>) : []) {
    const window = Buffer.concat([end, chunk]);
    const found = secrets.find((secret) => window.includes(secret));
    if (found !== undefined) return found;
    end = window.subarray(-overlap);
  }
  return undefined;
}
