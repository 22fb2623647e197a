import { homedir } from 'node:os';
import { join } from 'node:path';
import { purlText } from '../../config/purl.js';
import { messageOf } from '../../events/error.js';
import { hideInUrls, percentDecoded } from '../../events/secrets.js';
import { quietly } from '../../system/files.js';
import { isRecord, parseOrNothing, readIfThere } from '../../system/stored.js';
import {
  asFolderUrl,
  refuseSecondRegistry,
  unreadable,
  unsupported,
  type Ecosystem,
  type Library,
  type LockFile,
  type Row,
} from './ecosystem.js';
import { textIn } from './members.js';
import { fillNpmCache, tarballPathOf } from './npm-cache.js';

const PUBLIC_REGISTRY = 'https://registry.npmjs.org/';
const NAME = /^(@[\w~!'()*-][\w.~!'()*-]*\/)?[\w~!'()*-][\w.~!'()*-]*$/;
const VERSION = /^v?\d[\w.+-]*$/;
const AS_SOURCE = 'make it a <source>, and patch package.json and the lock file to take it by a file: path';

/** What npm takes from a registry's document when it installs. */
const MANIFEST_FIELDS =
  `dependencies optionalDependencies peerDependencies peerDependenciesMeta bundleDependencies bundledDependencies
  bin directories engines os cpu libc scripts license`.split(/\s+/);

type Entry = Record<string, unknown>;

