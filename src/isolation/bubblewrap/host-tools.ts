// The tools of a sandbox that has no image: which of the host's files it shows, and what identifies them.
import { readFileSync } from 'node:fs';
import { isFile, isFolder, lookAt } from '../../system/files.js';
import { digestOf, sha256 } from '../../system/hash.js';
import { entryAt, linkAt, namesIn, type Entry } from '../../system/tree.js';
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

export function hostRoot(): Root {
  return { folder: '/', visible: [...TOP, ...settings(), ...FACTS.map((name) => `/etc/${name}`)] };
}

export interface HostTools {
  readonly digest: string;
  /** `name:architecture version` for each installed package. Absent without dpkg, where the digest is of the files' sizes and times. */
  readonly packages?: readonly string[];
}

export function hostTools(): HostTools {
  const packages = installedPackages();
  const tools =
    packages ?? TOP.flatMap((top) => describe(top, ({ stats }) => `${stats.mode} ${stats.size} ${stats.mtimeMs}`));
  const edited = settings().flatMap((path) => describe(path, ({ file }) => sha256(readFileSync(file))));
  return { digest: digestOf([tools, edited]), packages };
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
  const target = linkAt(top);
  if (target !== undefined) return [`${top} -> ${target}`];
  try {
    if (top === HIDDEN_FOLDER || !lookAt(top)) return [];
    if (isFolder(top)) return namesIn(top).flatMap((name) => describe(`${top}/${name}`, contentOf));
    const entry = entryAt(top, top);
    return entry.kind === 'file' ? [`${top} ${contentOf(entry)}`] : [];
  } catch {
    return [];
  }
}
