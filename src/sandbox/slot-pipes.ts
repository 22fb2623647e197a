// The named pipes through which scripts reach the job slots.
import { join } from 'node:path';
import type { Job } from '../events/job.js';
import { quote, tryTool } from '../system/process.js';
import type { Scratch } from '../workspace/scratch.js';
import type { Slots } from './slots.js';

type WithPipe = <T>(job: Job, scratch: Scratch, work: (pipe?: string) => Promise<T>) => Promise<T>;

/** No more scripts run at once than there are slots, so that many pipes will do. */
export function pipesFor(slots: Slots | undefined): WithPipe {
  let pipes: Promise<string[]> | undefined;
  return async (job, scratch, work) => {
    if (!slots) return work();
    const idle = await (pipes ??= makePipes(job, scratch.folder(), slots.size));
    const pipe = idle.pop();
    return pipe === undefined ? work() : slots.serve(pipe, () => work(pipe)).finally(() => idle.push(pipe));
  };
}

async function makePipes(job: Job, folder: string, count: number): Promise<string[]> {
  const pipes = Array.from({ length: count }, (_, index) => join(folder, `slots-${index}`));
  const { status, stderr } = await tryTool(job, 'mkfifo', pipes);
  if (status === 0) return pipes;
  job.warn({
    code: 'no-slots',
    message: 'no named pipe can be made in the workspace, so a plain `make` runs one job at a time',
    detail: stderr,
  });
  return [];
}

/**
 * Bash that leads the tools to a pipe, unless the build's own MAKEFLAGS say how many jobs to run. make reads
 * descriptors before 4.4, and Ninja reads only a named pipe.
 */
export const joinSlots = (pipe: string): string => `__bc_pipe=${quote(pipe)}
case $(command make --version 2>/dev/null) in
  'GNU Make 3.'* | 'GNU Make 4.'[01][!0-9]*) __bc_slots=fds=201,202 ;;
  'GNU Make 4.'[23][!0-9]*) __bc_slots=auth=201,202 ;;
  *) __bc_slots=auth=fifo:\${__bc_pipe// /\\\\ } ;;
esac
[[ $__bc_slots = *fifo:* ]] || exec 201<>"$__bc_pipe" 202<>"$__bc_pipe"
[[ " \${MAKEFLAGS-}" =~ [[:space:]](-[ikrswBR]*j|--jobs(=|[[:space:]]|$)) ]] || export MAKEFLAGS="\${MAKEFLAGS-} -j --jobserver-$__bc_slots"
`;
