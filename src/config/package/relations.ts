// Names, versions and relations, in the forms that dpkg and rpm read alike.
import { BuildError } from '../../events/error.js';

export type PackageFormat = 'deb' | 'rpm' | 'oci';

export const PACKAGE_ENDINGS: Readonly<Record<string, PackageFormat>> = {
  '.deb': 'deb',
  '.rpm': 'rpm',
  '.oci.tar': 'oci',
};

export const formatOf = (name: string): PackageFormat | undefined =>
  Object.entries(PACKAGE_ENDINGS).find(([ending]) => name.endsWith(ending))?.[1];

export interface Wanted {
  readonly name: string;
  readonly operator?: '<' | '<=' | '=' | '>=' | '>';
  readonly version?: string;
}

export interface Relation {
  /** It is for this format alone. */
  readonly format?: 'deb' | 'rpm';
  /** Any one of them will do. */
  readonly choices: readonly Wanted[];
  /** The library of the host that it stands for. */
  readonly library?: string;
}

const refuse = (message: string, hint: string): never => {
  throw new BuildError('bad-package', message, { hint });
};

export function packageName(name: string): string {
  if (/^[a-z\d][a-z\d+.-]+$/.test(name)) return name;
  return refuse(
    `${JSON.stringify(name)} cannot name a package`,
    'give the <package> a <name> of two or more small letters, digits and + . -, starting with a letter or digit',
  );
}

/** Both dpkg and rpm sort `1.0-rc1` after `1.0`, and only `1.0~rc1` before it. */
const withTilde = (version: string): string =>
  version.replace(/(?<=\d)[-._]?(alpha|beta|rc|pre|preview|dev|snapshot)(?![a-z])/gi, '~$1');

export function packageVersion(written: string): string {
  const version = withTilde(written);
  if (/^(\d{1,9}:)?\d[A-Za-z\d+~]*(\.[A-Za-z\d+~]+)*$/.test(version)) return version;
  return refuse(
    `${JSON.stringify(written)} cannot be the version of a package`,
    'give the <package> a <version> of letters, digits and . + ~ that starts with a digit; ~ sorts before the release, + after it',
  );
}

export function packageRevision(revision: string): string {
  if (/^\d[A-Za-z\d.+~]*$/.test(revision)) return revision;
  return refuse(`${JSON.stringify(revision)} cannot be a <revision>`, 'write a number, such as 2 or 2.acme1');
}

const WANTED = /^([^\s<=>]+?)(?:\s*\(?\s*(<<|>>|<=|>=|<|>|=)\s*([^\s()<=>]+)\s*\)?)?$/;
const NAMES = { deb: /^[a-z\d][a-z\d+.-]+(:any)?$/, rpm: /^[\w/][\w/+.:@()-]*$/, both: /^[a-z\d][a-z\d+.-]+$/ };

/** `deb:libssl3 >= 3.0 | libssl3t64 for libssl.so.3` */
export function relationOf(text: string, element: 'depends' | 'conflicts' | 'replaces'): Relation {
  const [, only, list = '', library] = /^(?:(deb|rpm):\s*)?(.*?)(?:\s+for\s+(\S+))?$/s.exec(text)!;
  const format = only as Relation['format'];
  const choices = list.split('|').map((choice): Wanted => {
    const [, name = '', operator, written] = WANTED.exec(choice.trim()) ?? [];
    const version = written && withTilde(written);
    if (!NAMES[format ?? 'both'].test(name) || (version && !/^(\d+:)?\d[\w.+~]*(-[\w.+~]+)?$/.test(version)))
      refuse(
        `${JSON.stringify(text)} is not a package with an optional version`,
        `write one in each <${element}>, as in zlib >= 1.2; start it with deb: or rpm: if it is for that format alone`,
      );
    const sign = operator?.replace(/(.)\1/, '$1') as Wanted['operator'];
    if (version && !format && !version.includes('-') && sign !== '>=' && sign !== '<')
      refuse(
        `dpkg and rpm disagree on whether ${version}-1 is ${sign} ${version}`,
        `use >= or <, or name the revision, as in ${name} ${sign} ${version}-1`,
      );
    return { name, operator: sign, version };
  });
  if (element !== 'depends' && (choices.length > 1 || library))
    refuse(`a <${element}> names one package`, `write a <${element}> for each`);
  return { format, choices, library };
}
