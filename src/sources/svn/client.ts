import { XMLParser } from 'fast-xml-parser';
import { characterOf } from '../../config/markup.js';
import type { Address } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import { timeText } from '../../events/wording.js';
import { atTerminal, LOGIN_HINT, splitLogin } from '../download/credentials.js';
import { needsNetwork, type Network } from '../source-type.js';
import { originOf, OWN_SETTINGS, PasswordDialogue, svnEnvironment } from './set-up.js';
import { CERTIFICATE_HINTS, HOST_KEY, hostKeyHint, STALL_HINT } from '../vcs/hints.js';
import { runClient, type ClientExit, type ClientOptions } from '../vcs/process.js';

const UNTRUSTED = /E230001|Error validating server certificate/;
const WANTS_ANSWER =
  /E170001|E215004|E230001|Permission denied \(|Host key verification|^(Username:|Password for|Error validating server)/m;
const NOT_THERE = /[EW]1(70000|60013|60006|95012)|E200009/;

export interface SvnInfo {
  readonly revision: number;
  readonly lastChanged: number;
  readonly kind: string;
  readonly url: string;
  readonly root: string;
  readonly uuid: string;
}

export interface Svn {
  /** The address without its credentials or peg revision. */
  readonly url: string;
  /** The `@123` at the end of the address. */
  readonly peg?: string;
  /** `targets` are URLs and paths, with an `@` after each in which svn would look for a peg revision. */
  run(args: readonly string[], targets: readonly string[], arrivesIn?: string): Promise<string>;
  /** The elements of this name in the XML form of a command's output. */
  query<T>(element: string, args: readonly string[], targets: readonly string[]): Promise<T[]>;
  /** Without a peg, it is the path of that name at that revision, or else what today's path was then. */
  info(url: string, revision: string, peg?: string): Promise<SvnInfo>;
}

const decodeEntities = (_: string, text: string): string =>
  text.replace(/&([#\w]+);/g, (whole, entity: string) => characterOf(entity) ?? whole);

export function svnFor(address: Address, network: Network): Svn {
  const { job, timeoutMs } = network;
  const { url: pegged, login } = splitLogin(address.url);
  const [, url = pegged, peg] = /^(.*)@(r?\d+|HEAD|\{[^{}]*\}|)$/i.exec(pegged) ?? [];

  async function run(args: readonly string[], targets: readonly string[], arrivesIn?: string): Promise<string> {
    const target = targets[0]!;
    // An external on another server does not get this one's password.
    const own = originOf(target) === originOf(url) ? login : undefined;
    const start = (manner: readonly string[], options: Partial<ClientOptions>): Promise<ClientExit> => {
      const settings = [`servers:global:http-timeout=${Math.ceil(timeoutMs / 1000)}`, ...OWN_SETTINGS];
      const common = [...(own ? [`--username=${own.user}`] : []), ...settings.map((each) => `--config-option=${each}`)];
      const env = svnEnvironment(job.runId);
      return runClient(job, 'svn', [...args, ...common, ...manner, '--', ...targets], { env, ...options });
    };
    const limit = needsNetwork({ url: target }) ? { silenceMs: timeoutMs, arrivesIn } : {};
    // svn follows a redirect, and would give a password from its arguments to whichever server then asked.
    const dialogue = own?.password && /^https?:/i.test(target) ? new PasswordDialogue(target, own.password) : undefined;
    let exit = await (dialogue
      ? start(PasswordDialogue.OPTIONS, { ...limit, answer: (said) => dialogue.answer(said) })
      : start(['--non-interactive', ...(own?.password ? ['--password-from-stdin', '--no-auth-cache'] : [])], {
          ...limit,
          input: `${own?.password ?? ''}\n`,
        }));
    // A tunnel of the user's own may fail without saying that it wanted to ask something.
    const mayAsk = WANTS_ANSWER.test(exit.stderr) || (/^svn\+/i.test(target) && /E210002/.test(exit.stderr));
    if (exit.status !== 0 && !exit.stalled && network.terminal && mayAsk)
      exit = await atTerminal(network, () => start(['--force-interactive'], { terminal: true }));
    if (exit.status === 0) return exit.stdout.toString();

    const problem = (code: string, hint?: string, detail = exit.stderr.replace(/[\r\n]+/g, '\n')): BuildError =>
      new BuildError(code, `svn ${args[0]} failed for ${address.shown}`, { detail, hint });
    if (exit.stalled) throw problem('svn-failed', STALL_HINT, `the server sent nothing for ${timeText(timeoutMs)}`);
    if (dialogue?.stranger)
      throw problem(
        'login-needed',
        'a login goes only to the server that the URL names; if you trust the other, put its address in <url>',
        `the server redirects to ${dialogue.stranger}, which asks for a password`,
      );
    if (HOST_KEY.test(exit.stderr)) throw problem('login-needed', hostKeyHint(exit.stderr));
    if (UNTRUSTED.test(exit.stderr)) throw problem('login-needed', CERTIFICATE_HINTS.svn);
    if (dialogue?.isRefused) throw problem('login-needed', LOGIN_HINT, 'the server refused the login in the URL');
    if (WANTS_ANSWER.test(exit.stderr)) throw problem('login-needed', LOGIN_HINT);
    throw NOT_THERE.test(exit.stderr)
      ? problem('not-found', 'check the URL and the <revision>')
      : problem('svn-failed');
  }

  async function query<T>(element: string, args: readonly string[], targets: readonly string[]): Promise<T[]> {
    const parser = new XMLParser({
      ignoreAttributes: false,
      attributeNamePrefix: '',
      ignoreDeclaration: true,
      parseTagValue: false,
      processEntities: false,
      tagValueProcessor: decodeEntities,
      attributeValueProcessor: decodeEntities,
      isArray: (name) => name === element,
    });
    const [root] = Object.values(
      parser.parse(await run([...args, '--xml'], targets)) as Record<string, Record<string, T[]>>,
    );
    return root?.[element] ?? [];
  }

  async function info(target: string, revision: string, at?: string): Promise<SvnInfo> {
    interface Entry {
      revision: string;
      kind: string;
      url: string;
      repository: { root: string; uuid: string };
      commit: { revision: string };
    }
    const ask = async (each: string): Promise<Entry> =>
      (await query<Entry>('entry', ['info', `--revision=${revision}`], [`${target}@${each}`]))[0]!;
    const entry = await ask(at ?? revision).catch((error: unknown) => {
      if (at !== undefined || revision === 'HEAD' || !(error instanceof BuildError) || error.code !== 'not-found')
        throw error;
      return ask('HEAD').catch(() => Promise.reject(error));
    });
    return {
      revision: Number(entry.revision),
      lastChanged: Number(entry.commit.revision),
      kind: entry.kind,
      url: entry.url,
      ...entry.repository,
    };
  }

  return { url, peg: peg || undefined, run, query, info };
}
