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

/** Docker Hub's API, which is not at the host that its images are named by. */
const HUB_API = 'registry-1.docker.io';

export const isDockerHub = (host: string): boolean => /^((index|registry-1)\.)?docker\.io$/i.test(host);

/** By Docker's rule, a first part is a host if it is `localhost` or has a dot, a port or a capital. */
const namesNoRegistry = (name: string): boolean => /^(?!localhost\/)[a-z\d][a-z\d_-]*\/|^[a-z\d][^/]*$/.test(name);

/** It also reads a name of which a part is hidden. */
export function imageNameOf(url: string): ImageName {
  const [, host = '', path = '', tag, sha256] = PARTS.exec(namesNoRegistry(url) ? `docker.io/${url}` : url) ?? [];
  const repository = isDockerHub(host) && /^[^/]+$/.test(path) ? `library/${path}` : path;
  return { host, repository, tag: tag ?? (sha256 === undefined ? 'latest' : undefined), sha256 };
}

/** The address of an `oci` source. Its `url` has a scheme, the host that serves the API, and the whole repository. */
export function readImageAddress(written: string, shown: string): Address {
  const refuse = (message: string, hint: string): never => {
    throw new BuildError('bad-url', message, { hint });
  };
  const example =
    'write it as debian:12 or registry.example.org/team/tools:12, with http:// in front for a registry without TLS';
  const start = /^https?:\/\/(?:[^/]*@)?/i.exec(written)?.[0];
  const { host, repository, tag, sha256 } = imageNameOf(written);
  const version = /[:@][^/]*$/.exec(written)?.[0] ?? '';
  const url = isDockerHub(host)
    ? `${start ?? 'https://'}${HUB_API}/${repository}${version}`
    : `${start ? '' : 'https://'}${written}`;
  if (!start && host.includes('@') && repository !== '')
    refuse('a login in the name of an image needs a scheme before it', 'write https://user:$password@host/name');
  if (!start && (written.includes('://') || /^[./~]/.test(written)))
    refuse(`${shown} is not the name of an image`, `${example}; a folder or tarball has the type file`);
  if (!URL.canParse(url) || /[?#\\]/.test(url) || !repository.split('/').every((name) => FOLDER.test(name)))
    refuse(`${shown} is not the name of an image`, `${example}; the name after the host is in lower case`);
  if (tag !== undefined && !/^\w[\w.-]{0,127}$/.test(tag))
    refuse(`${shown} has no valid tag`, 'a tag is up to 128 letters, digits, _, . and -');
  if (sha256 !== undefined && !/@sha256:[\da-f]{64}$/.test(url))
    refuse(`${shown} has no valid digest`, 'write @sha256: and 64 hexadecimal digits in lower case');
  return { url, shown, written };
}
