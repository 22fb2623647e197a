import { resolve } from 'node:path';
import { readImageAddress } from '../../config/image-name.js';
import { BuildError, messageOf } from '../../events/error.js';
import { hideInUrls } from '../../events/secrets.js';
import { splitLogin } from '../../sources/download/credentials.js';
import { expandHome } from '../../system/paths.js';

export interface Destination {
  readonly kind: 'folder' | 'web' | 'registry';
  /** An absolute path, or a URL that may hold a login. */
  readonly place: string;
  readonly shown: string;
}

const KINDS = 'name a folder, https://host/path, or oci://host/repository:tag';

export function readDestination(written: string, cwd: string): Destination {
  const scheme = /^([a-z][a-z\d+.-]*):\/\//i.exec(written)?.[1]!.toLowerCase();
  const { url: plain } = splitLogin(written);
  const refuse = (message: string, hint: string): never => {
    throw new BuildError('bad-destination', message, { hint });
  };
  if (written === '') refuse('the destination is empty', KINDS);
  // These are not quoted, since what is odd about them may be a password.
  if (scheme && /@(?!sha256:)/.test(plain.replace(/^.*?\/\/[^/:]*(:\d+)?\/.*/s, '')))
    refuse('the login in the destination cannot be read', 'write a / in it as %2F, or put it in ~/.netrc');
  if (scheme && /[?#]/.test(plain))
    refuse('the destination has a ? or a #', 'name only the folder, and put a login in ~/.netrc');
  if (!scheme && /^(?![./~]).*:/s.test(written))
    refuse('the destination has a colon, but no scheme', `${KINDS}; start the name of such a folder with ./`);
  const shown = hideInUrls(plain);
  if (/\$[{a-z_]/i.test(plain))
    refuse(`${shown} names a variable`, "the config's variables are not filled into a destination: write the value");
  if (!scheme) return { kind: 'folder', place: resolve(cwd, expandHome(written)), shown };
  if (scheme === 'http' || scheme === 'https') {
    if (!URL.canParse(plain)) refuse(`${shown} is not a URL`, KINDS);
    return { kind: 'web', place: written.replace(/\/*$/, '/'), shown };
  }
  if (scheme !== 'oci' && scheme !== 'oci+http') refuse(`buildcreator cannot publish to ${scheme}://`, KINDS);
  if (!/\/\/[^/]+\/[^@]*:[^/@]*$/.test(plain))
    refuse(`${shown} does not end in a repository and a tag`, 'write it as oci://registry.example.org/team/app:1.0');
  const url = written.replace(/^[^:]*/, scheme === 'oci' ? 'https' : 'http');
  try {
    return { kind: 'registry', place: readImageAddress(url, shown).url, shown };
  } catch (error) {
    return refuse(messageOf(error), 'write it as oci://host/repository:tag, with the repository in lower case');
  }
}
