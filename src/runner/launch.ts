// How bash is started for a sandboxed build: under bubblewrap, or under --no-sandbox with nothing around it.
import { symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { isConfined, type Build } from '../config/model.js';
import { IN_BOX, RUN_FOLDER, SANDBOX_HOME } from '../config/sandbox.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { entriesOf, type Sight } from '../inputs/sight.js';
import { withRealPrefix } from '../prefix/real-prefix.js';
import { bwrapArguments, fillTemp, type Bind } from '../sandbox/arguments.js';
import { startIn } from '../sandbox/box.js';
import { sandboxFault } from '../sandbox/probe.js';
import { lookAt, makeFolder } from '../system/files.js';
import { RUN_MARK } from '../system/process-table.js';
import { findProgram, quote } from '../system/process.js';
import { readIfThere } from '../system/stored.js';
import type { Project } from '../workspace/project.js';
import { gitCeilings } from './plain.js';
import type { Launch } from './run-script.js';
import { viewOf, type Folders } from './view.js';

/** Bash that sets a sandboxed build's environment. It travels on standard input, which keeps values off the disk. */
export function environmentPrelude({ scope }: Build, over: Readonly<Record<string, string>> = {}): string {
  return Object.entries({ ...scope.env, ...over })
    .map(([name, value = '']) => `export ${name}=${quote(value)}\n`)
    .join('');
}

interface Options {
  readonly binds: readonly Bind[];
  readonly usesPrefix: boolean;
  readonly keepsTerminal?: boolean;
}

/** Gives `work` the way to start bash for a build. It returns the end of what was printed, which says why bubblewrap failed if it did. */
export async function launched<T extends { tail: string }>(
  job: Job,
  { config, workspace }: Project,
  sight: Sight,
  folders: Folders,
  { binds, usesPrefix, keepsTerminal }: Options,
  work: (launch: Launch) => Promise<T>,
): Promise<T> {
  const { build } = sight;
  const { prefix, at } = build.sandbox!;
  const { box, temp } = folders;
  fillTemp(temp);
  // What starts bubblewrap stays readable inside, in /proc/1/environ.
  const env = { [RUN_MARK]: process.env[RUN_MARK] };
  const folder = join(temp, 'run');
  if (!isConfined(build)) {
    const over = {
      HOME: join(workspace.isolated(build.name), IN_BOX.home),
      TMPDIR: join(temp, 'tmp'),
      GIT_CEILING_DIRECTORIES: gitCeilings(workspace),
    };
    for (const { text, inHome } of build.sandbox!.mounts) {
      const link = inHome && join(over.HOME, relative(SANDBOX_HOME, inHome));
      if (link && !lookAt(link)) symlinkSync(text, join(makeFolder(dirname(link)), basename(link)));
    }
    const cwd = join(box, startIn(entriesOf(sight)));
    const launch = {
      folder,
      seenAs: folder,
      bash: 'umask 022; exec "$BASH"',
      cwd,
      env: { ...env, PATH: process.env.PATH },
      prelude: environmentPrelude(build, over),
    };
    return prefix && usesPrefix ? withRealPrefix(job, config, prefix, box, () => work(launch)) : work(launch);
  }

  const bwrap = findProgram('bwrap');
  if (!bwrap) throw sandboxFault(at)!;
  const view = await viewOf(workspace, sight, folders);
  const args = [
    ...bwrapArguments({ ...view, binds: [...view.binds, ...binds] }),
    ...(keepsTerminal ? [] : ['--new-session']),
  ];
  const [argsFile, statusFile] = [join(temp, 'arguments'), join(temp, 'status')];
  writeFileSync(argsFile, args.map((arg) => `${arg}\0`).join(''));
  const bash = `umask 022; exec 9<${quote(argsFile)} 8>${quote(statusFile)} ${quote(bwrap)} --args 9 --json-status-fd 8 bash`;
  const result = await work({ folder, seenAs: RUN_FOLDER, bash, cwd: '/', env, prelude: environmentPrelude(build) });
  // A failure to set up exits with 1, as a script may. Only a command that ran leaves this word.
  if (readIfThere(statusFile)?.includes('"exit-code"')) return result;
  job.signal.throwIfAborted();
  throw sandboxFault(at) ?? notStarted(build, result.tail);
}

export function notStarted({ name, at, sandbox }: Build, complaint: string): BuildError {
  const lacksBash = sandbox!.image && complaint.includes('execvp bash');
  return new BuildError(
    'sandbox-failed',
    `the sandbox of ${name} ${complaint.includes('bwrap: ') ? 'did not start' : 'was ended from outside'}`,
    {
      at: sandbox!.at ?? at,
      detail: complaint || undefined,
      hint: lacksBash
        ? `the image ${sandbox!.image!.name} must have bash and coreutils, for this machine's processor`
        : undefined,
    },
  );
}