export const npm: Ecosystem = {
  lockFiles: ['npm-shrinkwrap.json', 'package-lock.json'],
  locksWith: 'npm install --package-lock-only',

  read(lock) {
    const { entries, isOld } = entriesOf(lock);
    const [rows, bundled, uses]: [Row[], Library[], [string, string][]] = [[], [], []];
    for (const [key, entry] of entries) {
      // The project's own folders, and its links to them, are a part of its tree.
      if (!/(^|\/)node_modules\//.test(key) || entry.link === true) continue;
      const { resolved, integrity } = entry;
      if (typeof resolved === 'string' && resolved.startsWith('file:')) continue;
      const holder = holderOf(key, entries);
      if (!holder && typeof resolved === 'string' && /^(git|github:|gitlab:|bitbucket:|ssh:)/.test(resolved))
        unsupported(lock, `takes ${nameOf(key, entry)} from git, at ${hideInUrls(resolved)}`, AS_SOURCE);
      const library = libraryOf(lock, key, entry, holder === undefined ? resolved : undefined);
      const { name, version } = library;
      if (holder !== undefined) {
        const bundledIn = libraryOf(lock, holder, entries.get(holder)!).purl;
        bundled.push({ ...library, licenses: licensesIn(entry), bundledIn });
        continue;
      }
      const named = typeof resolved === 'string' ? registryIn(lock, resolved, name) : undefined;
      const scoped = named ? undefined : settingIn(lock.beside('.npmrc'), `${name.split('/')[0]}:registry`);
      if (scoped)
        unsupported(
          lock,
          `gives no address for ${name}, and .npmrc takes it from a second registry, ${hideInUrls(scoped)}`,
          'patch that line out of .npmrc, and name a <registry> that serves them all',
        );
      if (named) uses.push([hideInUrls(named), name]);
      rows.push({
        ...library,
        path: `${name}@${version}.tgz`,
        digests: digestsIn(lock, `${name} ${version}`, integrity),
        isAskedByName: isOld || !named || undefined,
        urlOn: ({ registry }) =>
          !registry && named && named !== PUBLIC_REGISTRY
            ? (resolved as string)
            : (registry ?? registryOfSettings(lock, name)) + tarballPathOf(library),
      });
    }
    refuseSecondRegistry(lock, uses);
    return { rows, bundled };
  },

  async declaredBy(job, { path, isAskedByName }, folder) {
    const stated = parseOrNothing(await textIn(job, join(folder, path), /^[^/]+\/package\.json$/));
    if (!isRecord(stated)) return {};
    const manifest = Object.fromEntries(MANIFEST_FIELDS.map((field) => [field, stated[field]]));
    return { licenses: licensesIn(stated), manifest: isAskedByName ? manifest : undefined };
  },

  layOut: (_job, files, folder) => fillNpmCache(files, folder),
};

function entriesOf(lock: LockFile): { entries: Map<string, Entry>; isOld: boolean } {
  let data: unknown;
  try {
    data = JSON.parse(lock.text);
  } catch (error) {
    unreadable(lock, messageOf(error).replace(/\s+/g, ' '));
  }
  if (!isRecord(data) || typeof data.lockfileVersion !== 'number') return unreadable(lock, 'it has no lockfileVersion');
  if (![1, 2, 3].includes(data.lockfileVersion))
    unsupported(
      lock,
      `is of version ${data.lockfileVersion}, and this buildcreator reads 1 to 3`,
      'write it with `npm install --package-lock-only --lockfile-version 3` and put that in a patch, or upgrade buildcreator',
    );
  const listed = (value: unknown, field: string): [string, Entry][] =>
    isRecord(value) && Object.values(value).every(isRecord)
      ? (Object.entries(value) as [string, Entry][])
      : unreadable(lock, `"${field}" is not a list of packages`);
  if (data.lockfileVersion > 1) return { entries: new Map(listed(data.packages, 'packages')), isOld: false };
  const flattened = (parent: Entry, above: string): [string, Entry][] =>
    listed(parent.dependencies ?? {}, 'dependencies').flatMap(([name, entry]) => {
      const key = `${above}node_modules/${name}`;
      const [, real = name, version = entry.version] = /^npm:(.+)@([^@]+)$/.exec(String(entry.version)) ?? [];
      // In this version, a package that is not from a registry has its address for a version.
      const resolved = String(version).includes(':') ? version : entry.resolved;
      const today = { name: real, version, resolved, integrity: entry.integrity, inBundle: entry.bundled };
      return [[key, today], ...flattened(entry, `${key}/`)];
    });
  return { entries: new Map(flattened(data, '')), isOld: true };
}

/** The package in whose archive this one comes. What the project itself bundles is fetched like any other. */
function holderOf(key: string, entries: ReadonlyMap<string, Entry>): string | undefined {
  if (entries.get(key)!.inBundle !== true) return undefined;
  const parent = key.slice(0, Math.max(0, key.lastIndexOf('/node_modules/')));
  const above = entries.get(parent);
  if (!above || !parent.includes('node_modules/')) return undefined;
  if (above.inBundle !== true) return parent;
  return holderOf(parent, entries) ?? (entries.get(key)!.integrity === undefined ? parent : undefined);
}

const nameOf = (key: string, { name }: Entry): string =>
  typeof name === 'string' ? name : key.replace(/^.*node_modules\//, '');

function libraryOf(lock: LockFile, key: string, entry: Entry, resolved?: unknown): Library {
  const [name, { version }] = [nameOf(key, entry), entry];
  if (typeof resolved === 'string') registryIn(lock, resolved, name);
  if (!NAME.test(name) || typeof version !== 'string' || !VERSION.test(version))
    return unreadable(lock, `${key} has no sound name and version`);
  return { type: 'npm', name, version, purl: purlText({ type: 'npm', path: name.split('/'), version }) };
}

function registryIn(lock: LockFile, resolved: string, name: string): string {
  const url = resolved.replace(/%(2f|40)/gi, percentDecoded);
  const end = url.lastIndexOf(`/${name}/-/`);
  if (end < 0 || !/^https?:\/\//.test(url))
    unsupported(lock, `takes ${name} from ${hideInUrls(resolved)}, which is no registry`, AS_SOURCE);
  return url.slice(0, end + 1).replace(/^https?:\/\/registry\.(npmjs\.org|yarnpkg\.com)\/$/, PUBLIC_REGISTRY);
}

function digestsIn(lock: LockFile, library: string, integrity: unknown): string[] {
  const found = typeof integrity === 'string' ? [...integrity.matchAll(/\b(sha(?:1|256|384|512))-([\w+/]+=*)/g)] : [];
  if (found.length === 0)
    unsupported(
      lock,
      `has no integrity for ${library}, so nothing would check it`,
      'have npm write the lock file anew, with neither it nor node_modules in place, and put the change in a patch',
    );
  return found.map(([, algorithm, digest]) => `${algorithm}:${Buffer.from(digest!, 'base64').toString('hex')}`);
}

/** Old packages have an object, or a list of them. */
function licensesIn({ license, licenses }: Entry): string[] | undefined {
  const names = [license ?? licenses ?? []].flat().map((each: unknown) => (isRecord(each) ? each.type : each));
  const stated = names.filter((name): name is string => typeof name === 'string' && name.trim() !== '');
  return stated.length > 0 ? stated : undefined;
}

function settingIn(npmrc: string | undefined, key: string): string | undefined {
  const lines = [...(npmrc ?? '').matchAll(/^[ \t]*([^\s=;#]+)[ \t]*=[ \t]*["']?([^\s"']+)/gm)];
  return lines.findLast(([, name]) => name === key)?.[2];
}

const userFiles = new WeakMap<LockFile, (string | undefined)[]>();

/** In npm's own order. Only the user's file may read the environment, or upstream's could send it anywhere. */
function registryOfSettings(lock: LockFile, name: string): string {
  const { env } = process;
  const ofEnv = (key: string): string | undefined => env[`npm_config_${key}`] || env[`NPM_CONFIG_${key.toUpperCase()}`];
  if (!userFiles.has(lock)) {
    const own = quietly(() => readIfThere(ofEnv('userconfig') || join(homedir(), '.npmrc')));
    userFiles.set(lock, [lock.beside('.npmrc'), own?.replace(/\$\{(\w+)\}/g, (_, each: string) => env[each] ?? '')]);
  }
  const inFiles = (key: string): string | undefined =>
    userFiles.get(lock)!.flatMap((text) => settingIn(text, key) ?? [])[0];
  const scoped = name.startsWith('@') ? inFiles(`${name.split('/')[0]}:registry`) : undefined;
  return asFolderUrl(scoped ?? (ofEnv('registry') || inFiles('registry')) ?? PUBLIC_REGISTRY);
}
