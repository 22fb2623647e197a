import { simpleGit } from 'simple-git';
import type { Address } from '../config/model.js';
import { BuildError, messageOf } from '../events/error.js';
import { timeText } from '../events/wording.js';
import { findProgram, missingProgram, quote, toolEnvironment, type Environment } from '../system/process.js';
import { atTerminal, LOGIN_HINT, splitLogin } from './credentials.js';
import { needsNetwork, OFFLINE_HINT, type Network } from './source-type.js';

const WANTS_LOGIN =
  /terminal prompts disabled|Authentication failed|could not read (Username|Password)|Permission denied \(|Host key verification/;

/** Reads the login from the environment, so that it is in no argument and in no file. */
const HELPER = `!f() { test "$1" = get && printf 'username=%s\\npassword=%s\\n' "$BUILDCREATOR_GIT_USER" "$BUILDCREATOR_GIT_PASSWORD"; }; f`;

export interface Git {
  /** The address without its credentials. */
  readonly url: string;
  /** Runs a command that stays on this machine, and returns its output, trimmed. */
  local(...args: string[]): Promise<string>;
  /** The same for one that talks to the server. It must print progress, since silence counts as a stall. */
  remote(...args: string[]): Promise<string>;
}

function orIfRefused(attempt: Promise<string>, next: () => Promise<string>): Promise<string> {
  return attempt.catch((error: unknown) => {
    if (error instanceof BuildError && error.code === 'login-needed') return next();
    throw error;
  });
}

/** A setting that shows in no argument, after those that the user gives in the same way. */
function withSetting(key: string, value: string): Environment {
  const count = Number(process.env.GIT_CONFIG_COUNT ?? 0);
  return {
    GIT_CONFIG_COUNT: String(count + 1),
    [`GIT_CONFIG_KEY_${count}`]: key,
    [`GIT_CONFIG_VALUE_${count}`]: value,
  };
}

export function gitFor(address: Address, folder: string, network: Network): Git {
  const { job, timeoutMs } = network;
  const { url, login } = splitLogin(address.url);
  const scope = `credential.${/^[^/]+\/\/[^/]+/.exec(url)?.[0]}`;
  // For this origin only, and first emptied, so that the user's own helper does not store it.
  const ownLogin = login ? [`${scope}.helper=`, `${scope}.helper=${HELPER}`] : [];
  const config = [
    // git bars local submodules to protect from a remote repository, which this is not.
    ...(needsNetwork(address) ? [] : ['protocol.file.allow=always']),
    // Work left in the background would write into the pristine copy.
    'gc.auto=0',
    'maintenance.auto=false',
  ];

  async function run(args: string[], extra: Environment, helpers: string[] = [], stallMs?: number): Promise<string> {
    if (!findProgram('git')) throw missingProgram('git');
    job.signal.throwIfAborted();
    job.command(['git', ...args].map(quote).join(' '));
    const env = toolEnvironment(job.runId, {
      ...extra,
      ...(network.offline && { GIT_ALLOW_PROTOCOL: 'file' }),
      BUILDCREATOR_GIT_USER: login?.user,
      BUILDCREATOR_GIT_PASSWORD: login?.password,
    });
    const git = simpleGit({
      baseDir: folder,
      config: [...helpers, ...config],
      abort: job.signal,
      ...(stallMs && { timeout: { block: stallMs } }),
      completion: { onClose: true, onExit: 2000 },
      // simple-git guards a server against its clients' input. Here the environment is the user's own git set-up.
      allowEnvironment: Object.keys(env),
      allowConfig: ['*'],
      unsafe: { allowUnsafeConfigEnvCount: true, allowAbbreviatedOptions: true },
      // Left to itself it takes a failure that printed nothing for a success.
      errors: (error, { exitCode, stdErr }) =>
        exitCode === 0 || error instanceof Error
          ? error
          : Buffer.from(Buffer.concat(stdErr).toString() || `exit status ${exitCode}`),
    });
    try {
      return (await git.env(env).raw(args)).trim();
    } catch (error) {
      job.signal.throwIfAborted();
      const lines = messageOf(error)
        .split(/[\r\n]+/)
        .filter((line) => line.trim() && !/^Cloning into|\d+% \(|^remote: (Total|Enumerating)/.test(line));
      const detail = /block timeout/.test(messageOf(error))
        ? `the server sent nothing for ${timeText(timeoutMs)}`
        : lines.slice(-8).join('\n');
      const code = WANTS_LOGIN.test(detail) ? 'login-needed' : 'git-failed';
      throw new BuildError(code, `git ${args[0]} failed for ${address.shown}`, {
        detail,
        hint:
          code === 'login-needed'
            ? LOGIN_HINT
            : network.offline && /transport .* not allowed/.test(detail)
              ? OFFLINE_HINT
              : undefined,
      });
    }
  }

  return {
    url,
    local: (...args) => run(args, { GIT_TERMINAL_PROMPT: '0' }),
    async remote(...args) {
      // ssh would open the terminal itself, were it not sent to a program that has no answer.
      const silent = {
        GIT_TERMINAL_PROMPT: '0',
        GCM_INTERACTIVE: 'never',
        SSH_ASKPASS_REQUIRE: 'force',
        SSH_ASKPASS: process.env.SSH_ASKPASS ?? 'false',
      };
      const stallMs = needsNetwork(address) ? timeoutMs : undefined;
      const asUser = login ? withSetting(`${scope}.username`, login.user) : {};
      let result = run(args, silent, ownLogin, stallMs);
      // A name alone may be a token, or a user whose password is stored.
      if (login?.password === '') result = orIfRefused(result, () => run(args, { ...silent, ...asUser }, [], stallMs));
      return network.terminal && !login?.password
        ? orIfRefused(result, () => atTerminal(network, () => run(args, asUser)))
        : result;
    },
  };
}
