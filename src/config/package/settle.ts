// A <package> with its variables filled in. It is settled once for `check`, and again with the values that it is packed with.
import { posix } from 'node:path';
import { BuildError, type Position } from '../../events/error.js';
import type { Value } from '../model.js';
import type { Findings } from '../section.js';
import { packageName, packageRevision, packageVersion, relationOf, type Relation } from './relations.js';
import type { WrittenPackage, WrittenPlace } from './written.js';

export const UNITS = '/usr/lib/systemd/system';

/** A `<file>`, `<folder>` or `<service>`. */
export interface Place {
  /** With its variables still to be filled in. A `<folder>` has none. */
  readonly from?: Value;
  /** Absolute. */
  readonly to: string;
  readonly at: Position;
  readonly mode?: number;
  readonly user: string;
  readonly group: string;
  readonly isService?: true;
}

export interface Package {
  readonly at: Position;
  readonly name: string;
  /** As dpkg and rpm sort it, with its epoch if it has one. */
  readonly version: string;
  readonly revision: string;
  readonly summary?: string;
  readonly description?: string;
  readonly maintainer?: string;
  readonly homepage?: string;
  readonly license?: string;
  readonly user?: string;
  readonly prefix: string;
  /** Each path is absolute. */
  readonly commands: readonly Value[];
  readonly places: readonly Place[];
  readonly depends: readonly Relation[];
  readonly conflicts: readonly Relation[];
  readonly replaces: readonly Relation[];
  /** Globs from the prefix. */
  readonly include: readonly Value[];
  readonly exclude: readonly Value[];
  readonly afterInstall?: Value;
  readonly beforeRemove?: Value;
  readonly run?: readonly string[];
}

const refuse = (message: string, hint: string): never => {
  throw new BuildError('bad-package', message, { hint });
};

function oneLine(text: string): string {
  if (!/[\p{Cc}\u2028\u2029]/u.test(text)) return text;
  return refuse(
    `${JSON.stringify(text)} has a line break or another control character`,
    'write it as one line of text',
  );
}

function account(name: string): string {
  if (/^[a-z_][a-z\d_-]{0,31}$/.test(name)) return name;
  return refuse(
    `${JSON.stringify(name)} cannot name a user or group`,
    'use up to 32 small letters, digits, _ and -, starting with a letter',
  );
}

function modeOf(text: string): number {
  if (/^0?[0-7]{3,4}$/.test(text)) return parseInt(text, 8);
  return refuse(`${text} is not a <mode>`, 'write it in octal, as in 640');
}

function absolute(path: string): string {
  if (path.startsWith('/') && !/^\/+$|(^|\/)\.\.(\/|$)/.test(path)) return posix.normalize(oneLine(path));
  return refuse(`${path} is not a place on the customer's system`, 'write a whole path, as in /etc/app/app.conf');
}

/** A description loses the indentation that it has in the config. */
function paragraphs(text: string): string {
  const [first = '', ...rest] = text.replaceAll('\t', '    ').split('\n');
  const counted = (/^ /.test(first) ? [first, ...rest] : rest).filter((line) => line.trim() !== '');
  const indent = new RegExp(`^ {0,${Math.min(999, ...counted.map((line) => line.search(/\S/)))}}`);
  return [first, ...rest].map((line) => oneLine(line.replace(indent, '').trimEnd())).join('\n');
}

/** A container has no shell to start its command. A value stays one word. */
function wordsOf(text: string, expand: (text: string) => string): string[] {
  const words = text.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+|["']/g) ?? [];
  return words.map((word) =>
    word.replace(/"([^"]*)"|'([^']*)'|[^"']+|["']/g, (part, double?: string, single?: string) => {
      if (double === undefined && single === undefined && /[|;&<>"']/.test(part))
        refuse(`no shell reads <run>, so it cannot have ${word}`, "quote that word, or write sh -c '…'");
      return single ?? expand(double ?? part);
    }),
  );
}

interface Given {
  /** The name of its build. */
  readonly family: string;
  readonly prefix: string;
  readonly expand: (text: string) => string;
}

/** What is wrong goes to `findings`, and the result is then of no use. */
export function settle(written: WrittenPackage, { family, prefix, expand }: Given, findings: Findings): Package {
  const { at } = written;
  const literal = <T>(value: Value | undefined, read: (text: string) => T): T | undefined =>
    value && findings.attempt(value.at, () => read(value.text));
  const one = <T>(value: Value | undefined, read: (text: string) => T): T | undefined =>
    literal(value, (text) => read(expand(text)));
  const each = <T>(values: readonly Value[], read: (text: string, at: Position) => T): T[] =>
    values.flatMap((value) => one(value, (text) => [read(text, value.at)]) ?? []);
  const inPrefix = (text: string, at: Position): Value => {
    const path = posix.relative(prefix, posix.resolve(prefix, text));
    if (/^(\.\.(\/|$)|$)/.test(path))
      refuse(`${text} is not in the prefix`, 'write a path from the top of the prefix, as in lib/*.a');
    return { text: path, at };
  };
  const user = one(written.user, account);
  const placeOf = ({ from, to, mode, owner, group }: WrittenPlace): Place => {
    const named = one(owner, account) ?? 'root';
    // As for cp, a slash at the end says that the file goes into that folder.
    const pathOf = (path: string): string =>
      absolute(path).replace(/\/$/, () => (from ? `/${posix.basename(expand(from.text))}` : ''));
    return {
      from,
      to: one(to, pathOf) ?? '',
      at: to.at,
      mode: one(mode, modeOf),
      user: named,
      group: one(group, account) ?? (named === user ? user : 'root'),
    };
  };
  const unitOf = (from: Value): Place => {
    const name = one(from, (path) =>
      /^\w[\w:.-]*\.(service|socket|timer|path)$/.test(posix.basename(path))
        ? posix.basename(path)
        : refuse(
            `${posix.basename(path)} is not the name of a unit that systemd can start`,
            `end it in .service, .socket, .timer or .path; any other unit is a <file> in ${UNITS}`,
          ),
    );
    return { from, to: `${UNITS}/${name}`, at: from.at, mode: 0o644, user: 'root', group: 'root', isService: true };
  };
  return {
    at,
    name: (written.name ? one(written.name, packageName) : literal({ text: family, at }, packageName)) ?? '',
    version: one(written.version ?? { text: '${version}', at }, packageVersion) ?? '',
    revision: one(written.revision, packageRevision) ?? '1',
    summary: literal(written.summary, oneLine),
    description: literal(written.description, paragraphs),
    maintainer: literal(written.maintainer, oneLine),
    homepage: one(written.homepage, oneLine),
    license: one(written.license, oneLine),
    user: user === 'root' ? undefined : user,
    prefix,
    commands: each(written.command, (text, at) => ({ text: absolute(posix.resolve(prefix, text)), at })),
    places: [...written.places.map(placeOf), ...written.service.map(unitOf)],
    depends: each(written.depends, (text) => relationOf(text, 'depends')),
    conflicts: each(written.conflicts, (text) => relationOf(text, 'conflicts')),
    replaces: each(written.replaces, (text) => relationOf(text, 'replaces')),
    include: each(written.include, inPrefix),
    exclude: each(written.exclude, inPrefix),
    afterInstall: written.afterInstall,
    beforeRemove: written.beforeRemove,
    run: literal(written.run, (text) => wordsOf(text, expand)),
  };
}
