import { accessSync, closeSync, constants, openSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { RUN_MARK } from './process-table.js';
import { checkSpareDescriptors } from './ulimit.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export interface ProgramOptions {
  readonly cwd?: string;
  /** Laid over the environment. `undefined` removes a variable. */
  readonly env?: Environment;
  readonly input?: string | Buffer;
  /** Standard output goes straight to this new file, and `stdout` is empty. */
  readonly outputFile?: string;
  readonly timeoutMs?: number;
  /** Stay on the user's terminal, to ask for a password. Otherwise a program has no terminal and cannot wait for one. */
  readonly terminal?: boolean;
}

export interface Exit {
  /** As a shell gives it: 128 plus the number of a fatal signal. */
  readonly status: number;
  readonly stderr: string;
  readonly timedOut: boolean;
}

export interface Running {
  readonly stdin: Writable;
  readonly stdout: Readable;
  /** The program has ended, though something that it started may still hold its output open. */
  readonly exited: Promise<number>;
  /** The program has ended and its output is closed. */
  readonly done: Promise<Exit>;
  kill(): void;
}

/** Settings of the user's that would change what a tool writes. */
const TOOL_SETTINGS =
  `TAR_OPTIONS GZIP BZIP BZIP2 XZ_OPT XZ_DEFAULTS ZSTD_CLEVEL ZSTD_NBTHREADS LZOP POSIXLY_CORRECT PATCH_GET
  QUOTING_STYLE LANGUAGE GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE GIT_OBJECT_DIRECTORY GIT_COMMON_DIR GIT_PREFIX`.split(
    /\s+/,
  );

export function markedEnvironment(runId: string, base: Environment = process.env): Environment {
  return { ...base, [RUN_MARK]: `${base[RUN_MARK] ?? ''} ${runId}`.trim() };
}

/** For tools whose output we read: English messages, and UTF-8 file names. */
export function toolEnvironment(runId: string, extra: Environment = {}): Record<string, string> {
  const LC_ALL = process.platform === 'darwin' ? 'en_US.UTF-8' : 'C.UTF-8';
  const inherited = Object.entries(markedEnvironment(runId)).filter(([name]) => !TOOL_SETTINGS.includes(name));
  const all = Object.entries({ ...Object.fromEntries(inherited), LC_ALL, ...extra });
  return Object.fromEntries(all.filter((entry): entry is [string, string] => entry[1] !== undefined));
}

/** The names that a program may have, the best first. Homebrew installs GNU patch beside Apple's as gpatch. */
const NAMES: Readonly<Record<string, readonly string[]>> = {
  patch: process.platform === 'darwin' ? ['gpatch', 'patch'] : ['patch'],
  '7z': ['7z', '7zz', '7za', '7zr'],
};

const found = new Map<string, string>();

export function findProgram(name: string): string | undefined {
  const names = NAMES[name] ?? [name];
  const key = `${name}\0${process.env.PATH}`;
  if (found.has(key)) return found.get(key);
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  const file = names.flatMap((each) => folders.map((folder) => join(folder, each))).find(isProgram);
  if (file) found.set(key, file);
  return file;
}

