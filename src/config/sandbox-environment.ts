import type { Environment } from '../system/process.js';
import { SANDBOX_HOME } from './sandbox.js';
import { toolPrefixOf } from './tools.js';

/** 2000-01-01. A zip cannot hold a date before 1980, and tar warns of 1970. */
export const FIXED_DATE = 946_684_800;
export const SANDBOX_USER = 'builder';

export const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

const FIXED = {
  PATH: SYSTEM_PATH,
  HOME: SANDBOX_HOME,
  USER: SANDBOX_USER,
  LOGNAME: SANDBOX_USER,
  LANG: 'C.UTF-8',
  TZ: 'UTC',
};

/** Bash sets these itself. */
export const FROM_BASH = ['SHELL', 'SHLVL', 'TERM', 'HOSTNAME', 'HOSTTYPE', 'OSTYPE', 'MACHTYPE', 'MAKEFLAGS'];

/** Each names the certificates that some tools trust. */
export const CERTIFICATE_SETTINGS =
  'SSL_CERT_FILE SSL_CERT_DIR CURL_CA_BUNDLE REQUESTS_CA_BUNDLE PIP_CERT NODE_EXTRA_CA_CERTS GIT_SSL_CAINFO CARGO_HTTP_CAINFO'.split(
    ' ',
  );

/** What a build with `<network>` gets of the caller's environment without asking. */
export const NETWORK_SETTINGS = [
  ...['http', 'https', 'ftp', 'all', 'no'].flatMap((kind) => [`${kind}_proxy`, `${kind.toUpperCase()}_PROXY`]),
  ...CERTIFICATE_SETTINGS,
];

/** The variables that lead to the prefix, with what separates two of their entries. */
export const PREFIX_JOINERS = {
  PATH: ':',
  PKG_CONFIG_PATH: ':',
  CMAKE_PREFIX_PATH: ':',
  CPPFLAGS: ' ',
  LDFLAGS: ' ',
} as const;

const MULTIARCH: Readonly<Record<string, string>> = {
  x64: 'x86_64-linux-gnu',
  ia32: 'i386-linux-gnu',
  arm64: 'aarch64-linux-gnu',
  arm: 'arm-linux-gnueabihf',
  ppc64: 'powerpc64le-linux-gnu',
};

/** With only its prefix option, CMake installs to lib64 on Red Hat, and Meson to the processor's folder on Debian. */
function prefixValues(prefix: string): Record<keyof typeof PREFIX_JOINERS, string[]> {
  const libs = ['lib', 'lib64', `lib/${MULTIARCH[process.arch] ?? `${process.arch}-linux-gnu`}`].map(
    (name) => `${prefix}/${name}`,
  );
  return {
    PATH: [`${prefix}/bin`, `${prefix}/sbin`],
    PKG_CONFIG_PATH: [...libs, `${prefix}/share`].map((folder) => `${folder}/pkgconfig`),
    CMAKE_PREFIX_PATH: [prefix],
    CPPFLAGS: [`-I${prefix}/include`],
    // A cross linker looks for the libraries of a library in -rpath-link alone.
    LDFLAGS: [
      ...libs.map((folder) => `-L${folder}`),
      `-Wl,-rpath,${libs.join(':')}`,
      `-Wl,-rpath-link,${libs.join(':')}`,
    ],
  };
}

/** Whether the sandbox or the prefix decides a variable, so that a value does not take it from the caller. */
export const isSandboxOwn = (name: string, hasPrefix: boolean): boolean =>
  Object.hasOwn(FIXED, name) ||
  ['SOURCE_DATE_EPOCH', 'TMPDIR', ...FROM_BASH].includes(name) ||
  (hasPrefix && Object.hasOwn(PREFIX_JOINERS, name));

/** What a sandboxed build gets of the caller's environment. */
export function declaredEnvironment(names: readonly string[], caller: Environment): Environment {
  const declared = names.flatMap((name) => (caller[name] === undefined ? [] : [[name, caller[name]] as const]));
  return { ...Object.fromEntries(declared), SOURCE_DATE_EPOCH: caller.SOURCE_DATE_EPOCH || String(FIXED_DATE) };
}

/** The environment that a sandboxed script starts with. `under` yields to all else, but its PATH replaces the sandbox's own. */
export function sandboxEnvironment(
  declared: Environment,
  prefix: string | undefined,
  under: Environment = {},
  tools: readonly string[] = [],
): Environment {
  const env: Record<string, string | undefined> = { ...under, ...FIXED, PATH: under.PATH ?? FIXED.PATH, ...declared };
  for (const [name, entries] of Object.entries(prefix ? prefixValues(prefix) : {}))
    env[name] = [...entries, env[name] || []].flat().join(PREFIX_JOINERS[name as keyof typeof PREFIX_JOINERS]);
  env.PATH = [...tools.map((name) => `${toolPrefixOf(name)}/bin`), env.PATH].join(':');
  return env;
}
