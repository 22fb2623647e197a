// The tools of a sandbox that has no image: which of the host's files it shows, and what identifies them.
import { readFileSync } from 'node:fs';
import { isFile, lookAt, quietly } from '../../system/files.js';
import { digestOf, sha256 } from '../../system/hash.js';
import { isInside, resolveLinks } from '../../system/paths.js';
import { entryAt, linkAt, linkTarget, namesIn, type Entry } from '../../system/tree.js';
import type { Root } from './root.js';

/** No package owns what is there. */
export const HIDDEN_FOLDER = '/usr/local';

const DPKG_STATUS = '/var/lib/dpkg/status';
const TOP = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/libx32'];
/** What tools in /usr link to or read, and an administrator may edit. Its content is part of their identity. */
const SETTINGS =
  /^(alternatives|java(-.*)?|maven|ant\.conf|gradle|perl|python\d[\d.]*|fonts|groff|xml|sgml|texmf|R|ld\.so\.conf(\.d)?)$/;
/** What follows from the packages, or only decides whom to trust on the network. */
const FACTS =
  `ld.so.cache ld-musl-x86_64.path os-release debian_version protocols services mime.types terminfo dpkg/origins
  ssl/certs ssl/cert.pem ssl/openssl.cnf pki/tls/certs pki/tls/cert.pem pki/tls/openssl.cnf pki/ca-trust/extracted
  pki/java ca-certificates/extracted crypto-policies`.split(/\s+/);

const settings = (): string[] => namesIn('/etc').flatMap((name) => (SETTINGS.test(name) ? `/etc/${name}` : []));

/** Tools link to these, but they describe this machine or hold its secrets. */
const MACHINES_OWN =
  /^\/etc(\/(localtime|environment|passwd|group|hosts|hostname|resolv\.conf|machine-id|mtab|ssl|pki|pki\/tls|(ssl|pki\/tls)\/private))?$/;

const listed = (): string[] => [...settings(), ...FACTS.map((name) => `/etc/${name}`)];

export function hostRoot(followsLinks = true): Root {
  const inEtc = [...listed(), ...(followsLinks ? hostLinks() : [])];
  const isOutermost = (path: string): boolean => !inEtc.some((top) => path.startsWith(`${top}/`));
  return { folder: '/', visible: [...TOP, ...inEtc.filter(isOutermost)] };
}

export const isShownBy = ({ visible }: Root, path: string): boolean =>
  !isInside(HIDDEN_FOLDER, path) && visible.some((top) => isInside(top, path));

export interface HostTools {
  readonly digest: string;
  /** `name:architecture version` for each installed package. Absent without dpkg, where the digest is of the files' sizes and times. */
  readonly packages?: readonly string[];
  /** A line for each further file in /etc that they link to. */
  readonly linked: readonly string[];
}

export function hostTools(): HostTools {
  const packages = installedPackages();
  // A program that uses us as a library may make several runs.
  [files, links] = [undefined, packages && []];
  const [edited, linked] = [settings(), hostLinks()].map((paths) =>
    paths.flatMap((path) => describe(path, ({ file }) => sha256(readFileSync(file)))),
  );
  return { digest: digestOf([packages ?? toolFiles(), edited]), packages, linked: linked! };
}

export const digestOfTools = ({ digest, linked }: HostTools, followsLinks: boolean): string =>
  followsLinks && linked.length > 0 ? digestOf([digest, linked]) : digest;

let files: string[] | undefined;
let links: string[] | undefined;

const toolFiles = (): string[] =>
  (files ??= TOP.flatMap((top) => describe(top, ({ stats }) => `${stats.mode} ${stats.size} ${stats.mtimeMs}`)));

/** The lists above are Debian's, which spares its runs a walk of /usr. On other systems the tools' own links say what they need. */
const hostLinks = (): string[] => (links ??= installedPackages() ? [] : linkedInEtc());

function linkedInEtc(): string[] {
  const [known, found] = [listed(), [] as string[]];
  const linksIn = (lines: readonly string[]): string[] => lines.flatMap((line) => /^(.*?) -> /.exec(line)?.[1] ?? []);
  const linksUnder = (path: string): string[] => linksIn(describe(path, () => ''));
  const pending = [
    ...linksIn(toolFiles().filter((line) => / -> .*\betc\//.test(line))),
    ...settings().flatMap(linksUnder),
  ];
  for (const link of pending) {
    const passed: string[] = [];
    const end = resolveLinks(link, (path) => {
      const target = linkAt(path);
      if (target !== undefined) passed.push(path);
      return target;
    });
    const steps = [...passed, end].filter((path) => isInside('/etc', path));
    const isOpen = (path: string): boolean => ((quietly(() => lookAt(path))?.mode ?? 0) & 0o004) !== 0;
    if (steps.some((path) => MACHINES_OWN.test(path) || !isOpen(path))) continue;
    for (const path of steps) {
      if ([...known, ...found].some((top) => isInside(top, path))) continue;
      found.push(path);
      pending.push(...linksUnder(path));
    }
  }
  return found;
}

function installedPackages(): string[] | undefined {
  const status = isFile(DPKG_STATUS) ? readFileSync(DPKG_STATUS, 'latin1') : '';
  const packages: string[] = [];
  for (let start = status.indexOf('Package: '); start >= 0;) {
    const field = (name: string): string => {
      const at = status.indexOf(name, start) + name.length;
      return status.slice(at, status.indexOf('\n', at));
    };
    if (!/(config-files|not-installed)$/.test(field('\nStatus: ')))
      packages.push(`${field('Package: ')}:${field('\nArchitecture: ')} ${field('\nVersion: ')}`);
    start = status.indexOf('\n\nPackage: ', start + 1);
  }
  // dpkg can be installed on a system that it does not manage.
  return packages.some((line) => line.startsWith('bash:')) ? packages : undefined;
}

/** A line for each link and file at or under a path. What we cannot read, a script cannot either. */
function describe(top: string, contentOf: (entry: Entry) => string): string[] {
  try {
    const entry = entryAt(top, top);
    if (entry.kind === 'link') return [`${top} -> ${linkTarget(entry)}`];
    if (top === HIDDEN_FOLDER) return [];
    if (entry.kind === 'folder') return namesIn(top).flatMap((name) => describe(`${top}/${name}`, contentOf));
    return entry.kind === 'file' ? [`${top} ${contentOf(entry)}`] : [];
  } catch {
    return [];
  }
}
