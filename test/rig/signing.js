import { onTestFinished } from 'vitest';
import { serveHttp } from './http-server.js';

/**
 * Upstream's own keyring, in a folder beside the project, so that buildcreator cannot lean on it. `sh` runs there, in
 * the project's folder. `at` is a date such as 20200101, on which gpg pretends to be.
 */
export function upstreamKeys(project) {
  const GNUPGHOME = `${project.outside}/gnupg`;
  project.sh('mkdir -p -m 700 "$GNUPGHOME" keys', { GNUPGHOME });
  onTestFinished(() => project.exists('.') && project.sh('gpgconf --kill all || true', { GNUPGHOME }));
  const sh = (script, at) => {
    const time = at ? `--faked-system-time ${at}T000000!` : '';
    const gpg = `gpg() { command gpg -q --batch --yes --passphrase '' --ignore-time-conflict ${time} "$@"; }`;
    return project.sh(`${gpg}\n${script}`, { GNUPGHOME }).trim();
  };
  const publish = (name) => sh(`gpg --armor --export ${name}@ > keys/${name}.asc`);
  return {
    env: { GNUPGHOME },
    sh,
    publish,
    /** Writes keys/NAME.asc, and returns the fingerprint. */
    make(name, { at, expires = 'never', usage = 'sign' } = {}) {
      sh(`gpg --quick-generate-key ${name}@example.invalid ed25519 ${usage} ${expires}`, at);
      publish(name);
      return /^fpr:+(\w+):/m.exec(sh(`gpg --with-colons --fingerprint ${name}@`))[1];
    },
    /** An armoured, detached signature. */
    sign: (name, file, { at, options = '' } = {}) => `${sh(`gpg -a -b ${options} -u ${name}@ -o - ${file}`, at)}\n`,
    revocationOf: (fingerprint) => `${sh(`sed -n 's/^:-/-/; /^-----BEGIN/,$p' "$GNUPGHOME"/*.d/${fingerprint}.rev`)}\n`,
  };
}

/** Packs `lib-VERSION.tar.gz` beside the project, and returns its path. */
export function tarball(project, version, files = { 'a.txt': `${version}\n` }) {
  for (const [name, text] of Object.entries(files)) project.write({ [`../lib-${version}/${name}`]: text });
  project.sh(`cd ..; tar czf lib-${version}.tar.gz lib-${version}`);
  return `../lib-${version}.tar.gz`;
}

/** A server with lib-1.0.tar.gz and alice's signature of it, and a config that asks for that. */
export async function signedUpstream(project, key = {}) {
  const keys = upstreamKeys(project);
  const alice = keys.make('alice', key);
  const file = tarball(project, '1.0');
  const server = await serveHttp({
    '/lib-1.0.tar.gz': project.read(file, null),
    '/lib-1.0.tar.gz.asc': key.usage ? undefined : keys.sign('alice', file, { at: key.at }),
  });
  const url = `${server.url}/lib-1.0.tar.gz`;
  const configure = (source = {}, each = project) =>
    each.configure({
      sources: [{ name: 'lib', url, signature: `${url}.asc`, signer: 'keys/alice.asc', strip: 1, ...source }],
      builds: [{ name: 'app', sources: 'lib', release: 'echo app >> ran\ncp $lib/a.txt $release/' }],
    });
  configure();
  return { keys, alice, file, server, url, configure };
}
