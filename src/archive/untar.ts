import type { Job } from '../events/job.js';
import { requireGnu } from '../system/gnu.js';
import { startTool, toolFailure } from '../system/process.js';
import { damaged, decompressed } from './decompress.js';
import { hasChecksum, headOf } from './detect.js';
import type { Guard } from './guard.js';
import { TarHeaders } from './tar-headers.js';

/** The system's tar unpacks, being several times faster than Node. It gets no byte that the guard has not passed. */
export async function untar(
  job: Job,
  file: string,
  name: string,
  into: string,
  guard: Guard,
  modes: 'umask' | 'exact',
): Promise<void> {
  requireGnu('tar');
  const headers = new TarHeaders(name, (member) => guard.admit(member));
  const gnu =
    process.platform === 'linux' ? ['--delay-directory-restore', '--read-full-records', '--blocking-factor=512'] : [];
  const tar = await startTool(
    job,
    'tar',
    ['-x', '-f', '-', '--no-same-owner', modes === 'exact' ? '-p' : '--no-same-permissions', ...gnu],
    { cwd: into },
  );
  tar.stdout.resume();
  // Resolves to false if tar has stopped reading.
  const feed = (bytes: Buffer): Promise<boolean> =>
    new Promise((resolve) => tar.stdin.write(bytes, (error) => resolve(!error)));
  let fed = Promise.resolve(true);
  try {
    // Reading goes on past the last member, since the checksum of a compressed file is at its very end.
    for await (const chunk of decompressed(job, file, name, { file: `${into}.spool`, limit: guard.limit })) {
      job.signal.throwIfAborted();
      const size = headers.write(chunk);
      if (!(await fed)) break;
      if (size > 0) fed = feed(chunk.subarray(0, size));
    }
    if (headers.goesOn) {
      // Without a checksum, this may be a header that was wiped. With one, it is how the archive was made.
      if (!hasChecksum(headOf(file))) throw damaged(name, 'members follow its end-of-archive block');
      job.warn({
        code: 'archive-unended',
        message: `${name} has members after its end-of-archive block, which are left out, as tar leaves them`,
      });
    }
    if ((await fed) && !headers.ended) {
      // A sound checksum shows that nothing was lost on the way: some programs write no end block.
      if (!headers.isBetweenMembers || !hasChecksum(headOf(file))) throw damaged(name, 'it ends too early');
      job.warn({
        code: 'archive-unended',
        message: `${name} has no end-of-archive block, so it may have been packed from a part`,
      });
    }
  } catch (error) {
    tar.kill();
    await tar.exited;
    throw error;
  }
  tar.stdin.end(Buffer.alloc(1024));
  const exit = await tar.done;
  job.signal.throwIfAborted();
  if (exit.status !== 0) throw toolFailure(`unpacking ${name}: tar`, exit);
}
