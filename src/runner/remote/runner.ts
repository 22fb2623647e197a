import { createReadStream, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { unpack } from '../../archive/unpack.js';
import type { Build } from '../../config/model.js';
import { RUN_FOLDER } from '../../config/sandbox.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { archivePaths } from '../../inputs/archive-paths.js';
import { envNamesOf } from '../../inputs/resolve.js';
import { environmentPrelude } from '../../isolation/boxed.js';
import { notStartedOnWorker } from '../../isolation/bubblewrap/probe.js';
import { isolationOf } from '../../isolation/choose.js';
import { mountsOf, type View } from '../../isolation/view.js';
import { logged, preludeOf, withFixedValues } from '../prelude.js';
import { TIMED_OUT, type ResolvedTask, type Runner, type ScriptExit } from '../runner.js';
import { readNotes } from '../../script/notes.js';
import { substituteAgain, type Substituted } from '../../script/substitute.js';
import { scriptFileText, scriptNameOf } from '../../script/watch.js';
import { lookAt, move } from '../../system/files.js';
import { isInside } from '../../system/paths.js';
import { quote } from '../../system/process.js';
import type { Project } from '../../workspace/project.js';
import { actionOf } from './action.js';
import { blobOf } from './blobs.js';
import type { Connection } from './connection.js';
import * as driver from './driver.js';
import { execute } from './execute.js';
import { workerFiles, type WorkerFiles } from './inputs.js';
import { returnedOf, sandboxDriver } from './sandbox.js';
import { executorPlatform } from './settings.js';
import { pasteForWorker, valuesForWorker } from './variables.js';

/** Runs a batch of tasks as one action on a worker. Variables are worked out by `local`, since they may read this machine. */
export function remoteRunner(server: Connection, local: Runner, mayPublish: boolean): Runner {
  const identity = executorPlatform(server.settings);
  return {
    identity,
    takesBatches: true,
    evaluate: local.evaluate,
    async *run(job, project, { tasks, group, isLast }) {
      const { config, scratch } = project;
      const files = await workerFiles(job, project, tasks);
      // The next action needs the trees as this one leaves them.
      const changed = tasks.flatMap((task) => [
        ...mountsOf(task, 'release').map(({ hostPath }) => hostPath),
        ...(hasBox(task)
          ? returnedOf(task, isLast)
          : isLast
            ? []
            : mountsOf(task, 'tree').map(({ hostPath }) => hostPath)),
      ]);
      const returned = [...new Set(changed)].filter((path) => !changed.includes(dirname(path)));
      const scripts = tasks.map((task) => {
        const { script, build } = task;
        if (script && isolationOf(build).hasFixedValues) return withFixedValues(script, build.scope);
        return script && substituteAgain(script, task.build.scope, pasteForWorker(task));
      });
      for (const [index, task] of tasks.entries()) {
        const text =
          hasBox(task) &&
          scripts[index] &&
          (await sandboxDriver(job, project, files, task, index, scriptNameOf(scripts[index])));
        if (text) files.inputs.set(`scripts/${index}/sandbox`, blobOf(Buffer.from(text)));
      }
      const snapshots = tasks.map((task) => packedElsewhere(project, task, files));
      const plan = {
        cwd: files.pathOf(config.cwd)!,
        tasks: tasks.map((task, index) => ({
          needs: task.needs,
          isSandboxed: hasBox(task),
          timeout: task.timeout,
          script: scripts[index] && addScript(job, project, files, task, scripts[index], index),
          snapshots: snapshots[index]!.map((path) => files.pathOf(path)!),
        })),
        returned: returned.map((path) => files.pathOf(path)!),
        umask: process.umask(),
      };
      files.inputs.set(driver.DRIVER, blobOf(Buffer.from(driver.driverOf(plan))));

      // A worker may give its actions no PATH, and only a shell then knows where to look.
      const spec = {
        arguments: ['/bin/sh', '-c', `exec bash ${driver.DRIVER}`],
        inputs: files.inputs,
        outputFiles: [driver.OUTPUT],
        platform: platformOf(group),
        doNotCache: !mayPublish,
        timeout: server.settings.actionTimeout,
      };
      const [packed, out] = [join(scratch.folder(), driver.OUTPUT), scratch.folder()];
      const executed = await execute(job, server, actionOf(spec, await server.capabilities(job)), packed);
      await unpack(job, packed, "the worker's output", out, { modes: 'exact' });

      for (const [index, folder] of returned.entries()) {
        const content = received(out, driver.returnedAs(index));
        await scratch.discard(folder);
        if (content && lookAt(content)!.isDirectory()) await move(job, content, folder);
      }
      for (const [index, task] of tasks.entries()) {
        const contentOf = (from: string): string => {
          const at = snapshots[index]!.indexOf(from);
          return at < 0 ? from : (received(out, driver.snapshotOf(index, at)) ?? join(out, 'nothing', 'there'));
        };
        if (received(out, driver.skippedOf(index))) continue;
        const exit = scripts[index] && (await exitOf(job, project, task, scripts[index], index, out, files));
        yield { task, ranOn: identity, exit, remote: { ...executed, contentOf } };
      }
    },
  };
}

const hasBox = (view: View): boolean => mountsOf(view, 'box').length > 0;

/** Only what is really in the output: a link there could lead anywhere. */
function received(out: string, name: string): string | undefined {
  return lookAt(join(out, name))?.isSymbolicLink() === false ? join(out, name) : undefined;
}

function platformOf(builds: readonly Build[]): Record<string, string> {
  const platform = new Map<string, string>();
  for (const build of builds) {
    for (const [name, value] of Object.entries(build.platform)) {
      if ((platform.get(name) ?? value) !== value) {
        throw new BuildError(
          'platform-clash',
          `${build.name} asks for ${name} ${value}, but shares a tree with a build that asks for ${platform.get(name)}`,
          { at: build.at, hint: 'give it <isolated>true</isolated>' },
        );
      }
      platform.set(name, value);
    }
  }
  return Object.fromEntries(platform);
}

/** The `<from>`s outside the release folder, which would not come back otherwise. */
function packedElsewhere(project: Project, task: ResolvedTask, files: WorkerFiles): string[] {
  return (task.endsBuild && !hasBox(task) ? archivePaths(task) : []).flatMap(({ archive, from }) => {
    if (files.pathOf(from) === undefined)
      throw new BuildError('remote-path', `${from} is outside the project, so a worker cannot make it`, {
        at: archive.from.at,
        hint: 'pack from a folder in $release',
      });
    return isInside(project.workspace.release(task.build.name), from) ? [] : from;
  });
}

/** Returns its path among the inputs. */
function addScript(
  job: Job,
  project: Project,
  files: WorkerFiles,
  task: ResolvedTask,
  script: Substituted,
  index: number,
): string {
  job.command(script.text.trim());
  const path = `scripts/${index}/${scriptNameOf(script)}`;
  const exports = envNamesOf(task.build).map((name) =>
    task.env[name] === undefined ? `unset ${name}\n` : `export ${name}=${quote(task.env[name])}\n`,
  );
  const { root } = project.workspace;
  const wordFor = (value: string): string =>
    value
      .split(root)
      .map(quote)
      .join(driver.workerWord(files.pathOf(root)!));
  const ceilings = ['build', 'isolated'].map((name) => wordFor(join(root, name))).join(':');
  const sent = { ...task, evaluation: valuesForWorker(project.config, task) };
  const prelude = hasBox(task)
    ? `__bc_notes=${RUN_FOLDER}/notes\n${environmentPrelude(task)}${preludeOf(project, sent, script)}`
    : `export GIT_CEILING_DIRECTORIES=${ceilings}\n${exports.join('')}${preludeOf(project, sent, script, wordFor)}`;
  files.inputs.set(path, blobOf(Buffer.from(scriptFileText(script))));
  files.inputs.set(`scripts/${index}/prelude`, blobOf(Buffer.from(prelude)));
  return path;
}

/** Also puts the script's log where a local run would. */
async function exitOf(
  job: Job,
  project: Project,
  task: ResolvedTask,
  script: Substituted,
  index: number,
  out: string,
  files: WorkerFiles,
): Promise<ScriptExit> {
  const textOf = (name: string): string => (received(out, name) ? readFileSync(received(out, name)!, 'utf8') : '');
  const [logFile, status] = [received(out, driver.logOf(index)), textOf(driver.statusOf(index))];
  if (!/^\d+\n$/.test(status))
    throw new BuildError('remote-failed', `the worker did not run the ${task.name} script of ${task.build.name}`);
  const timedOut = received(out, driver.timedOutOf(index)) !== undefined;
  if (!timedOut && received(out, driver.unsandboxedOf(index)))
    throw notStartedOnWorker(task.build, task.name, textOf(driver.logOf(index)).trim().slice(-1000));
  return logged(job, project, task, received(out, driver.notesOf(index)), async (log) => {
    for await (const chunk of logFile ? (createReadStream(logFile) as AsyncIterable<Buffer>) : []) log.write(chunk);
    const { root } = project.workspace;
    const notes = textOf(driver.notesOf(index)).replaceAll(`${textOf(driver.TOP)}/${files.pathOf(root)}`, () => root);
    return { script, status: timedOut ? TIMED_OUT : Number(status), timedOut, notes: readNotes(notes) };
  });
}
