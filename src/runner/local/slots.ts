import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { codeOf } from '../../events/error.js';
import { PriorityQueue } from '../../system/limit.js';

/** How soon a slot that one script has given back can reach another. */
const POLL_MS = 5;

interface Member {
  readonly fd: number;
  /** The tokens that have been written to its pipe and not read back. */
  lent: number;
}

/**
 * The job slots of a run. A running script has one, and its `make` asks for more through GNU make's jobserver protocol:
 * it reads a byte from a pipe for each further job, and writes it back. Each script has a pipe of its own, so that it
 * is known how many slots a killed one took with it. Free slots are put in the pipes, and moved on if nobody takes them.
 */
export class Slots {
  /** Each change of the number of slots in use, with its time. */
  readonly history: [at: number, busy: number][] = [];
  private free: number;
  private readonly waiting = new PriorityQueue();
  private readonly members: Member[] = [];
  private readonly buffer = Buffer.alloc(4096, '+');
  private timer?: NodeJS.Timeout;
  private turn = 0;

  constructor(readonly size: number) {
    this.free = size;
  }

  /** Runs a script's work in a slot. Of those that wait, the highest priority goes first. */
  async run<T>(work: () => Promise<T>, priority = 0): Promise<T> {
    await new Promise<void>((resolve) => {
      this.waiting.add(resolve, priority);
      this.shareSoon();
    });
    try {
      return await work();
    } finally {
      this.free++;
      this.shareSoon();
    }
  }

  /** Serves a named pipe for as long as `work` runs. */
  async serve<T>(pipe: string, work: () => Promise<T>): Promise<T> {
    const member = { fd: openSync(pipe, constants.O_RDWR | constants.O_NONBLOCK), lent: 0 };
    this.members.push(member);
    this.timer ??= setInterval(() => this.share(), POLL_MS);
    this.shareSoon();
    try {
      return await work();
    } finally {
      this.takeBack(member);
      this.free += member.lent;
      closeSync(member.fd);
      this.members.splice(this.members.indexOf(member), 1);
      if (this.members.length === 0) this.timer = void clearInterval(this.timer);
    }
  }

  /** Not at once, so that the steps which follow a finished one can ask first. */
  private shareSoon(): void {
    setImmediate(() => this.share());
  }

  private share(): void {
    for (const member of this.members) this.takeBack(member);
    while (this.free > 0 && this.waiting.startNext()) this.free--;
    if (this.history.at(-1)?.[1] !== this.size - this.free)
      this.history.push([performance.now(), this.size - this.free]);
    for (this.turn++; this.free > 0 && this.members.length > 0; this.free--) {
      const member = this.members[(this.turn + this.free) % this.members.length]!;
      member.lent += writeSync(member.fd, '+');
    }
  }

  private takeBack(member: Member): void {
    try {
      const returned = Math.min(readSync(member.fd, this.buffer), member.lent);
      member.lent -= returned;
      this.free += returned;
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') throw error;
    }
  }
}
