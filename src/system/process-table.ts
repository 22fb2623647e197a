import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { readIfThere } from './stored.js';

/**
 * Every process that a run starts has the run's id in this variable. Unlike a list of process ids, the mark is there
 * from the first instruction, reaches daemons, and cannot come to mean a stranger.
 */
export const RUN_MARK = 'BUILDCREATOR_RUN';

export interface ProcessInfo {
  readonly pid: number;
  readonly parent: number;
  /** The session on Linux, the process group elsewhere. */
  readonly session: number;
  /** Tells this process from a later one with the same id. */
  readonly started: string;
  /** It is bubblewrap, whose end kills all that runs inside it. */
  readonly isSandbox?: boolean;
}

const GRACE_MS = 2000;

/** Process ids mean something only within one boot and one container. This names those. */
export function processSpace(): string {
  if (process.platform !== 'linux') return hostname();
  return `${readIfThere('/proc/sys/kernel/random/boot_id')?.trim()} ${readlinkSync('/proc/self/ns/pid')}`;
}

function readProc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'latin1');
  } catch {
    return '';
  }
}

function fromProc(pid: number): ProcessInfo[] {
  const stat = readProc(pid, 'stat');
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  if (!stat || fields[0] === 'Z' || fields[0] === 'X') return [];
  return [
    {
      pid,
      parent: Number(fields[1]),
      session: Number(fields[3]),
      started: fields[19]!,
      isSandbox: stat.includes(' (bwrap) '),
    },
  ];
}

async function fromPs(selection: readonly string[]): Promise<(ProcessInfo & { line: string })[]> {
  const { execa } = await import('execa');
  const args = ['-Eww', '-o', 'pid=,ppid=,pgid=,stat=,lstart=,command=', ...selection];
  const { stdout } = await execa('ps', args, { reject: false, env: { LC_ALL: 'C', TZ: 'UTC' } });
  return stdout.split('\n').flatMap((line) => {
    const [pid, parent, group, state = 'Z', ...rest] = line.trim().split(/\s+/);
    if (state.startsWith('Z')) return [];
    return {
      pid: Number(pid),
      parent: Number(parent),
      session: Number(group),
      started: rest.slice(0, 5).join(' '),
      line,
    };
  });
}

export async function processInfo(pid: number): Promise<ProcessInfo | undefined> {
  return (process.platform === 'linux' ? fromProc(pid) : await fromPs(['-p', String(pid)]))[0];
}

async function allProcesses(runId: string): Promise<(ProcessInfo & { marked: boolean })[]> {
  if (process.platform !== 'linux') {
    return (await fromPs(['-ax'])).map((info) => ({ ...info, marked: info.line.includes(runId) }));
  }
  const pids = readdirSync('/proc').map(Number).filter(Number.isInteger);
  return pids.flatMap(fromProc).map((info) => ({ ...info, marked: readProc(info.pid, 'environ').includes(runId) }));
}

/**
 * Ends what a run started: marked processes, their descendants, and the sessions that they made, which catches those
 * that cleared their environment. `runSession` is the session that the run itself was in, and is never ended as a whole.
 */
export async function endProcesses(runId: string, runSession: number, manner: 'gently' | 'at once'): Promise<number> {
  const known = new Map<number, string>();
  const sessions = new Set<number>();
  const start = Date.now();
  for (let round = 0; ; round++) {
    const all = await allProcesses(runId);
    const self = all.find((info) => info.pid === process.pid);
    const doomed = new Set<number>();
    for (let size = -1; size !== doomed.size;) {
      size = doomed.size;
      for (const info of all) {
        const seen = known.get(info.pid) === info.started;
        if (info === self || !(info.marked || seen || doomed.has(info.parent) || sessions.has(info.session))) continue;
        doomed.add(info.pid);
        if (info.session !== runSession && info.session !== self?.session && info.session > 1)
          sessions.add(info.session);
      }
    }
    const waited = Date.now() - start;
    // A process stuck in the kernel cannot be ended, and does no more work either.
    if (doomed.size === 0 || waited > GRACE_MS + 5000) return known.size;
    for (const info of all.filter(({ pid }) => doomed.has(pid))) {
      if (manner === 'at once' || (round > 0 && waited > GRACE_MS)) send(info.pid, 'SIGKILL');
      // Only the first round gets TERM: a later process may be a script's clean-up.
      else if (round === 0 && !info.isSandbox) send(info.pid, 'SIGTERM');
      known.set(info.pid, info.started);
    }
    await sleep(25);
  }
}

/** The same for a live run, or for a part of one that has a mark of its own. */
export async function endMarked(mark: string, manner: 'gently' | 'at once'): Promise<void> {
  await endProcesses(mark, (await processInfo(process.pid))?.session ?? 0, manner);
}

function send(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It has ended already, or is another user's.
  }
}
