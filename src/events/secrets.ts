import type { Listener, RunEvent } from './event.js';

export const HIDDEN = '***';

/** A shorter secret is not replaced in free text, which it would garble. It is still kept out of URLs and records. */
const SHORTEST = 4;

export function isSecretName(name: string): boolean {
  const words = name.replace(/([a-z\d])([A-Z])/g, '$1_$2').toLowerCase();
  return /token|secret|passw(or)?d|passphrase|credential|(^|[^a-z]|api|access|private|ssh|gpg|sign|signing|license)keys?($|[^a-z])|(^|[^a-z])pass($|[^a-z])/.test(
    words,
  );
}

/** What `secret="true"` or `"false"` says of a name. It holds for a variable and an `<env>` alike, in the whole config. */
export type SecretMarks = ReadonlyMap<string, boolean>;

export const isCredential = (name: string, marks: SecretMarks | undefined): boolean =>
  marks?.get(name) ?? isSecretName(name);

/** docs/reference/config.md has the same list. */
const PUBLIC_NAMES = new Set(
  `CC CXX CPP FC AR AS LD NM RANLIB STRIP CFLAGS CXXFLAGS CPPFLAGS FFLAGS ASFLAGS LDFLAGS LDLIBS LIBS MAKEFLAGS RUSTFLAGS
  ARCH CROSS_COMPILE GOOS GOARCH PATH LD_LIBRARY_PATH PKG_CONFIG_PATH CMAKE_PREFIX_PATH JAVA_HOME HOME PWD TMPDIR USER
  LOGNAME LANG LC_ALL TZ SOURCE_DATE_EPOCH`.split(/\s+/),
);

/** Whether the records may hold what a variable of this name has from the caller's environment. */
export const isPublicName = (name: string, marks: SecretMarks | undefined): boolean =>
  !isCredential(name, marks) && (marks?.has(name) === true || PUBLIC_NAMES.has(name) || /version$/i.test(name));

