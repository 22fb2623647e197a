import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import type { Job } from '../../events/job.js';
import { findProgram, missingProgram, quote, type Environment } from '../../system/process.js';
import { checkSpareDescriptors } from '../../system/ulimit.js';
import { watchForSilence } from './silence.js';

export interface ClientOptions {
  readonly cwd?: string;
  /** The whole environment. */
  readonly env: Environment;
  readonly input?: string | Buffer;
  /** In place of `input`. It gets what standard error has said since the last answer, and null closes the input. */
  readonly answer?: (said: string) => string | null | undefined;
  /** Stay on the user's terminal, to ask for a password. */
  readonly terminal?: boolean;
  /** End the program once it has done nothing for this long. */
  readonly silenceMs?: number;
  /** The folder where it puts what arrives. */
  readonly arrivesIn?: string;
}

export interface ClientExit {
  readonly status: number;
  readonly stdout: Buffer;
  readonly stderr: string;
  readonly stalled: boolean;
}

/** Runs git or svn to its end. Unlike other tools, they may wait for a server and may ask questions. */
export async function runClient(
  job: Job,
  name: 'git' | 'svn',
  args: readonly string[],
  { cwd, env, input = '', answer, terminal = false, silenceMs, arrivesIn }: ClientOptions,
): Promise<ClientExit> {
  const file = findProgram(name);
  if (!file) throw missingProgram(name);
  job.signal.throwIfAborted();
  job.command([name, ...args].map(quote).join(' '));
  checkSpareDescriptors(name);
  const child = spawn(file, args, { cwd, env, detached: !terminal });
  const chunks: Buffer[] = [];
  let [stderr, unanswered, stalled] = ['', '', false];

  // What the program started, such as a shared ssh connection, may hold its output open after it has ended.
  const letGo = (): void => [child.stdout, child.stderr].forEach((stream) => stream.destroy());
  const end = (): void => {
    try {
      process.kill(terminal ? child.pid! : -child.pid!, terminal ? 'SIGTERM' : 'SIGKILL');
    } catch {
      // It has ended already.
    }
  };
  const watch =
    silenceMs === undefined || child.pid === undefined
      ? undefined
      : watchForSilence(child.pid, arrivesIn, silenceMs, () => {
          stalled = true;
          end();
        });
  job.signal.addEventListener('abort', end);
  child.stdout.on('data', (chunk: Buffer) => {
    watch?.heard();
    chunks.push(chunk);
  });
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    watch?.heard();
    stderr = (stderr + text).slice(-16_384);
    if (!answer || child.stdin.writableEnded) return;
    const reply = answer((unanswered += text));
    if (reply === undefined) return;
    unanswered = '';
    if (reply === null) child.stdin.end();
    else child.stdin.write(reply);
  });
  // A program that stops reading early says why through its exit status.
  child.stdin.on('error', () => {});
  if (!answer) child.stdin.end(input);

  const status = await new Promise<number>((resolve) => {
    child.on('error', (error) => (stderr += error.message));
    child.on('exit', () => {
      watch?.stop();
      // The turn after the timer reads whatever still lies in the pipes.
      setTimeout(() => setImmediate(letGo), 2000).unref();
    });
    child.on('close', (code, signal) => resolve(code ?? 128 + constants.signals[signal!]));
  });
  job.signal.removeEventListener('abort', end);
  job.signal.throwIfAborted();
  return { status, stdout: Buffer.concat(chunks), stderr: stderr.trim(), stalled };
}
