import type { Address, Location } from '../config/model.js';
import type { Job } from '../events/job.js';
import type { Proof } from './signatures/proof.js';

/** Exactly what was retrieved. It is stored in the workspace, the lock file and the manifest. */
export type Pin =
  | {
      readonly kind: 'svn';
      readonly revision: number;
      readonly externals?: Readonly<Record<string, number>>;
      /** Of the repository, since a revision number means nothing in another. Older lock files have none. */
      readonly uuid?: string;
    }
  | { readonly kind: 'git'; readonly commit: string }
  | { readonly kind: 'file'; readonly name: string; readonly sha256: string }
  | { readonly kind: 'listing'; readonly files: Readonly<Record<string, string>> }
  | { readonly kind: 'oci'; readonly sha256: string }
  | { readonly kind: 'folder'; readonly sha256: string };

export interface Network {
  readonly job: Job;
  /** How long a server may stay silent. */
  readonly timeoutMs: number;
  /** A person is there to type a password. */
  readonly terminal: boolean;
  /** A repository on this machine may still have submodules or externals elsewhere. */
  readonly offline?: boolean;
}

export interface Request {
  readonly location: Location;
  /** The `<url>` or one of the mirrors. */
  readonly address: Address;
  /** Fetch exactly this, whatever upstream has now. */
  readonly pin?: Pin;
  /** Never copied, so that a source of `.` does not take in the workspace. */
  readonly workspace: string;
  /** The most bytes that a download may have. */
  readonly most?: number;
}

export interface Fetched {
  readonly pin: Pin;
  /** The fingerprints of the `<signer>` keys that have signed it. */
  readonly signedBy?: readonly string[];
  readonly proof?: Proof;
  /** `update` could bring something else. */
  readonly floats: boolean;
  /** What version control would tell a script beyond the files, such as `git describe`. */
  readonly history?: string;
  /** What an image was made for, such as `linux/amd64`. */
  readonly platform?: string;
}

export interface SourceType {
  /** Fills an empty folder. The caller moves it into place, so a broken fetch leaves nothing. */
  fetch(request: Request, into: string, network: Network): Promise<Fetched>;
}

export const needsNetwork = ({ url }: Pick<Address, 'url'>): boolean => !/^(\/|file:\/\/)/i.test(url);

export const OFFLINE_HINT = 'run `buildcreator retrieve` without --offline';