const USER_INFO = /\b([a-z][a-z\d+]{1,15}:\/\/)([^\s/<>"]{1,4096})@/gi;
/** A password with a slash in it makes the URL invalid, and the error quotes that URL. Digits there are a port. */
const BROKEN_USER_INFO =
  /\b([a-z][a-z\d+]{1,15}:\/\/)[^\s/<>"@:[]{1,256}:(?!(?:\d+|\$[\w{}.-]+)\/)[^\s/<>"@]{0,4096}\/[^\s<>"]{0,4096}@/gi;
const QUERY_VALUE = /([?&;])([\w.-]{1,64})=([^\s&#<>"']+)/g;

const isSecretParameter = (name: string): boolean => isSecretName(name) || /(^|-)sig(nature)?$/i.test(name);

/** The part of a login that may be shown: only an ssh user name, since in other schemes the name is often a token. */
const loginOf = (scheme: string, userInfo: string): string => (/ssh/i.test(scheme) ? `${userInfo.split(':')[0]}@` : '');

export function withoutUserInfo(text: string): string {
  return text.replace(USER_INFO, (_, scheme: string, userInfo: string) => scheme + loginOf(scheme, userInfo));
}

/** Takes the credentials out of every URL in a text. */
export function hideInUrls(text: string): string {
  return withoutUserInfo(text.replace(BROKEN_USER_INFO, '$1')).replace(
    QUERY_VALUE,
    (whole, mark: string, name: string) => (isSecretParameter(name) ? `${mark}${name}=${HIDDEN}` : whole),
  );
}

export function secretsInUrl(url: string): string[] {
  const found: string[] = [];
  for (const [, scheme = '', userInfo = ''] of url.matchAll(USER_INFO)) {
    if (userInfo.includes(':')) found.push(userInfo.slice(userInfo.indexOf(':') + 1));
    // A long user name is taken for a token. A short one is a real name, and hiding it would garble paths.
    else if (!/ssh/i.test(scheme) && userInfo.length >= 16) found.push(userInfo);
  }
  for (const [, , name = '', value = ''] of url.matchAll(QUERY_VALUE)) if (isSecretParameter(name)) found.push(value);
  return found.flatMap((secret) => [secret, percentDecoded(secret)]);
}

/** The passwords among options, as in `-Dhttps.proxyPassword=…`, and in a login without a scheme, as a proxy's may be. */
export function secretsInOptions(text: string): string[] {
  const found = text.matchAll(/(?:passw(?:or)?d|token|secret)=["']?([^\s"'&]{8,})|^[^\s:/@]+:([^\s/@]{8,})@/gi);
  return [...found].map(([, option, login]) => (option ?? login)!);
}

export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The secrets that are long enough to hide, longest first, so that one inside another leaves no remainder. */
export function hideable(secrets: Iterable<string>): string[] {
  return [...new Set(secrets)].filter((secret) => secret.length >= SHORTEST).sort((a, b) => b.length - a.length);
}

const origins = new WeakMap<readonly string[], Map<string, string>>();

/** Where a secret of a list was first met, as in `the variable API_KEY`. */
export const originOfSecret = (secrets: readonly string[], secret: string): string =>
  origins.get(secrets)?.get(secret) ?? 'a credential of this config';

/** Adds to a list of secrets, in place, since everything that prints holds that list. */
export function learnSecrets(secrets: string[], found: readonly string[], origin?: string): void {
  if (found.length === 0) return;
  // `set -x` quotes a value, a URL encodes it, and a key of several lines may be printed in part.
  const forms = found.flatMap((secret) =>
    [
      secret,
      secret.replaceAll("'", "'\\''"),
      encodeURIComponent(Buffer.from(secret).toString()),
      ...secret.split('\n').filter((line) => line.length >= 16 && !line.startsWith('-----')),
    ].filter(() => secret.length >= SHORTEST),
  );
  const known = origins.get(secrets) ?? origins.set(secrets, new Map()).get(secrets)!;
  for (const form of forms) if (origin && !known.has(form)) known.set(form, origin);
  secrets.splice(0, secrets.length, ...hideable([...secrets, ...forms]));
}

export function hide(text: string, secrets: readonly string[]): string {
  return secrets.reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), text);
}

const PROSE = new Set(['message', 'hint', 'detail', 'text', 'note']);

/** Copies JSON data, hiding credentials in the fields that hold free text. */
export function hideInProse<T>(data: T, secrets: readonly string[]): T {
  return JSON.parse(JSON.stringify(data), (key, value: unknown) =>
    typeof value === 'string' && PROSE.has(key) ? hide(hideInUrls(value), secrets) : value,
  ) as T;
}

/** Hides secrets in events. Script output goes through `streamHider` instead, since a secret may span two chunks. */
export function discreet(listener: Listener, secrets: readonly string[]): Listener {
  return (event: RunEvent) =>
    listener(event.type === 'output' || event.type === 'progress' ? event : hideInProse(event, secrets));
}

/** Hides secrets in a stream of bytes. At the end, call it without a chunk to get the bytes that it held back. */
export function streamHider(secrets: readonly string[]): (chunk?: Buffer) => Buffer {
  let needles: string[] = [];
  let held = '';
  return (chunk) => {
    // The list may grow while a script runs.
    if (needles.length !== secrets.length) needles = secrets.map((secret) => Buffer.from(secret).toString('latin1'));
    if (needles.length === 0) return chunk ?? Buffer.alloc(0);
    const text = hide(held + (chunk?.toString('latin1') ?? ''), needles);
    let keep = chunk ? Math.min(text.length, Math.max(...needles.map((needle) => needle.length)) - 1) : 0;
    while (keep > 0 && !needles.some((needle) => needle.startsWith(text.slice(-keep)))) keep--;
    held = text.slice(text.length - keep);
    return Buffer.from(text.slice(0, text.length - keep), 'latin1');
  };
}
