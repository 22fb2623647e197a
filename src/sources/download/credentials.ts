import { percentDecoded } from '../../events/secrets.js';
import { limitTo } from '../../system/limit.js';
import { readNetrc } from './netrc.js';
import type { Network } from '../source-type.js';

export interface Login {
  readonly user: string;
  readonly password: string;
}

/** Takes `user:password@` out of a URL, so that no tool stores it or shows it in the process list. */
export function splitLogin(url: string): { url: string; login?: Login } {
  const [whole, scheme = '', user = '', password] =
    /^([a-z][a-z\d+]*:\/\/)([^/:]*?)(?::([^/]*))?@(?=[^/@]*(?:\/|$))/i.exec(url) ?? [];
  if (whole === undefined || /ssh/i.test(scheme)) return { url };
  return {
    url: scheme + url.slice(whole.length),
    login: { user: percentDecoded(user), password: percentDecoded(password ?? '') },
  };
}

/**
 * The login of a URL. A user without a password may have one in `~/.netrc`, whose `default` entry is only for a server
 * that has asked for a login.
 */
export function loginFor(
  host: string,
  inUrl: Login | undefined,
  when: 'asked' | 'unasked' = 'asked',
): Login | undefined {
  return inUrl?.password ? inUrl : (netrcLogin(host, when === 'asked', inUrl?.user) ?? inUrl);
}

/** `default` counts only for the host that the config names, not for one that a redirect leads to. */
export function netrcLogin(host: string, useDefault: boolean, user?: string): Login | undefined {
  const names = [host.toLowerCase(), host.toLowerCase().replace(/^\[|\]$/g, '')];
  const usable = readNetrc().filter((each) => user === undefined || each.user === user);
  const entry =
    usable.find((each) => each.host !== undefined && names.includes(each.host)) ??
    usable.find((each) => useDefault && each.host === undefined);
  return entry && { user: entry.user ?? '', password: entry.password ?? '' };
}

const oneAtATime = limitTo(1);

/** Lets a program ask at the terminal, while nothing else does. */
export function atTerminal<T>({ job }: Network, ask: () => Promise<T>): Promise<T> {
  return oneAtATime(async () => {
    job.prompt(true);
    try {
      return await ask();
    } finally {
      job.prompt(false);
    }
  });
}

export const LOGIN_HINT =
  'store the credentials (a credential helper, ~/.netrc, the ssh agent, the store of svn), or put user:password@ in the URL from a variable';
