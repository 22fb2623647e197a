import { XMLParser } from 'fast-xml-parser';
import { characterOf } from '../config/markup.js';
import type { Address } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { timeText } from '../events/wording.js';
import { tryTool } from '../system/process.js';
import { atTerminal, LOGIN_HINT, splitLogin } from './credentials.js';
import type { Network } from './source-type.js';

const WANTS_LOGIN = /E170001|E215004|E230001|Permission denied \(|Host key verification/;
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
  run(args: readonly string[], targets: readonly string[]): Promise<string>;
  /** The elements of this name in the XML form of a command's output. */
  query<T>(element: string, args: readonly string[], targets: readonly string[]): Promise<T[]>;
  /** Without a peg, it is the path of that name at that revision, or else what today's path was then. */
  info(url: string, revision: string, peg?: string): Promise<SvnInfo>;
}

const originOf = (url: string): string | undefined => /^[^/]+\/\/[^/]*/.exec(url)?.[0].toLowerCase();
const decodeEntities = (_: string, text: string): string =>
  text.replace(/&([#\w]+);/g, (whole, entity: string) => characterOf(entity) ?? whole);

export function svnFor(address: Address, network: Network): Svn {
  const { job, timeoutMs } = network;
  const { url: pegged, login } = splitLogin(address.url);
  const [, url = pegged, peg] = /^(.*)@(r?\d+|HEAD|\{[^{}]*\}|)$/i.exec(pegged) ?? [];

  async function run(args: readonly string[], targets: readonly string[]): Promise<string> {
    // An external on another server does not get this one's password.
    const own = originOf(targets[0]!) === originOf(url) ? login : undefined;
    const options = [
      ...(own ? [`--username=${own.user}`] : []),
      '--config-option',
      `servers:global:http-timeout=${Math.ceil(timeoutMs / 1000)}`,
    ];
    const password = own?.password ? ['--password-from-stdin', '--no-auth-cache'] : [];
    // svn has no stall limit for svn://, so the question that opens each conversation gets one from us.
    const limit = args[0] === 'info' ? timeoutMs : undefined;
    let exit = await tryTool(job, 'svn', [...args, ...options, '--non-interactive', ...password, '--', ...targets], {
      input: `${own?.password ?? ''}\n`,
      timeoutMs: limit,
    });
    if (exit.status !== 0 && network.terminal && WANTS_LOGIN.test(exit.stderr)) {
      exit = await atTerminal(network, () =>
        tryTool(job, 'svn', [...args, ...options, '--force-interactive', '--', ...targets], { terminal: true }),
      );
    }
    if (exit.status === 0) return exit.stdout.toString();
    const code = WANTS_LOGIN.test(exit.stderr)
      ? 'login-needed'
      : NOT_THERE.test(exit.stderr)
        ? 'not-found'
        : 'svn-failed';
    const detail = exit.timedOut
      ? `the server sent nothing for ${timeText(timeoutMs)}`
      : exit.stderr.replace(/\n+/g, '\n');
    throw new BuildError(code, `svn ${args[0]} failed for ${address.shown}`, {
      detail,
      hint:
        code === 'login-needed' ? LOGIN_HINT : code === 'not-found' ? 'check the URL and the <revision>' : undefined,
    });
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