function isProgram(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

const PACKAGES: Readonly<Record<string, string>> = {
  svn: 'subversion',
  rpm2archive: 'rpm2cpio',
  mkfifo: 'coreutils',
  xz: 'xz-utils',
  gpg: 'gnupg',
  objcopy: 'binutils',
  cp: 'coreutils',
  '7z': 'p7zip-full',
};

export function missingProgram(name: string, purpose = ''): BuildError {
  return new BuildError('program-missing', `${name} is not installed${purpose && `, and ${purpose} needs it`}`, {
    hint: `install it (on Debian: apt-get install ${PACKAGES[name] ?? name}) or put it on the PATH`,
  });
}

export function quote(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** Starts a program in a process group of its own, with exactly this environment. */
export async function startWith(
  job: Job,
  env: Environment,
  name: string,
  args: readonly string[],
  options: Omit<ProgramOptions, 'env'> = {},
): Promise<Running> {
  const [{ execa }, { constants: os }] = await Promise.all([import('execa'), import('node:os')]);
  const file = findProgram(name);
  if (!file) throw missingProgram(name);
  job.signal.throwIfAborted();
  job.command([name, ...args].map(quote).join(' '));
  checkSpareDescriptors(name);
  const output = options.outputFile === undefined ? undefined : openSync(options.outputFile, 'w');
  const child = execa(file, args, {
    // execa's types admit only the first few descriptors.
    stdout: (output ?? 'pipe') as 'pipe',
    cwd: options.cwd,
    env,
    extendEnv: false,
    detached: !options.terminal,
    timeout: options.timeoutMs,
    forceKillAfterDelay: 1000,
    buffer: false,
    reject: false,
  });
  if (output !== undefined) closeSync(output);
  const stdout = output === undefined ? child.stdout : process.getBuiltinModule('node:stream').Readable.from([]);
  let stderr = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr = (stderr + text).slice(-16_384)));
  // A program that stops reading early says why through its exit status.
  child.stdin.on('error', () => {});
  if (options.input !== undefined) child.stdin.end(options.input);
  const done = child.then((result) => ({
    status: result.exitCode ?? (result.signal ? 128 + os.signals[result.signal] : 126),
    stderr: (result.exitCode === undefined && !result.signal ? (result.originalMessage ?? '') : stderr).trim(),
    timedOut: result.timedOut,
  }));
  const exited = new Promise<number>((resolve) => {
    child.once('exit', (code, signal) => resolve(code ?? 128 + os.signals[signal!]));
    void done.then((exit) => resolve(exit.status));
  });
  const kill = (): void => {
    child.kill('SIGKILL');
    stdout.destroy();
    child.stderr.destroy();
  };
  // Unread output would be thrown away when the program ends, so hold it until the caller reads.
  stdout.pause();
  return { stdin: child.stdin, stdout, exited, done, kill };
}

export function startTool(
  job: Job,
  name: string,
  args: readonly string[],
  options: ProgramOptions = {},
): Promise<Running> {
  return startWith(job, toolEnvironment(job.runId, options.env), name, args, options);
}

export async function outputOf(job: Job, running: Running): Promise<Exit & { stdout: Buffer }> {
  const chunks: Buffer[] = [];
  running.stdout.on('data', (chunk: Buffer) => chunks.push(chunk)).resume();
  // What a killed program started may hold its output open.
  void running.exited.then((status) => status > 128 && setTimeout(running.kill, 200).unref());
  const exit = await running.done;
  job.signal.throwIfAborted();
  return { ...exit, stdout: Buffer.concat(chunks) };
}

/** Runs a tool to its end. The caller judges the exit status. */
export async function tryTool(
  job: Job,
  name: string,
  args: readonly string[],
  options: ProgramOptions = {},
): Promise<Exit & { stdout: Buffer }> {
  return outputOf(job, await startTool(job, name, args, { input: '', ...options }));
}

export async function runTool(
  job: Job,
  name: string,
  args: readonly string[],
  options?: ProgramOptions,
): Promise<string> {
  const exit = await tryTool(job, name, args, options);
  if (exit.status !== 0) throw toolFailure(name, exit);
  return exit.stdout.toString();
}

export function toolFailure(name: string, exit: Exit): BuildError {
  return new BuildError('tool-failed', `${name} failed with exit status ${exit.status}`, {
    detail: exit.stderr.split('\n').slice(-10).join('\n'),
    hint: /No space left/.test(exit.stderr) ? 'the disk is full: free some space and run again' : undefined,
  });
}

/** Hands the terminal to a program until it ends. */
export async function runOnTerminal(
  file: string,
  args: readonly string[],
  cwd: string,
  env: Environment,
): Promise<number> {
  const { execa } = await import('execa');
  const result = await execa(file, args, { cwd, env, extendEnv: false, stdio: 'inherit', reject: false });
  return result.exitCode ?? 1;
}
