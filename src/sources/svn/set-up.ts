import { homedir } from 'node:os';
import { join } from 'node:path';
import { isFile } from '../../system/files.js';
import { toolEnvironment, type Environment } from '../../system/process.js';
import { readIfThere } from '../../system/stored.js';

/** The user's choice would change the times of the files, and so what `make` does and what a script's tar holds. */
export const OWN_SETTINGS = ['config:miscellany:use-commit-times=no'];

function hasOwnTunnel(): boolean {
  const files = [join(homedir(), '.subversion/config'), '/etc/subversion/config'].filter(isFile);
  return process.env.SVN_SSH !== undefined || files.some((file) => /^ssh\s*[=:]/im.test(readIfThere(file) ?? ''));
}

export function svnEnvironment(runId: string): Environment {
  return toolEnvironment(runId, {
    // svn writes $Date$, and reads a {date}, in local time.
    TZ: 'UTC',
    // By default it runs `ssh -q`, which does not say why it failed.
    ...(!hasOwnTunnel() && { SVN_SSH: 'ssh -o LogLevel=ERROR --' }),
  });
}

/** The scheme, host and port, in one spelling. */
export function originOf(url: string): string | undefined {
  const [origin] = /^[^/]+\/\/[^/]*/.exec(url.toLowerCase()) ?? [];
  return origin?.replace(/^(http:.*):80$|^(https:.*):443$|^(svn:.*):3690$/, '$1$2$3');
}

/** Answers svn's questions on its standard input. svn names the server that asks, and only ours is given the password. */
export class PasswordDialogue {
  /** No keyring is opened, since it could ask for its own password. */
  static readonly OPTIONS = ['--force-interactive', '--no-auth-cache', '--config-option=config:auth:password-stores='];

  /** Another origin that asked. */
  stranger?: string;
  isRefused = false;

  constructor(
    private readonly url: string,
    private readonly password: string,
  ) {}

  /** Nothing while no question is open, and null for one that we do not answer. */
  answer(said: string): string | null | undefined {
    const question = said.slice(said.lastIndexOf('\n') + 1);
    if (!/^(Password for|Username|Passphrase for|Client certificate|\(R\)eject).*[:?] $/.test(question))
      return undefined;
    const asker = /^Authentication realm: <([^>]*)>/m.exec(said)?.[1];
    if (asker === undefined || !/^(Password|Username)/.test(question)) return null;
    if (originOf(asker) !== originOf(this.url)) this.stranger = asker;
    // svn asks for the name again once the password has been refused.
    else if (question.startsWith('Username')) this.isRefused = true;
    else return `${this.password}\n`;
    return null;
  }
}
