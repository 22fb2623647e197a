import { BuildError } from '../events/error.js';
import type { Address } from './model.js';

/** The parts of `registry.example.org/team/tools:12@sha256:…`. */
export interface ImageName {
  /** With its port. */
  readonly host: string;
  readonly repository: string;
  /** `latest` if the name has neither a tag nor a digest. */
  readonly tag?: string;
  readonly sha256?: string;
}

const PARTS = /^(?:https?:\/\/(?:[^/]*@)?)?([^/]*)\/?([^:@]*)(?::([^@]*))?(?:@(?:sha256:)?(.*))?$/is;
const FOLDER = /^[a-z\d]+(?:(?:\.|__?|-+)[a-z\d]+)*$/;

/** It also reads a name of which a part is hidden. */
export function imageNameOf(url: string): ImageName {
  const [, host = '', repository = '', tag, sha256] = PARTS.exec(url) ?? [];
  return { host, repository, tag: tag ?? (sha256 === undefined ? 'latest' : undefined), sha256 };
}

/** The address of an `oci` source. Its `url` always has a scheme. */
export function readImageAddress(written: string, shown: string): Address {
  const refuse = (message: string, hint: string): never => {
    throw new BuildError('bad-url', message, { hint });
  };
  const example = 'write it as registry.example.org/team/tools:12, with http:// in front for a registry without TLS';
  const hasScheme = /^https?:\/\//i.test(written);
  const url = hasScheme ? written : `https://${written}`;
  const { host, repository, tag, sha256 } = imageNameOf(written);
  if (!hasScheme && host.includes('@') && repository !== '')
    refuse('a login in the name of an image needs a scheme before it', 'write https://user:$password@host/name');
  if (!hasScheme && written.includes('://')) refuse(`${shown} is not the name of an image`, example);
  // By Docker's rule, only a first part like this is a host.
  if (!hasScheme && (repository === '' || !/^localhost$|^[^.].*[.:]/.test(host)))
    refuse(`${shown} names no registry, and there is no default one`, example);
  if (!URL.canParse(url) || /[?#\\]/.test(url) || !repository.split('/').every((name) => FOLDER.test(name)))
    refuse(`${shown} is not the name of an image`, `${example}; the name after the host is in lower case`);
  if (tag !== undefined && !/^\w[\w.-]{0,127}$/.test(tag))
    refuse(`${shown} has no valid tag`, 'a tag is up to 128 letters, digits, _, . and -');
  if (sha256 !== undefined && !/@sha256:[\da-f]{64}$/.test(url))
    refuse(`${shown} has no valid digest`, 'write @sha256: and 64 hexadecimal digits in lower case');
  return { url, shown, written };
}
