/** What one signature shows. */
export interface Verdict {
  /** `expired`: the key has expired since it signed. `lapsed`: it had before, or the signature itself has. */
  readonly status: 'good' | 'expired' | 'lapsed' | 'revoked' | 'bad' | 'unknown-key' | 'uncheckable' | 'too-weak';
  /** The fingerprint of the primary key. For a key that is not known, only what the signature claims. */
  readonly key: string;
  readonly detail?: string;
}
