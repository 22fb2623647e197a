import { onTestFinished } from 'vitest';

/** Makes a key without a passphrase in the project's own keyring, and returns its fingerprint. */
export function makeKey(project, name) {
  onTestFinished(() => project.exists('.') && project.sh('gpgconf --kill all || true'));
  const address = `${name}@example.invalid`;
  project.sh('gpg -q --batch --passphrase "" --quick-generate-key "$address" ed25519 sign never 2>/dev/null', {
    address,
  });
  return /^fpr:+(\w+):/m.exec(project.sh('gpg --with-colons --fingerprint "$address" 2>/dev/null', { address }))[1];
}
