// The names by which a scanner knows a source, and the flaws that a patch set claims to fix.
import { posix } from 'node:path';
import { BuildError } from '../events/error.js';
import type { Claim, Value } from './model.js';
import { parsePurl, purlText } from './purl.js';
import type { Findings, Section } from './section.js';

type Expand = (value: Value | undefined) => Value | undefined;

/** After `cpe:2.3`: part, vendor, product, version, and seven more. */
const CPE_FIELDS = 11;
const CPE_WORD = /^(?:[\w.-]|\\[!-,/:-@[-^`{-~])+$/;

const plain = (version: string): string =>
  version
    .toLowerCase()
    .replace(/[^a-z\d]+/g, '.')
    .replace(/(?<=\d)\.(?=[a-z])/g, '');

/** One may add a prefix or a suffix to the other, as v1.2, 1.2p1 and 1:1.2-3 do, but not another dotted number. */
export function agree(a: string, b: string): boolean {
  const fromDigit = (version: string): string => plain(/\d.*/.exec(version)?.[0] ?? version);
  const numbersIn = (version: string): string[] =>
    (version.match(/\d+(?:[._]\d+)*/g) ?? []).map((run) => plain(run).replace(/(\.0)+$/, ''));
  const isIn = (part: string, whole: string): boolean =>
    new RegExp(`(?<!\\d)${fromDigit(part).replaceAll('.', '\\.')}(?!\\d)`).test(plain(whole)) &&
    numbersIn(part).every((run) => numbersIn(whole).includes(run));
  return fromDigit(a) === fromDigit(b) || isIn(a, b) || isIn(b, a);
}

/** `own` is the version that the identifier gives itself, which may be spelt otherwise, as 9.3 is for 9.3p2. */
function versionFor(
  element: string,
  { at }: Value,
  own: string | undefined,
  version: string | undefined,
  findings: Findings,
): string {
  if (own && version && !agree(own, version))
    findings.warnings.push({
      code: 'version-mismatch',
      message: `<${element}> names the version ${own}, but <version> is ${version}`,
      at,
      hint: 'a scanner would report the flaws of another version; leave it out, and <version> is filled in',
    });
  if (own ?? version) return (own ?? version)!;
  throw new BuildError('missing-element', `<${element}> needs a version, or no scanner could match it`, {
    hint: 'add <version> to the source',
  });
}

export function readCpes(values: readonly Value[], version: string | undefined, findings: Findings): readonly string[] {
  const read = (value: Value): string => cpeOf(value.text, (own) => versionFor('cpe', value, own, version, findings));
  return [...new Set(values.flatMap((value) => findings.attempt(value.at, () => read(value)) ?? []))];
}

export function readPurl(
  value: Value | undefined,
  version: string | undefined,
  findings: Findings,
): string | undefined {
  return (
    value &&
    findings.attempt(value.at, () => {
      const parts = parsePurl(value.text);
      return purlText({ ...parts, version: versionFor('purl', value, parts.version, version, findings) });
    })
  );
}

/** A whole CPE 2.3 name, from its first fields. */
function cpeOf(text: string, versionFor: (own: string | undefined) => string): string {
  const refuse = (why: string, hint = 'for example cpe:2.3:a:gnu:cpio'): never => {
    throw new BuildError('bad-value', `${text} is not a CPE of a product: ${why}`, { hint });
  };
  if (text.startsWith('cpe:/')) refuse('that is the form of CPE 2.2', `write cpe:2.3:${text.slice(5)}`);
  const fields = [...text.matchAll(/(?:^|:)((?:\\.?|[^:\\])*)/g)].map(([, field]) => field!).slice(2);
  const [part = '', vendor = '*', product = '*', own = '*'] = fields;
  if (!text.startsWith('cpe:2.3:') || !/^[aoh]$/.test(part) || [vendor, product].some((each) => /^[*-]$/.test(each)))
    refuse('the form is cpe:2.3:a:VENDOR:PRODUCT');
  if (fields.length > CPE_FIELDS) refuse(`it has more than ${CPE_FIELDS} fields after cpe:2.3`);
  const version = versionFor(/^[*-]$/.test(own) ? undefined : own.replace(/\\(.)/g, '$1'));
  fields[3] = version.replace(/\s/g, '_').replace(/[^\w.-]/g, '\\$&');
  const odd = fields.find((field) => field !== '*' && !CPE_WORD.test(field));
  if (odd !== undefined)
    refuse(
      odd === '' ? 'a field is empty' : `${odd} cannot be a field`,
      'a field is * or ASCII without spaces, with a backslash before any sign but . - and _',
    );
  // The dictionary is in lower case, and not every scanner disregards case.
  return `cpe:2.3:${Array.from({ length: CPE_FIELDS }, (_, index) => fields[index] ?? '*').join(':')}`.toLowerCase();
}

function idOf({ text, at }: Value, findings: Findings): string | undefined {
  if (/^CVE-\d{4}-\d{4,}$/i.test(text)) return text.toUpperCase();
  if (/^GHSA(-[a-z\d]{4}){3}$/i.test(text)) return `GHSA${text.slice(4).toLowerCase()}`;
  if (/^(?!CVE|GHSA)[a-z][a-z\d]*-[\w:.-]+$/i.test(text)) return text;
  return findings.error(
    'bad-value',
    `${text} is not the id of a flaw`,
    at,
    'write one in each <id>, such as CVE-2021-38185',
  );
}

export function readClaims(section: Section<'patch'>, expand: Expand, findings: Findings): readonly Claim[] {
  return section.sections('fixes', 'fixes').flatMap((fixes) => {
    const [ids, files] = (['id', 'file'] as const).map((name) => {
      const values = fixes.values(name).flatMap((value) => expand(value) ?? []);
      if (values.length === 0)
        findings.error('missing-element', `<fixes> has no <${name}>`, fixes.at, `add <${name}>…</${name}>`);
      return values;
    });
    return ids!
      .flatMap((value) => idOf(value, findings) ?? [])
      .flatMap((id) => files!.map(({ text, at }) => ({ id, file: posix.normalize(text), at })));
  });
}
