import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { timeText } from '../../events/wording.js';
import type { Environment } from '../../system/process.js';
import { nameFromBytes, onDisk } from '../../system/tree.js';
import { atTerminal, LOGIN_HINT, splitLogin } from '../download/credentials.js';
import { OWN_SETTINGS, sealedEnvironment, userEnvironment } from './environment.js';
import { runQuery } from './query.js';
import { needsNetwork, OFFLINE_HINT, type Network } from '../source-type.js';
import { CERTIFICATE, CERTIFICATE_HINTS, HOST_KEY, hostKeyHint, STALL_HINT } from '../vcs/hints.js';
import { runClient, type ClientExit } from '../vcs/process.js';

const WANTS_LOGIN =
  /terminal prompts disabled|Authentication (failed|required)|could not read (Username|Password)|Permission denied \(|Git credentials for .* not found|Authorization error/;
const MAY_PASS =
  /returned error: (429|50[234])|HTTP (429|50[234])|Server error|Connection reset|early EOF|unexpected (EOF|disconnect)|transfer closed|Empty reply/i;
const RETRY_WAITS_MS = [250, 750, 2250];
const PROGRESS = /^Cloning into|\d+% \(|^remote: (Total|Enumerating)|^fetch: Fetching/;

/** Reads the login from the environment, so that it is in no argument and in no file. */
const HELPER = `!f() { test "$1" = get && printf 'username=%s\\npassword=%s\\n' "$BUILDCREATOR_GIT_USER" "$BUILDCREATOR_GIT_PASSWORD"; }; f`;

/** The commands that stay on this machine. Nothing of the user's set-up reaches them. */
export interface LocalGit {
  readonly folder: string;
  /**
   * For a question about commits or tags. Returns the answer, trimmed. It is read as UTF-8, and one that is empty
   * takes 50 ms, so file names and commands that print nothing go through the other two.
   */
  query(...args: string[]): Promise<string>;
  /** Returns the output, trimmed. */
  local(...args: string[]): Promise<string>;
  /** For a command under `-z`: it is given these items, and returns those that it prints. */
  items(args: readonly string[], input?: readonly string[]): Promise<string[]>;
}

export interface Git extends LocalGit {
  /** The address without its credentials. */
  readonly url: string;
  /** Runs a command that talks to a server, and returns its output, trimmed. `-c` settings may come first. */
  remote(...args: string[]): Promise<string>;
  /** The same client, for the submodule at this path. */
  inside(path: string): Git;
}

/** The server answered and would not, or could not, do what was asked. Asking for something else may work. */
export function isDeclined(error: unknown): error is BuildError {
  if (!(error instanceof BuildError) || error.code !== 'git-failed') return false;
  const [{ hint, detail = '' } = {}] = error.problems;
  return (
    hint === undefined &&
    !MAY_PASS.test(detail) &&
    !/Connection refused|Could not resolve|unable to connect/i.test(detail)
  );
}

const asOptions = (settings: readonly string[]): string[] => settings.flatMap((setting) => ['-c', setting]);

function failure(args: readonly string[], shown: string, exit: ClientExit, network?: Network): BuildError {
  const command = args.find((arg, index) => !arg.startsWith('-') && args[index - 1] !== '-c');
  const lines = exit.stderr.split(/[\r\n]+/).filter((line) => line.trim() && !PROGRESS.test(line));
  const problem = (code: string, hint?: string, detail = lines.slice(-8).join('\n')): BuildError =>
    new BuildError(code, `git ${command} failed for ${shown}`, {
      detail: detail || `exit status ${exit.status}`,
      hint,
    });
  if (exit.stalled)
    return problem('git-failed', STALL_HINT, `the server sent nothing for ${timeText(network!.timeoutMs)}`);
  if (HOST_KEY.test(exit.stderr)) return problem('login-needed', hostKeyHint(exit.stderr));
  if (CERTIFICATE.test(exit.stderr)) return problem('git-failed', CERTIFICATE_HINTS.git);
  if (WANTS_LOGIN.test(exit.stderr)) return problem('login-needed', LOGIN_HINT);
  return problem(
    'git-failed',
    network?.offline && /transport .* not allowed/.test(exit.stderr) ? OFFLINE_HINT : undefined,
  );
}

export function localGit(job: Job, folder: string, shown: string): LocalGit {
  const settings = [...OWN_SETTINGS, 'safe.directory=*'];
  const env = sealedEnvironment(job.runId, folder);
  const outputOf = (args: readonly string[], exit: ClientExit): Buffer => {
    if (exit.status !== 0) throw failure(args, shown, exit);
    return exit.stdout;
  };
  const run = async (args: readonly string[], input?: Buffer): Promise<Buffer> =>
    outputOf(args, await runClient(job, 'git', [...asOptions(settings), ...args], { cwd: folder, env, input }));
  return {
    folder,
    query: async (...args) =>
      outputOf(args, await runQuery(job, args, { cwd: folder, env, settings }))
        .toString()
        .trim(),
    local: async (...args) => (await run(args)).toString().trim(),
    async items(args, input = []) {
      const output = await run(args, Buffer.concat(input.map((item) => Buffer.from(onDisk(`${item}\0`)))));
      const items = output.toString('latin1').split('\0').filter(Boolean);
      return items.map((item) => nameFromBytes(Buffer.from(item, 'latin1')));
    },
  };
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
  const { job } = network;
  const { url, login } = splitLogin(address.url);
  const scope = `credential.${/^[^/]+\/\/[^/]+/.exec(url)?.[0]}`;
  // For this origin only, and first emptied, so that the user's own helper does not store it.
  const ownLogin = login ? [`${scope}.helper=`, `${scope}.helper=${HELPER}`] : [];
  // git bars local submodules to protect from a remote repository, which this is not.
  const settings = [...OWN_SETTINGS, ...(needsNetwork(address) ? [] : ['protocol.file.allow=always'])];

  async function run(args: string[], extra: Environment, helpers: string[], terminal = false): Promise<ClientExit> {
    const env = {
      ...userEnvironment(job.runId, folder),
      ...extra,
      ...(network.offline && { GIT_ALLOW_PROTOCOL: 'file' }),
      BUILDCREATOR_GIT_USER: login?.user,
      BUILDCREATOR_GIT_PASSWORD: login?.password,
    };
    // A person who is typing is silent too.
    const limit = terminal ? {} : { silenceMs: network.timeoutMs, arrivesIn: join(folder, '.git') };
    for (const waitMs of RETRY_WAITS_MS) {
      const exit = await attempt();
      const [reason] = (exit.status !== 0 && !exit.stalled && MAY_PASS.exec(exit.stderr)) || [];
      if (!reason) return exit;
      job.note(`${address.shown}: ${reason}; trying again in ${timeText(waitMs)}`);
      await sleep(waitMs, undefined, { signal: job.signal });
    }
    return attempt();

    function attempt(): Promise<ClientExit> {
      const options = asOptions([...helpers, ...settings]);
      return runClient(job, 'git', [...options, ...args], { cwd: folder, env, terminal, ...limit });
    }
  }

  async function remote(...args: string[]): Promise<string> {
    // ssh would open a window, were it not sent to a program that has no answer.
    const silent = {
      GIT_TERMINAL_PROMPT: '0',
      GCM_INTERACTIVE: 'never',
      SSH_ASKPASS_REQUIRE: 'force',
      SSH_ASKPASS: process.env.SSH_ASKPASS ?? 'false',
    };
    const asUser = login ? withSetting(`${scope}.username`, login.user) : {};
    const isRefused = ({ status, stderr }: ClientExit): boolean =>
      status !== 0 && (WANTS_LOGIN.test(stderr) || HOST_KEY.test(stderr));
    let exit = await run(args, silent, ownLogin);
    // A name alone may be a token, or a user whose password is stored.
    if (isRefused(exit) && login?.password === '') exit = await run(args, { ...silent, ...asUser }, []);
    if (isRefused(exit) && network.terminal && !login?.password)
      exit = await atTerminal(network, () => run(args, asUser, [], true));
    if (exit.status !== 0) throw failure(args, address.shown, exit, network);
    return exit.stdout.toString().trim();
  }

  return {
    ...localGit(job, folder, address.shown),
    url,
    remote,
    inside: (path) => gitFor(address, join(folder, path), network),
  };
}
