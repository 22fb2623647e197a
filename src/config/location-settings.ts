import { posix } from 'node:path';
import { HIDDEN, isSecretName } from '../events/secrets.js';
import { pathMatcher } from '../system/glob.js';
import { isPlainRelative } from '../system/paths.js';
import type { Header, SourceTypeName, Value } from './model.js';
import type { Findings } from './section.js';
import type { Reading } from './settings.js';
import { parseSize, valuesIn } from './values.js';

const DIGITS = { sha256: 64, sha512: 128, sha1: 40, md5: 32 } as const;

export function readDigest(
  name: keyof typeof DIGITS,
  value: Value | undefined,
  type: SourceTypeName | undefined,
  findings: Findings,
): string | undefined {
  if (!value) return undefined;
  if (type === 'svn' || type === 'git')
    return findings.error('bad-value', `<${name}> cannot check a ${type} checkout`, value.at, 'pin it with <revision>');
  if (type === 'oci')
    return findings.error(
      'bad-value',
      `<${name}> cannot check an image`,
      value.at,
      'end its <url> with @sha256:DIGEST',
    );
  const digest = value.text.replace(/\s+/g, '').toLowerCase();
  return /^[\da-f]+$/.test(digest) && digest.length === DIGITS[name]
    ? digest
    : findings.error(
        'bad-value',
        `<${name}> is ${DIGITS[name]} hexadecimal digits`,
        value.at,
        `${name}sum FILE prints them`,
      );
}

/** Headers that say what is wanted, and not who is asking. Every other value is treated as a credential. */
const PLAIN_HEADER =
  /^(accept(-language|-charset)?|user-agent|content-type|cache-control|pragma|x-requested-with|([\w-]+-)?api-version)$/i;

/** These describe the transfer itself, so another value would change or cut the bytes that arrive. */
const OWN_HEADER =
  /^(host|connection|content-length|transfer-encoding|accept-encoding|te|upgrade|expect|range|if-[\w-]+)$/i;

export function readHeaders({ section, expand, isHttp, scope, findings }: Reading): readonly Header[] {
  return section.values('header').flatMap((written) => {
    const value = expand(written);
    const header = value && readHeader(value, isHttp, findings);
    return header ? { ...header, filledIn: valuesIn(written.text, scope) } : [];
  });
}

/** No message shows a header's value. */
function readHeader({ text, at }: Value, isHttp: boolean, findings: Findings): Header | undefined {
  // A refused header never joins the config's secrets, so its line is shown without it.
  const line = { ...at, text: at.text.replace(/(?<=<header[^>]*>).*?(?=<\/header|$)/g, HIDDEN) };
  const refuse = (message: string, hint: string): undefined => findings.error('bad-value', message, line, hint);
  if (!isHttp) return refuse('<header> is only for a download from an http or https URL', 'remove it');
  const [, name, value = ''] = /^([\w!#$%&'*+.^`|~-]+)[ \t]*:[ \t]*([^]*)$/.exec(text) ?? [];
  if (!name)
    return refuse('<header> is a name, a colon and a value', 'for example <header>Accept: text/plain</header>');
  if (OWN_HEADER.test(name)) return refuse(`the header ${name} is set by buildcreator itself`, 'remove it');
  if (value === '') return refuse(`the header ${name} has no value`, 'write one, or give its variables values');
  if (/[^\t\x20-\x7e]/.test(value))
    return refuse(`the header ${name} holds a line break or a character that is not ASCII`, 'write it on one line');
  return { name, value, isSecret: !PLAIN_HEADER.test(name) };
}

/**
 * The value, and the token in a value such as `Bearer TOKEN`, which a server may repeat on its own. In a header that
 * logs in, such as `Cookie: lang=en; session=$id`, also each variable's value, which the records would otherwise list.
 */
export function secretsInHeader({ name, value, isSecret, filledIn = [] }: Header): string[] {
  const logsIn = /auth|cookie|session/i.test(name) || isSecretName(name);
  return isSecret ? [value, value.replace(/^[A-Za-z][\w-]* +(?=\S+$)/, ''), ...(logsIn ? filledIn : [])] : [];
}

export function readDepth(
  value: Value | undefined,
  type: SourceTypeName | undefined,
  findings: Findings,
): number | undefined {
  if (!value || !type) return undefined;
  if (type !== 'git')
    return findings.error('bad-value', `<depth> is for the type git, not ${type}`, value.at, 'remove it');
  return /^\d{1,9}$/.test(value.text) && Number(value.text) > 0
    ? Number(value.text)
    : findings.error(
        'bad-value',
        `<depth> is a number of commits, 1 or more, not ${value.text}`,
        value.at,
        'leave it out for the whole history',
      );
}

/** The glob in its one spelling, with no `./` before it and no slash at either end. */
export function readGlob(element: string, { text, at }: Value, findings: Findings): string | undefined {
  const refuse = (why: string, hint: string): undefined =>
    findings.error('bad-value', `<${element}> ${text} ${why}`, at, hint);
  const glob = posix.normalize(`./${text}`).replace(/\/$/, '');
  if (text.startsWith('!')) return refuse('cannot bring paths back', 'write \\! for a name that starts with !');
  if (/^(\.|\*\*?(\/\*\*?)?)$/.test(glob) && glob !== '*/*')
    return refuse(
      `would ${element === 'exclude' ? 'leave out' : 'take'} everything`,
      'name the paths, such as docs or **/*.pdf',
    );
  try {
    pathMatcher([glob]);
  } catch {
    return refuse('has a range that runs backwards', 'write a range as [a-z], or \\[ for a bracket');
  }
  if (/\[:\w+:\]|\{[^{}]*\{/.test(glob))
    return refuse('uses a named class or nested braces', `write a range such as [0-9], or several <${element}>`);
  return isPlainRelative(glob) && !/[\0-\x1f]/.test(glob)
    ? glob
    : refuse('is not a path inside the tree', 'write it on one line, from the top of the tree, without ..');
}

export function readPath(value: Value | undefined, findings: Findings): Value | undefined {
  // The original joined the path on with a slash, so a leading one did no harm.
  if (!value || isPlainRelative(posix.normalize(`./${value.text}`))) return value;
  return findings.error(
    'bad-value',
    `<path> ${value.text} leads out of the source's tree`,
    value.at,
    'write a path inside the tree, without ..',
  );
}

export function readSize(value: Value | undefined, findings: Findings): number | undefined {
  return (
    value &&
    (parseSize(value.text) ??
      findings.error('bad-value', `<maxSize> is a size, not ${value.text}`, value.at, 'for example 500M or 4G'))
  );
}
