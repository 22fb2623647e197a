import { mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isConfined, type Build } from '../config/model.js';
import { BOX, IN_BOX, RUN_FOLDER } from '../config/sandbox.js';
import type { Job } from '../events/job.js';
import { entriesOf } from '../inputs/sight.js';
import { placePrefix } from '../prefix/layers.js';
import { folderInBox, placeProject, removeLinksInBox, startIn, withReleaseInBox } from '../sandbox/box.js';
import { joinSlots, pipesFor } from '../sandbox/slot-pipes.js';
import type { Slots } from '../sandbox/slots.js';
import { formulaOf } from '../script/formula.js';
import { watchedPaste } from '../script/paste.js';
import { substituteAgain, type Substituted } from '../script/substitute.js';
import { isFolder, lookAt, makeFolder, removeTrees } from '../system/files.js';
import { markedEnvironment, outputOf, quote, runOnTerminal, startWith } from '../system/process.js';
import { launched } from './launch.js';
import { runScript } from './run-script.js';
import type { Shell } from './runner.js';
import type { Folders } from './view.js';

export interface SandboxOptions {
  readonly slots?: Slots;
  /** The folder that lasts for a `<cache>`. Without it, each is empty. */
  readonly cacheOf?: (path: string) => string | undefined;
}

/** Where a script sees the pipe of the job slots. */
const SLOTS_PIPE = `${RUN_FOLDER}/slots`;

/** A value's commands have run once, and the script gets what they gave. A value that is a piece of a script stays one. */
export function withSettledValues(script: Substituted, { scope }: Build): Substituted {
  return substituteAgain(script, scope, (variable, site) =>
    formulaOf(variable, scope).isScript ? watchedPaste(variable, scope, site) : formulaOf(variable, scope).text,
  );
}

/** Runs scripts under bubblewrap, or under `--no-sandbox` with the same folders and environment and nothing around them. */
export function sandboxShell({ slots, cacheOf }: SandboxOptions): Shell {
  const withPipe = pipesFor(slots);

  const foldersIn = (box: string, temp: string, lasting?: SandboxOptions['cacheOf']): Folders => ({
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
          if (role === 'tree' ? !lookAt(host)?.isDirectory() : role !== 'release' || !isFolder(host)) return [];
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
        withPipe(job, scratch, (pipe) => {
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
        removeLinksInBox(workspace.isolated(name), sight.build);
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
