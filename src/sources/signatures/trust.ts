// What is needed to tell whether a signature has to be checked again. The checking itself loads on first use.
import { readFileSync, statSync } from 'node:fs';
import type { Address, Location, Signing } from '../../config/model.js';
import { isFile } from '../../system/files.js';
import { digestOf, sha256 } from '../../system/hash.js';
import { needsNetwork } from '../source-type.js';
import type { Proof } from './proof.js';

/** A whole distribution's keyring fits. */
export const LARGEST_KEY_FILE = 64 << 20;

function contentOf(address: Address | undefined): string | undefined {
  if (!address || needsNetwork(address) || !isFile(address.url)) return undefined;
  // The check refuses such a file, so its content cannot matter.
  return statSync(address.url).size > LARGEST_KEY_FILE ? 'too large' : sha256(readFileSync(address.url));
}

/** Where the evidence is from, and what it is now if it is a local file. */
export function placesOf({ signature, checksums }: Signing): string {
  return digestOf([signature, checksums].map((address) => [address?.shown, contentOf(address)]));
}

export function trustOf(signing: Signing): string {
  return digestOf([placesOf(signing), signing.signers.map(contentOf)]);
}

/** Whether a copy has been checked as the config asks today. */
export function isTrusted({ signing, bundled }: Location, proof: Proof | undefined): boolean {
  if (bundled) return !signing || proof?.trust !== undefined;
  return signing ? proof?.trust === trustOf(signing) : !proof;
}
