import { posix } from 'node:path';
import type { Rules } from '../compat/rules.js';
import type { Position } from '../events/error.js';
import { didYouMean } from '../events/wording.js';
import { expandHome, isInside } from '../system/paths.js';
import type { Sandbox, Source, Value } from './model.js';
import { contentOf, Section, type Findings } from './section.js';
import { expandValue, type Scope } from './values.js';

/** Where a sandboxed build sees its own folder, and what that holds beside its trees. */
export const BOX = '/build';
export const IN_BOX = {
  releases: '_release',
  project: '_project',
  prefix: '_prefix',
  lent: '_prefix-lent',
  home: '_home',
} as const;
/** Where it sees its script. */
export const RUN_FOLDER = '/run/buildcreator';
export const SANDBOX_HOME = '/home/builder';

/** A `<sandbox>` before its variables are filled in. */
export interface WrittenSandbox {
  readonly at?: Position;
  readonly image?: Value;
  /** It has an empty `<image/>`, or is a build's own and has no setting that could be its reason for being there. */
  readonly asksForHost?: boolean;
  readonly mounts: readonly Value[];
  readonly caches: readonly Value[];
  readonly network: boolean;
}

export const PLAIN_SANDBOX: WrittenSandbox = { mounts: [], caches: [], network: false };

/** False for `<sandbox>false</sandbox>`. Unlike other elements, an empty one counts. */
export function readSandbox(
  parent: Section<'builder' | 'build'>,
  findings: Findings,
): WrittenSandbox | false | undefined {
  const [element, second] = parent.elements('sandbox');
  if (!element) return undefined;
  if (second)
    findings.error(
      'duplicate',
      `<${parent.element.name}> has a second <sandbox>`,
      second.at,
      `keep this one or the one on line ${element.at.line}`,
    );
  const isBare = parent.element.name === 'build' && element.children.length === 0;
  if (element.hasText && element.children.length === 0) {
    const text = contentOf(element, findings).text.trim();
    if (!/^(true|false)$/i.test(text))
      findings.error(
        'bad-value',
        `<sandbox> is empty, false, or holds its settings, not ${text}`,
        element.at,
        'for example <sandbox><image>tools</image></sandbox>',
      );
    return /^false$/i.test(text) ? false : { ...PLAIN_SANDBOX, at: element.at, asksForHost: isBare };
  }
  const section = new Section(element, 'sandbox', findings);
  for (const { at } of section.elements('network').filter(({ hasText }) => !hasText))
    findings.warnings.push({
      code: 'bad-value',
      message: 'an empty <network> is ignored',
      at,
      hint: 'write <network>true</network>',
    });
  return {
    at: element.at,
    image: section.optional('image'),
    asksForHost: isBare || section.elements('image').some(({ hasText }) => !hasText),
    mounts: section.values('mount'),
    caches: section.values('cache'),
    network: section.flag('network') ?? false,
  };
}

/** The sandbox has these for itself. */
const TAKEN = [BOX, '/proc', '/dev', RUN_FOLDER];
/** A folder in the place of one of these would hide the tools. */
const SYSTEM = [
  '/usr',
  '/usr/bin',
  '/usr/lib',
  '/bin',
  '/sbin',
  '/lib',
  '/lib64',
  '/etc',
  '/tmp',
  '/home',
  SANDBOX_HOME,
];

function readPath(element: string, { text, at }: Value, scope: Scope, findings: Findings): Value | undefined {
  const expanded = findings.attempt(at, () => expandValue(text, scope));
  return expanded === undefined ? undefined : checkedPath(element, { text: expanded, at }, findings);
}

function checkedPath(element: string, { text, at }: Value, findings: Findings): Value | undefined {
  const home = (path: string): string =>
    element === 'mount' ? expandHome(path) : element === 'cache' ? path.replace(/^~(?=\/|$)/, SANDBOX_HOME) : path;
  const path = posix.normalize(home(text)).replace(/(?<=.)\/+$/, '');
  if (!path.startsWith('/'))
    return findings.error(
      'bad-value',
      `<${element}> must be an absolute path, and ${path} is not`,
      at,
      element === 'mount'
        ? 'a file of the project is declared with <dependency><file>'
        : `for example /${element === 'cache' ? 'cache/ccache' : 'opt/app'}`,
    );
  if (SYSTEM.includes(path) || TAKEN.some((taken) => isInside(taken, path) || isInside(path, taken)))
    return findings.error(
      'bad-value',
      `<${element}> cannot be ${path}, which the sandbox needs for itself`,
      at,
      'name a folder of its own, such as one in /opt',
    );
  return { text: path, at };
}

