// packageurl-js is the tests' reference, but cannot stand in for this: it turns npm's JSONStream into jsonstream, which
// is another package, leaves the + of a version unencoded, and decodes qualifiers twice.
import { BuildError } from '../events/error.js';

/** A package URL, with no part encoded. */
export interface Purl {
  readonly type: string;
  /** The parts of the namespace, and then the name. */
  readonly path: readonly string[];
  readonly version?: string;
  readonly qualifiers?: Readonly<Record<string, string | undefined>>;
  readonly subpath?: readonly string[];
}

const NEEDS_NAMESPACE = ['apk', 'bitbucket', 'composer', 'deb', 'github', 'gitlab', 'maven', 'rpm', 'swift'];
const IGNORES_CASE = ['apk', 'bitbucket', 'composer', 'deb', 'github', 'gitlab', 'hex', 'oci', 'pypi'];

/** Percent-encodes all but unreserved characters and the colon, as the package URL specification asks. */
export const encode = (text: string): string =>
  encodeURIComponent(text)
    .replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll('%3A', ':');

export function purlText({ type, path, version, qualifiers = {}, subpath = [] }: Purl): string {
  const written = path.map(encode).join('/');
  const cased = IGNORES_CASE.includes(type) ? path.map((part) => encode(part.toLowerCase())).join('/') : written;
  const pairs = Object.keys(qualifiers)
    .sort()
    .flatMap((key) => (qualifiers[key] ? `${key}=${encode(qualifiers[key])}` : []));
  return [
    `pkg:${type}/${type === 'pypi' ? cased.replaceAll('_', '-') : cased}`,
    version === undefined ? '' : `@${encode(version)}`,
    pairs.length > 0 ? `?${pairs.join('&')}` : '',
    subpath.length > 0 ? `#${subpath.map(encode).join('/')}` : '',
  ].join('');
}

export function parsePurl(text: string): Purl {
  const refuse = (why: string): never => {
    throw new BuildError('bad-value', `${text} is not a package URL: ${why}`, {
      hint: 'for example pkg:pypi/requests, or pkg:maven/org.example/lib',
    });
  };
  const decode = (part: string): string => {
    try {
      return decodeURIComponent(part);
    } catch {
      return refuse('write %25 for a percent sign');
    }
  };
  const partsOf = (path = ''): string[] => path.split('/').filter(Boolean).map(decode);
  // The @ of an npm scope follows a slash, and that of a version does not.
  const [, kind, place, version, query = '', subpath] =
    /^pkg:\/*([a-z][a-z\d.-]*)\/((?:[^@?#\s]|(?<=\/)@)+)(?:@([^@?#\s]+))?(?:\?([^#\s]*))?(?:#(\S*))?$/i.exec(text) ??
    [];
  const [type, path] = [kind?.toLowerCase(), partsOf(place)];
  if (!type || path.length === 0 || path.at(-1)!.startsWith('@')) return refuse('the form is pkg:TYPE/NAME');
  if (NEEDS_NAMESPACE.includes(type) && path.length < 2) refuse(`the form is pkg:${type}/NAMESPACE/NAME`);
  const pairs = query
    .split('&')
    .filter(Boolean)
    .map((pair) => /^([a-z][\w.-]*)=(.*)$/i.exec(pair) ?? refuse(`${pair} is not key=value`));
  return {
    type,
    path,
    version: version && decode(version),
    qualifiers: Object.fromEntries(pairs.map(([, key, value]) => [key!.toLowerCase(), decode(value!)])),
    subpath: partsOf(subpath),
  };
}

export function mapQualifiers(text: string, change: (value: string) => string): string {
  const purl = parsePurl(text);
  const pairs = Object.entries(purl.qualifiers ?? {}).map(([name, value = '']) => [name, change(value)] as const);
  return purlText({ ...purl, qualifiers: Object.fromEntries(pairs) });
}
