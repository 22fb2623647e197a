import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Rules } from '../compat/rules.js';
import { BuildError } from '../events/error.js';
import { hideInUrls } from '../events/secrets.js';
import { didYouMean } from '../events/wording.js';
import { RESERVED_NAMES } from '../script/builtins.js';
import { readImageAddress } from './image-name.js';
import { readDigest } from './location-settings.js';
import {
  SOURCE_TYPES,
  type Address,
  type Definition,
  type Location,
  type PatchSet,
  type Source,
  type SourceTypeName,
  type Value,
} from './model.js';
import { readName, type Findings, type Section } from './section.js';
import { SETTINGS, type Reading, type SharedSettings } from './settings.js';
import { expandValue, locate, type Scope } from './values.js';

/** The sources and patch sets of one file, with its variables and the folders where its paths start. */
interface Listed {
  readonly sources: readonly Section<'source'>[];
  readonly patches: readonly Section<'patch'>[];
  readonly scope: Scope;
  readonly folders: readonly string[];
}

export function readLocations(
  files: readonly Listed[],
  rules: Rules,
  findings: Findings,
): { sources: Source[]; patchSets: PatchSet[] } {
  const fileOf = new Map<unknown, Listed>(
    files.flatMap((file) => [...file.sources, ...file.patches].map((each) => [each, file])),
  );
  const [sourceSections, patchSections] = [
    files.flatMap((file) => file.sources),
    files.flatMap((file) => file.patches),
  ];
  const read = <Kind extends Source | PatchSet>(
    kind: Kind['kind'],
    section: Section<'source' | 'patch'>,
    taken: Map<string, Value>,
  ): Omit<Kind, 'patchSets' | 'source'> | undefined => {
    const { scope, folders } = fileOf.get(section)!;
    const expand = (value: Value | undefined): Value | undefined => {
      const text = value && findings.attempt(value.at, () => expandValue(value.text, scope).trim());
      return text ? { text, at: value.at } : undefined;
    };
    const name = readName(section, taken, findings);
    const type = readType(section.required('type'), findings);
    const url = section.required('url');
    const addresses = [...(url ? [url] : []), ...section.values('mirror')].flatMap(
      (value) => findings.attempt(value.at, () => readAddress(type ?? 'git', value.text, scope, folders)) ?? [],
    );
    const revision = readRevision(expand(section.optional('revision')), type, findings);
    const sha256 = readDigest('sha256', expand(section.optional('sha256')), type, findings);
    const settings = readSettings(kind, {
      ...{ section, type, scope, rules, findings, expand },
      isHttp: type !== 'git' && type !== 'svn' && /^https?:/i.test(addresses[0]?.url ?? 'http:'),
      addressOf: (text) => readAddress('file', text, scope, folders),
    });
    const { sha512, sha1, md5 } = settings;
    const [first, ...mirrors] = addresses;
    if (!name || !type || !url || !first) return undefined;
    const location: Location = {
      ...{ kind, name, at: section.at, urlAt: url.at, rules, ...settings },
      definition: definitionOf(type, first, revision, sha256, sha512),
      addresses: [first, ...mirrors],
      digests: (sha512 ?? sha1 ?? md5) ? { sha512, sha1, md5 } : undefined,
    };
    return location as Kind;
  };

  const sourceNames = new Map<string, Value>();
  const sources = sourceSections.flatMap((section) => {
    const location = read<Source>('source', section, sourceNames);
    const { extract, strip } = location ?? {};
    if (location?.definition.type === 'oci' && (extract !== undefined || strip))
      findings.error(
        'bad-value',
        `<${strip ? 'strip' : 'extract'}> is not for an image, whose tree is always its unpacked root`,
        strip?.at ?? section.at,
        'remove it',
      );
    if (location && RESERVED_NAMES.includes(location.name))
      findings.error(
        'bad-name',
        `a source cannot be named ${location.name}, since $${location.name} has a meaning already`,
        section.at,
        'give it another name',
      );
    return location ? { ...location, patchSets: [] as PatchSet[] } : [];
  });

  const byName = new Map(sources.map((source) => [source.name, source]));
  const declared = new Set([...sourceNames.values()].map(({ text }) => text));
  const patchNames = new Map<string, Value>();
  const patchSets = patchSections.flatMap((section) => {
    const [location, source] = [read<PatchSet>('patch', section, patchNames), section.required('source')];
    if (location?.definition.type === 'oci')
      findings.error('bad-value', 'a patch set cannot be of the type oci', section.at, 'use one of the other types');
    if (source && !declared.has(source.text))
      findings.error(
        'unknown-source',
        `there is no source named ${source.text}`,
        source.at,
        didYouMean(source.text, declared),
      );
    return location && source ? { ...location, source: source.text } : [];
  });
  for (const set of patchSets) byName.get(set.source)?.patchSets.push(set);
  return { sources, patchSets };
}

