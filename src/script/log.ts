import { closeSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import type { Job } from '../events/job.js';
import { streamHider } from '../events/secrets.js';
import { makeFolder, writeAll } from '../system/files.js';

const TAIL_BYTES = 8192;
const TAIL_LINES = 20;

/** A script's output, on its way to a file and to the reporter. Only its end stays in memory. */
export class Log {
  private readonly fd: number;
  private readonly hide: (chunk?: Buffer) => Buffer;
  private readonly decoder = new StringDecoder();
  private end: Buffer = Buffer.alloc(0);

  constructor(
    readonly file: string,
    secrets: readonly string[],
    private readonly job: Job,
    private readonly beforeWrite?: () => void,
  ) {
    makeFolder(dirname(file));
    this.fd = openSync(file, 'w');
    this.hide = streamHider(secrets);
  }

  write(chunk?: Buffer): void {
    this.beforeWrite?.();
    const bytes = this.hide(chunk);
    if (bytes.length === 0) return;
    this.end = Buffer.concat([this.end, bytes.subarray(-TAIL_BYTES)]).subarray(-TAIL_BYTES);
    writeAll(this.fd, bytes);
    this.job.output(this.decoder.write(bytes));
  }

  /** Returns the last lines. */
  close(): string {
    try {
      this.write();
    } finally {
      closeSync(this.fd);
    }
    const lines = this.end.toString().trimEnd().split('\n').slice(-TAIL_LINES);
    return lines.map((line) => line.slice(-500)).join('\n');
  }
}
