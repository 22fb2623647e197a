// The named pipes through which scripts reach the job slots.
import { join } from 'node:path';
import type { Job } from '../../events/job.js';
import { quote, tryTool } from '../../system/process.js';
import { ulimit } from '../../system/ulimit.js';
import type { Scratch } from '../../workspace/scratch.js';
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

/** Above those that scripts choose, and under `ulimit -n`. bash keeps the very highest for itself. */
const descriptors = (): number[] => [1, 2].map((each) => Math.min(200, ulimit('open files') - 8) + each);

/**
 * Bash that leads the tools to a pipe, unless the build's own MAKEFLAGS say how many jobs to run. Each form works with
 * any make that a script goes on to find.
 *
 * make before 4.4 stops at a named pipe, and Ninja reads nothing else. So the last form names the pipe, and then gives
 * the descriptors in a spelling that only those makes obey: Ninja knows no abbreviation, and make 4.4 takes it for the
 * value of --jobserver-style. gcc's -flto=auto trips over a -j with no number, and make before 4.2 leaves the pool for one.
 */
export const joinSlots = (pipe: string, size: number, fds = descriptors()): string => `__bc_pipe=${quote(pipe)}
case $(command make --version 2>/dev/null) in
  'GNU Make 3.'* | 'GNU Make 4.'[01][!0-9]*) __bc_slots='-j --jobserver-fds=${fds.join()} --jobserver-auth=${fds.join()}' ;;
  'GNU Make 4.'[23][!0-9]*) __bc_slots='-j${size} --jobserver-auth=${fds.join()}' ;;
  *) __bc_slots="-j${size} --jobserver-auth=fifo:\${__bc_pipe// /\\\\ } --jobserver-style --jobserver-aut=${fds.join()} --jobserver-style=fifo" ;;
esac
exec ${fds[0]}<>"$__bc_pipe" ${fds[1]}<>"$__bc_pipe"
[[ " \${MAKEFLAGS-}" =~ [[:space:]](-[ikrswBR]*j|--jobs(=|[[:space:]]|$)) ]] || export MAKEFLAGS="\${MAKEFLAGS-} $__bc_slots"
`;