export function readPrefix(builder: Section<'builder'>, scope: Scope, findings: Findings): Value | undefined {
  const written = builder.optional('installPrefix');
  const prefix = written && readPath('installPrefix', written, scope, findings);
  if (!prefix || /^[\w./+@-]+$/.test(prefix.text)) return prefix;
  return findings.error(
    'bad-value',
    `the prefix ${prefix.text} holds a character that compiler flags cannot carry`,
    prefix.at,
    'use letters, digits and _ . + @ -',
  );
}

type Settings = Omit<Sandbox, 'declared' | 'withheld' | 'tools'>;

/** Stands for `$HOME` until it is known where in a path that is. */
const HOME = '\0';

/** `home` is the scripts' own. `partsInHome` says what they want there of a mount that is written under `~`. */
export function sandboxSettings(
  written: WrittenSandbox,
  {
    prefix,
    isBypassed,
    sources,
    rules,
  }: Pick<Sandbox, 'prefix' | 'isBypassed'> & { sources: readonly Source[]; rules: Rules },
  scope: Scope,
  home: string,
  partsInHome: (folder: string) => string[],
  findings: Findings,
): Settings {
  const marking: Scope = { ...scope, env: (name) => (name === 'HOME' && rules.sharesHome ? HOME : scope.env(name)) };
  const expanded = (values: readonly Value[], start: string): Value[] =>
    values.flatMap(({ text, at }) => {
      const path = findings.attempt(at, () => expandValue(text, marking))?.replace(/^\0(?=\/|$)/, () => start);
      return path === undefined ? [] : { text: path.replaceAll(HOME, () => scope.env('HOME') ?? ''), at };
    });
  const caches = expanded(written.caches, home).flatMap((value) => checkedPath('cache', value, findings) ?? []);
  const mounts = expanded(written.mounts, '~').flatMap((value): Sandbox['mounts'][number] | [] => {
    const mount = checkedPath('mount', value, findings);
    if (!mount || !rules.sharesHome || !value.text.startsWith('~/')) return mount ?? [];
    const inHome = posix.resolve(SANDBOX_HOME, `.${value.text.slice(1)}`);
    if (inHome === mount.text || inHome === SANDBOX_HOME || !isInside(SANDBOX_HOME, inHome)) return mount;
    const parts = partsInHome(inHome).map((path) => ({
      text: posix.join(mount.text, posix.relative(inHome, path)),
      path,
    }));
    const other = [...caches, prefix ?? []]
      .flat()
      .find(({ text }) => parts.some(({ path }) => isInside(path, text) || isInside(text, path)));
    if (!other) return { ...mount, inHome: parts };
    findings.warnings.push({
      code: 'tool-missing',
      message: `${value.text} is not in the script's home, where it would overlap ${other.text}`,
      at: value.at,
      hint: `scripts find it at ${mount.text}; give the ${other === prefix ? 'prefix' : '<cache>'} a folder of its own`,
    });
    return mount;
  });
  const writable = [...caches, ...(prefix ? [prefix] : [])];
  for (const value of [...mounts, ...caches]) {
    const other = writable.find(
      (each) => each !== value && (isInside(each.text, value.text) || isInside(value.text, each.text)),
    );
    if (other)
      findings.error(
        'bad-value',
        `${value.text} overlaps ${other.text}, which is ${other === prefix ? 'the prefix' : 'a <cache>'}`,
        value.at,
        'give each a folder of its own',
      );
  }
  const image = written.image && imageNamed(written.image, sources, scope, findings);
  return {
    at: written.at,
    image,
    mounts,
    caches,
    network: written.network,
    prefix,
    isBypassed,
  };
}

export function imageNamed(
  { text, at }: Value,
  sources: readonly Source[],
  scope: Scope,
  findings: Findings,
): Source | undefined {
  const name = findings.attempt(at, () => expandValue(text, scope));
  if (name === undefined) return undefined;
  const image = sources.find((source) => source.name === name);
  if (!image)
    return findings.error(
      'unknown-source',
      `there is no source named ${name}`,
      at,
      didYouMean(
        name,
        sources.map((source) => source.name),
      ) ?? '<image> names a <source> that holds a root file system',
    );
  if (image.patchSets.length > 0 || image.path)
    findings.error(
      'bad-value',
      `${name} is an image, so it can have no ${image.path ? '<path>' : 'patches'}`,
      at,
      'make the change in the image itself',
    );
  return image;
}
