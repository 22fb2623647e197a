import { mkdtempSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isConfined, type Build } from '../config/model.js';
import { BOX, IN_BOX, RUN_FOLDER } from '../config/sandbox.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { entriesOf, type Sight } from '../inputs/sight.js';
import { placePrefix } from '../prefix/layers.js';
import { withRealPrefix } from '../prefix/real-prefix.js';
import { bwrapArguments, fillTemp, type Bind } from '../sandbox/arguments.js';
import { folderInBox, placeProject, startIn, withReleaseInBox } from '../sandbox/box.js';
import { sandboxFault } from '../sandbox/probe.js';
import { joinSlots, type Slots } from '../sandbox/slots.js';
import { formulaOf } from '../script/formula.js';
import { watchedPaste } from '../script/paste.js';
import { substituteAgain, type Substituted } from '../script/substitute.js';
import { isFolder, makeFolder, removeTrees } from '../system/files.js';
import { RUN_MARK } from '../system/process-table.js';
import {
  findProgram,
  markedEnvironment,
  outputOf,
  quote,
  runOnTerminal,
  startWith,
  tryTool,
} from '../system/process.js';
import { readIfThere } from '../system/stored.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { gitCeilings } from './plain.js';
import { runScript, type Launch } from './run-script.js';
import type { Shell } from './runner.js';
import { viewOf, type Folders } from './view.js';

export interface SandboxOptions {
  readonly slots?: Slots;
  /** The folder that lasts for a `<cache>`. Without it, each is empty. */
  readonly cacheOf?: (path: string) => string;
}

/** Where a script sees the pipe of the job slots. */
const SLOTS_PIPE = `${RUN_FOLDER}/slots`;

/** A value's commands have run once, and the script gets what they gave. A value that is a piece of a script stays one. */
export function withSettledValues(script: Substituted, { scope }: Build): Substituted {
  return substituteAgain(script, scope, (variable, site) =>
    formulaOf(variable, scope).isScript ? watchedPaste(variable, scope, site) : formulaOf(variable, scope).text,
  );
}

/** Bash that sets a sandboxed build's environment. It travels on standard input, which keeps values off the disk. */
export function environmentPrelude({ scope }: Build, over: Readonly<Record<string, string>> = {}): string {
  return Object.entries({ ...scope.env, ...over })
    .map(([name, value = '']) => `export ${name}=${quote(value)}\n`)
    .join('');
}

