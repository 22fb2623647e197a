import { homedir } from 'node:os';
import { join } from 'node:path';
import { percentDecoded } from '../events/secrets.js';
import { limitTo } from '../system/limit.js';
import { readIfThere } from '../system/stored.js';
import type { Network } from './source-type.js';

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

/** The login of a URL. A user without a password may have one in `~/.netrc`. */
export function loginFor(host: string, inUrl: Login | undefined): Login | undefined {
  return inUrl?.password ? inUrl : (netrcLogin(host, true, inUrl?.user) ?? inUrl);
}

/** `default` counts only for the host that the config names, not for one that a redirect leads to. */
export function netrcLogin(host: string, useDefault: boolean, user?: string): Login | undefined {
  const text = (readIfThere(process.env.NETRC ?? join(homedir(), '.netrc')) ?? '')
    .replace(/^\s*#.*$/gm, '#')
    .replace(/\bmacdef\b[^]*?(\n\r?\n|$)/g, '\n');
  const words = (text.match(/"(?:\\.|[^"\\])*"|\S+/g) ?? []).map((word) =>
    /^".*"$/.test(word) ? word.slice(1, -1).replace(/\\(.)/g, '$1') : word,
  );
  const entries: { host?: string; login?: string; password?: string; account?: string }[] = [];
  for (let at = 0; at < words.length; at++) {
    const word = words[at];
    if (word === 'machine' || word === 'default')
      entries.push({ host: word === 'machine' ? words[++at]?.toLowerCase() : undefined });
    else if (word === 'login' || word === 'password' || word === 'account')
      Object.assign(entries.at(-1) ?? {}, { [word]: words[++at] });
  }
  const usable = entries.filter((each) => user === undefined || each.login === user);
  const entry =
    usable.find((each) => each.host === host.toLowerCase()) ??
    usable.find((each) => useDefault && each.host === undefined);
  return entry && { user: entry.login ?? '', password: entry.password ?? '' };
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
