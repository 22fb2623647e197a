import { posix } from 'node:path';
import { didYouMean } from '../events/wording.js';
import { isPlainRelative } from '../system/paths.js';
import type { Position } from '../events/error.js';
import type { Address, Build, Location, Source, Value } from './model.js';
import type { Findings } from './section.js';
import type { Reading } from './settings.js';

export const PREFETCH_TYPES = ['npm', 'cargo', 'go', 'maven', 'python'] as const;
export type PrefetchType = (typeof PREFETCH_TYPES)[number];

/** That a source's package manager brings in libraries. */
export interface Prefetch {
  readonly type: PrefetchType;
  readonly at: Position;
  /** From the folder that scripts get as the source. */
  readonly lockFile?: string;
  /** A way to the files, and no input. */
  readonly registry?: Address;
}

const PATCH_IN = 'add it with a patch';

/** Package managers whose lock files are not read, and what to do instead. */
export const WAYS_ROUND = {
  yarn: `make a package-lock.json with \`npm install --package-lock-only\`, which keeps the versions of yarn.lock, ${PATCH_IN}, and build with npm`,
  pnpm: `make a package-lock.json with \`npm install --package-lock-only\`, ${PATCH_IN}, and build with npm`,
  bun: `make a package-lock.json with \`npm install --package-lock-only\`, ${PATCH_IN}, and build with npm`,
  Gradle:
    'pack the libraries as a Maven repository, make that a <source>, and name it in an init script; or give the build <network>',
  uv: `make a pylock.toml with \`uv export -o pylock.toml\`, ${PATCH_IN}, and install with pip`,
  Poetry: `make a pylock.toml with \`poetry export -f pylock.toml\`, ${PATCH_IN}, and install with pip`,
  Pipenv: `make a pylock.toml with \`pip lock\`, ${PATCH_IN}, and install with pip`,
} as const;

const OTHER_NAMES: Readonly<Record<string, PrefetchType>> = {
  node: 'npm',
  rust: 'cargo',
  golang: 'go',
  mvn: 'maven',
  java: 'maven',
  pip: 'python',
  pypi: 'python',
};

export function readPrefetches({ section, expand, addressOf, findings, rules }: Reading): readonly Prefetch[] {
  if (!rules.readsPrefetch) return [];
  const taken = new Map<string, Position>();
  return section.sections('prefetch', 'prefetch').flatMap((each): Prefetch[] => {
    const type = readType(each.required('type'), findings);
    const lockFile = readLockFile(expand(each.optional('lockFile')), type, findings);
    const written = each.optional('registry');
    // Cargo's own settings spell a sparse index so.
    const registry =
      expand(written) && findings.attempt(written!.at, () => addressOf(written!.text.replace(/^sparse\+/, '')));
    if (registry && /^ftp:/i.test(registry.url))
      findings.error('bad-url', '<registry> is an http or https URL, or a folder', written!.at);
    if (!type) return [];
    const [key, { at }] = [`${type} ${lockFile}`, each];
    if (taken.has(key))
      findings.error(
        'duplicate',
        `this <prefetch> says the same as the one on line ${taken.get(key)!.line}`,
        at,
        type === 'maven' ? 'keep one, whose <registry> has all the files' : 'give it another <lockFile>, or remove it',
      );
    taken.set(key, at);
    return [{ type, at, lockFile, registry }];
  });
}

function readType(value: Value | undefined, findings: Findings): PrefetchType | undefined {
  if (!value) return undefined;
  const name = value.text.toLowerCase();
  const type = PREFETCH_TYPES.find((each) => each === name);
  if (type) return type;
  const [other, way] = Object.entries(WAYS_ROUND).find(([each]) => each.toLowerCase() === name) ?? [];
  if (other) return findings.error('unknown-type', `<prefetch> does not read the files of ${other}`, value.at, way);
  const guess = Object.hasOwn(OTHER_NAMES, name)
    ? `did you mean ${OTHER_NAMES[name]}?`
    : didYouMean(name, PREFETCH_TYPES);
  return findings.error(
    'unknown-type',
    `there is no <prefetch> of the type ${value.text}`,
    value.at,
    `${guess ?? ''} The types are ${PREFETCH_TYPES.join(', ')}`.trim(),
  );
}

function readLockFile(
  value: Value | undefined,
  type: PrefetchType | undefined,
  findings: Findings,
): string | undefined {
  if (!value) return undefined;
  if (type === 'maven')
    return findings.error('bad-value', 'Maven has no lock file', value.at, 'remove it, and run `buildcreator lock`');
  const path = posix.normalize(value.text);
  return isPlainRelative(path)
    ? path
    : findings.error(
        'bad-value',
        `<lockFile> ${value.text} is not a path inside the source`,
        value.at,
        'for example web/package-lock.json; a patch can add a lock file of your own',
      );
}

export const hasMaven = ({ prefetches }: Source): boolean => prefetches.some(({ type }) => type === 'maven');

export const prefetchTypesOf = ({ sources }: Pick<Build, 'sources'>): PrefetchType[] =>
  PREFETCH_TYPES.filter((type) => sources.some(({ prefetches }) => prefetches.some((each) => each.type === type)));

/** With the caller's network and settings, nothing would hold a tool to the libraries that the records list. */
export function checkPrefetches({ family, sandbox, sources }: Build, findings: Findings): void {
  const errors = sources.flatMap(({ name, prefetches: [first] }) =>
    first && !sandbox
      ? {
          code: 'bad-value',
          message: `<prefetch> is for sandboxed builds, and ${family} uses ${name} without a sandbox`,
          at: first.at,
          hint: 'add <sandbox/> to the config, or to that build',
        }
      : [],
  );
  findings.merge({ errors, warnings: [] });
}

export const registriesOf = (location: Pick<Location, 'kind'>): Address[] =>
  location.kind === 'source' ? (location as Source).prefetches.flatMap(({ registry }) => registry ?? []) : [];

export const hasLibraries = ({ prefetches }: Source): boolean => prefetches.length > 0;
