// Runs the objcopy of a build's own tools, in its sandbox, so that it is pinned with them.
import { chmodSync, constants, copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { isolationOf } from '../isolation/choose.js';
import type { Launch } from '../isolation/isolation.js';
import type { Split } from '../passes/debug-symbols.js';
import { isFile, move } from '../system/files.js';
import { markedEnvironment, outputOf, quote, startWith } from '../system/process.js';
import type { Project } from '../workspace/project.js';

/** The values that choose the program. */
export const objcopySettingsOf = ({ build, evaluation, places }: ResolvedBuild): string[] =>
  ['PATH', 'OBJCOPY'].map((name) => evaluation.get(name)?.value ?? (places.env ?? build.scope.env)[name] ?? '');

const SPLIT = `split() {
  tool=\${OBJCOPY:-$(type -P "$2-objcopy" || echo objcopy)}
  [ ! -f $1.note ] || $tool --add-section .note.gnu.build-id=$1.note $1 || exit
  $tool --only-keep-debug $1 $1.symbols && $tool --strip-unneeded $1 && : >$1.done || exit
} </dev/null
`;

export async function splitAll(
  job: Job,
  project: Project,
  resolved: ResolvedBuild,
  splits: readonly Split[],
): Promise<void> {
  const { build } = resolved;
  const [path, objcopy] = objcopySettingsOf(resolved).map(quote);
  const work = async (launch: Launch): Promise<{ tail: string; failed?: Split }> => {
    const { folder, seenAs, bash, env, cwd, prelude } = launch;
    for (const [index, { file, note }] of splits.entries()) {
      copyFileSync(file, join(folder, `${index}`), constants.COPYFILE_FICLONE);
      chmodSync(join(folder, `${index}`), 0o644);
      if (note) writeFileSync(join(folder, `${index}.note`), note);
    }
    const calls = splits.map(({ triplet }, index) => `split ${index} ${triplet}\n`);
    const input = `${prelude}PATH=${path} OBJCOPY=${objcopy}; cd ${quote(seenAs)} || exit\n${SPLIT}${calls.join('')}`;
    const args = ['--norc', '-c', `${bash} --norc -s 2>&1`];
    const running = await startWith(job, markedEnvironment(job.runId, env), 'bash', args, { cwd, input });
    const tail = (await outputOf(job, running)).stdout.toString();
    for (const [index, split] of splits.entries()) {
      if (!isFile(join(folder, `${index}.done`))) return { tail, failed: split };
      await move(job, join(folder, `${index}`), split.stripped);
      await move(job, join(folder, `${index}.symbols`), split.symbols);
    }
    return { tail };
  };
  const { tail, failed } = await isolationOf(build).forValues(job, project, resolved, false, work);
  if (failed) throw notSplit(build, failed, tail);
}

function notSplit(build: Build, { shown, triplet }: Split, tail: string): BuildError {
  const where = isolationOf(build).image ? 'in its image' : 'on this machine';
  return new BuildError('cannot-strip', `the tools of ${build.name} have no objcopy that can strip ${shown}`, {
    at: build.archives.at(-1)!.to.at,
    detail: tail.trim().slice(-1000),
    hint: `install binutils-${triplet.replace('_', '-')} ${where}, or name the program in the variable OBJCOPY`,
  });
}