function readSettings(kind: Location['kind'], around: Omit<Reading, 'one' | 'all'>): SharedSettings {
  const { section, expand } = around;
  const settings: Record<string, unknown> = {};
  for (const [key, row] of Object.entries(SETTINGS[kind]))
    settings[key] = row.read({
      ...around,
      version: settings.version as string | undefined,
      one: () => expand(section.optional(row.element)),
      all: () => section.values(row.element).flatMap((value) => expand(value) ?? []),
    });
  return settings as SharedSettings;
}

export function definitionOf(
  type: SourceTypeName,
  address: Address,
  revision?: string,
  digest?: string,
  sha512?: string,
): Definition {
  return { type, url: address.shown, revision, sha256: digest, sha512 };
}

export const isUrl = (text: string): boolean => /^[a-z][a-z\d+]*:\/\//i.test(text);

function readType(value: Value | undefined, findings: Findings): SourceTypeName | undefined {
  if (!value) return undefined;
  const type = SOURCE_TYPES.find((each) => each === value.text.toLowerCase().replace(/^https$/, 'http'));
  return (
    type ??
    findings.error(
      'unknown-type',
      `there is no source type ${value.text}`,
      value.at,
      `${didYouMean(value.text, SOURCE_TYPES) ?? ''} The types are ${SOURCE_TYPES.join(', ')}`.trim(),
    )
  );
}

export function readAddress(type: SourceTypeName, written: string, scope: Scope, folders: readonly string[]): Address {
  // The original gave the value to a shell, so a URL with an & or a space may be in quotes.
  const text = written.replace(/^(["'])([^]*)\1$/, '$2');
  const url = expandValue(text, scope);
  const shown = hideInUrls(expandValue(text, scope, 'hidden'));
  const refuse = (message: string, hint: string): never => {
    throw new BuildError('bad-url', message, { hint });
  };
  if (url === '') refuse('the URL is empty once its variables are filled in', 'give them values');
  if (url.startsWith('-')) refuse(`${shown} starts with -, like an option`, `for a local path write ./${shown}`);
  if (/[\0-\x1f]/.test(url)) refuse('the URL holds a control character', 'write it on one line');
  if (/^(https?|ftp):\/\//i.test(url) && !URL.canParse(url)) {
    // Where the URL cannot be read, neither can the end of its password be found.
    throw new BuildError('bad-url', 'this is not a valid URL', {
      hint: 'in a user name or password write %2F for /, %23 for # and %3F for ?',
    });
  }
  if (type === 'oci') return readImageAddress(url, shown);
  if (type === 'svn')
    return isUrl(url) ? { url, shown } : refuse(`${shown} is not a URL`, 'write file:///path for a local repository');
  if (type === 'git')
    return isUrl(url) || /^[^/]+:/.test(url) ? { url, shown } : { url: locate(url, folders), shown, written: url };
  if (/^(https?|ftp):\/\//i.test(url)) return { url, shown };
  if (type !== 'file')
    return isUrl(url) || /^[./~]/.test(url)
      ? refuse(`${shown} is not an http, https or ftp URL`, 'for a local path use <type>file</type>')
      : refuse(`${shown} has no scheme`, `write ${type}://${shown}`);
  if (/^file:\/\/(localhost)?\//i.test(url))
    return { url: pathOfFileUrl(url) ?? refuse(`${shown} is not a valid file URL`, 'write the plain path'), shown };
  return isUrl(url)
    ? refuse(
        `${shown} is neither a path nor an http, https or ftp URL`,
        'for a repository use <type>svn</type> or <type>git</type>',
      )
    : { url: locate(url, folders), shown };
}

function pathOfFileUrl(url: string): string | undefined {
  try {
    // Whatever follows ? or # would be dropped, and another file be read.
    return /[?#]|%00/.test(url) ? undefined : fileURLToPath(url);
  } catch {
    return undefined;
  }
}

export function readRevision(
  value: Value | undefined,
  type: SourceTypeName | undefined,
  findings: Findings,
): string | undefined {
  if (!value || !type) return undefined;
  const { text, at } = value;
  if (type === 'svn') {
    return /^(r?\d+|HEAD|\{[^{}]+\})$/i.test(text)
      ? text
      : findings.error('bad-value', `${text} is not an svn revision`, at, 'write a number, HEAD or a {date}');
  }
  if (type === 'git')
    return /^[-+]|[\s:*]/.test(text)
      ? findings.error('bad-value', `${text} is not a git revision`, at, 'write a branch, a tag or a commit')
      : text;
  if (type === 'oci')
    return findings.error('bad-value', 'an image has no <revision>', at, 'end its <url> with :TAG or @sha256:DIGEST');
  findings.warnings.push({
    code: 'ignored-element',
    message: `<revision> means nothing to the type ${type}, and is ignored`,
    at,
    hint: 'pin a download with <sha256>',
  });
  return undefined;
}

/** A `<path>` in its one spelling: '' for the top, else with no slash at either end. */
export function plainPath(path: Value | undefined): string {
  return posix.normalize(`/${path?.text ?? ''}`).replace(/^\/|\/$/g, '');
}