/** Runs scripts under bubblewrap, or under `--no-sandbox` with the same folders and environment and nothing around them. */
export function sandboxShell({ slots, cacheOf }: SandboxOptions): Shell {
  let pipes: Promise<string[]> | undefined;

  /** No more scripts run at once than there are slots, so that many pipes will do. */
  async function withPipe<T>(job: Job, { scratch }: LockedProject, work: (pipe?: string) => Promise<T>): Promise<T> {
    if (!slots || slots.size === 1) return work();
    const idle = await (pipes ??= makePipes(job, scratch.folder(), slots.size));
    const pipe = idle.pop();
    return pipe === undefined ? work() : slots.serve(pipe, () => work(pipe)).finally(() => idle.push(pipe));
  }

  const foldersIn = (box: string, temp: string, lasting?: Folders['cacheOf']): Folders => ({
    box,
    temp,
    cacheOf: (path) => lasting?.(path) ?? makeFolder(join(temp, 'caches', path)),
  });

  return {
    evaluate: (job, project, sight, program, runsCommands) =>
      withTemp(job, async (temp) => {
        const { workspace } = project;
        const { build, places, mounts } = sight;
        const box = join(temp, 'box');
        await placeProject(box, runsCommands ? entriesOf(sight) : []);
        makeFolder(join(box, startIn(entriesOf(sight))));
        makeFolder(join(box, IN_BOX.prefix));
        if (runsCommands && build.sandbox!.prefix) await placePrefix(workspace, build, join(box, IN_BOX.prefix));
        const binds = mounts.flatMap(({ role, name, hostPath: host }) => {
          if (!isFolder(host) || (role !== 'tree' && role !== 'release')) return [];
          return { host, path: role === 'tree' ? join(BOX, name.split(',')[0]!) : places.release(name) };
        });
        const options = { binds, usesPrefix: runsCommands };
        return launched(job, project, sight, foldersIn(box, temp), options, async ({ bash, env, cwd, prelude }) => {
          const running = await startWith(
            job,
            markedEnvironment(job.runId, env),
            'bash',
            ['--norc', '-c', `${bash} --norc -s 2>&1`],
            { cwd, input: prelude + program },
          );
          const output = (await outputOf(job, running)).stdout.toString();
          return { output, tail: output };
        }).then(({ output }) => output);
      }),

    async script(job, project, task, written) {
      const { build } = task;
      const { workspace, scratch } = project;
      const [box, temp] = [workspace.isolated(build.name), scratch.folder()];
      folderInBox(box, startIn(entriesOf(task)), build);
      if (build.sandbox!.prefix) folderInBox(box, IN_BOX.prefix, build);
      if (!isConfined(build)) await scratch.discard(join(box, IN_BOX.home));
      if (!isConfined(build)) makeFolder(join(box, IN_BOX.home));
      const run = (): ReturnType<Shell['script']> =>
        withPipe(job, project, (pipe) => {
          const binds = pipe ? [{ host: pipe, path: SLOTS_PIPE, isWritable: true }] : [];
          const lastly = pipe && joinSlots(isConfined(build) ? SLOTS_PIPE : pipe);
          return launched(job, project, task, foldersIn(box, temp, cacheOf), { binds, usesPrefix: true }, (launch) =>
            runScript(job, project, task, withSettledValues(written, build), { ...launch, lastly }),
          );
        });
      return (isConfined(build) ? withReleaseInBox(steady(job), project, build, run) : run()).finally(() =>
        scratch.discard(temp),
      );
    },

    interactive: (job, project, sight, prelude, redirection) =>
      withTemp(job, async (temp) => {
        const { name } = sight.build;
        const { workspace } = project;
        const binds = [{ host: workspace.release(name), path: sight.places.release(name), isWritable: true }];
        const options = { binds, usesPrefix: true, keepsTerminal: true };
        const { status } = await launched(
          job,
          project,
          sight,
          foldersIn(workspace.isolated(name), temp, cacheOf),
          options,
          async (launch) => {
            const env = { ...launch.env, TERM: process.env.TERM, BUILDCREATOR_PRELUDE: launch.prelude + prelude };
            const start = `eval "$BUILDCREATOR_PRELUDE"; unset BUILDCREATOR_PRELUDE; exec "$BASH" --norc ${redirection}`;
            return {
              status: await runOnTerminal(
                'bash',
                ['--norc', '-c', `${launch.bash} --norc -c ${quote(start)}`],
                launch.cwd,
                env,
              ),
              tail: '',
            };
          },
        );
        return status;
      }),
  };
}

/** For clean-up that has to happen even once the run has been interrupted. */
const steady = (job: Job): Job => ({ ...job, signal: new AbortController().signal });

/** Outside the workspace, for commands that have no lock on it. */
async function withTemp<T>(job: Job, work: (temp: string) => Promise<T>): Promise<T> {
  const temp = mkdtempSync(join(tmpdir(), 'buildcreator-'));
  try {
    return await work(temp);
  } finally {
    await rm(temp, { recursive: true }).catch(() => removeTrees(steady(job), [temp]));
  }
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

interface Options {
  readonly binds: readonly Bind[];
  readonly usesPrefix: boolean;
  readonly keepsTerminal?: boolean;
}

/** Gives `work` the way to start bash for a build. It returns the end of what was printed, which says why bubblewrap failed if it did. */
async function launched<T extends { tail: string }>(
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
    const cwd = join(box, startIn(entriesOf(sight)));
    const launch = {
      folder,
      seenAs: folder,
      bash: 'umask 022; exec "$BASH"',
      cwd,
      env: { ...env, PATH: process.env.PATH },
      prelude: environmentPrelude(build, over),
    };
    return prefix && usesPrefix
      ? withRealPrefix(job, config, prefix, join(box, IN_BOX.prefix), () => work(launch))
      : work(launch);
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
