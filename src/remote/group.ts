import { createReadStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { unpack } from '../archive/unpack.js';
import type { Build } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { scriptNameOf } from '../script/shell.js';
import { scriptFileText, WATCH_PRELUDE } from '../script/watch.js';
import { archivePaths, packArchives } from '../stages/archives.js';
import type { Group, ScriptTask } from '../stages/groups.js';
import { inputsOf, type RunFacts } from '../stages/inputs.js';
import { openRelease } from '../stages/release-folder.js';
import { writeRecords } from '../stages/release.js';
import { judgeScript, openLog, preludeOf } from '../stages/scripts.js';
import type { LockedProject } from '../workspace/project.js';
import { lookAt, move } from '../system/files.js';
import { isInside } from '../system/paths.js';
import { treeKey, treesOf } from '../workspace/workspace.js';
import { actionOf } from './action.js';
import { blobOf } from './blobs.js';
import type { Connection } from './connection.js';
import * as driver from './driver.js';
import { execute, type Executed } from './execute.js';
import { workerFiles, type WorkerFiles } from './inputs.js';
import { executorPlatform } from './settings.js';
import { shipped, type Shipped } from './variables.js';

export interface RemoteRun {
  readonly server: Connection;
  readonly facts: RunFacts;
  readonly afterIgnoredFailure: boolean;
  readonly mayPublish: boolean;
}

/** One action each. Archives and records are made here, so a release that the group itself needs ends an action. */
export function batchesOf({ builds, tasks }: Group): ScriptTask[][] {
  const needed = new Set(builds.flatMap((build) => build.builds.map(({ text }) => text)));
  const batches: ScriptTask[][] = [[]];
  for (const task of tasks) {
    batches.at(-1)!.push(task);
    if (task.script === 'release' && needed.has(task.build.name)) batches.push([]);
  }
  return batches.filter((batch) => batch.length > 0);
}

export function platformOf({ builds }: Group): Record<string, string> {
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

/** Runs some of a group's scripts on a worker, and ends their releases here as a local run would. */
export async function runBatch(
  job: Job,
  project: LockedProject,
  group: Group,
  batch: readonly ScriptTask[],
  run: RemoteRun,
): Promise<Executed> {
  const { config, workspace, scratch } = project;
  const { server, facts } = run;
  const builds = [...new Set(batch.map(({ build }) => build))];
  for (const build of builds) await openRelease(workspace, build);
  const ships = new Map(builds.map((build) => [build, shipped(config, build, facts.values)]));
  const files = await workerFiles(job, project, builds);
  // The next action needs the trees as this one leaves them.
  const trees =
    batch.at(-1) === group.tasks.at(-1) ? [] : builds.flatMap(treesOf).map((tree) => workspace.tree(treeKey(tree)));
  const returned = [...new Set([...builds.map(({ name }) => workspace.release(name)), ...trees])];
  const snapshots = batch.map(({ build, script }) =>
    script === 'release' ? packedElsewhere(project, build, facts, files) : [],
  );
  const tasks = batch.map((task, index) => ({
    script: addScript(job, project, files, ships.get(task.build)!, task, index),
    snapshots: snapshots[index]!.map((path) => files.pathOf(path)!),
  }));
  const plan = {
    cwd: files.pathOf(config.cwd)!,
    tasks,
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
    doNotCache: !run.mayPublish,
  };
  const [packed, out] = [join(scratch.folder(), driver.OUTPUT), scratch.folder()];
  const executed = await execute(job, server, actionOf(spec, await server.capabilities(job)), packed);
  await unpack(job, packed, "the worker's output", out, { modes: 'exact' });

  /** Only what is really in the output: a link there could lead anywhere. */
  const received = (name: string): string | undefined =>
    lookAt(join(out, name))?.isSymbolicLink() === false ? join(out, name) : undefined;
  for (const [index, folder] of returned.entries()) {
    const content = received(driver.returnedAs(index));
    await scratch.discard(folder);
    if (content && lookAt(content)!.isDirectory()) await move(job, content, folder);
  }
  for (const [index, { build, script }] of batch.entries()) {
    if (build.scripts[script]) await replay(job, project, ships.get(build)!.build, script, index, received);
    if (script === 'build') continue;
    const contentOf = (from: string): string =>
      snapshots[index]!.includes(from)
        ? (received(driver.snapshotOf(index, snapshots[index]!.indexOf(from))) ?? join(out, 'nothing', 'there'))
        : from;
    await packArchives(job, project, build, facts.values, contentOf);
    const record = { inputs: await inputsOf(project, build, 'release', facts) };
    if (!run.afterIgnoredFailure)
      await writeRecords(job, project, build, facts, record, {
        isFresh: true,
        afterIgnoredFailure: false,
        executor: executorPlatform(server.settings),
      });
  }
  return executed;
}

/** The `<from>`s outside the release folder, which would not come back otherwise. */
function packedElsewhere(project: LockedProject, build: Build, { values }: RunFacts, files: WorkerFiles): string[] {
  return build.archives.flatMap((archive) => {
    const { from } = archivePaths(project, build, archive, values);
    if (files.pathOf(from) === undefined)
      throw new BuildError('remote-path', `${from} is outside the project, so a worker cannot make it`, {
        at: archive.from.at,
        hint: 'pack from a folder in $release',
      });
    return isInside(project.workspace.release(build.name), from) ? [] : from;
  });
}

/** Returns its path among the inputs, if the build has that script. */
function addScript(
  job: Job,
  project: LockedProject,
  files: WorkerFiles,
  { build, scope, exports }: Shipped,
  task: ScriptTask,
  index: number,
): string | undefined {
  const script = build.scripts[task.script];
  if (!script) return undefined;
  job.command(script.text.trim());
  const path = `scripts/${index}/${scriptNameOf(script)}`;
  const prelude =
    exports + preludeOf(project, build, (each) => driver.workerWord(files.pathOf(each)!), scope) + WATCH_PRELUDE;
  files.inputs.set(path, blobOf(Buffer.from(scriptFileText(script))));
  files.inputs.set(`scripts/${index}/prelude`, blobOf(Buffer.from(prelude)));
  return path;
}

/** Puts a script's log where a local run would, and throws if it failed. */
async function replay(
  job: Job,
  project: LockedProject,
  build: Build,
  script: ScriptTask['script'],
  index: number,
  received: (name: string) => string | undefined,
): Promise<void> {
  const textOf = (name: string): string => (received(name) ? readFileSync(received(name)!, 'utf8') : '');
  const [logFile, status] = [received(driver.logOf(index)), textOf(driver.statusOf(index))];
  if (!/^\d+\n$/.test(status))
    throw new BuildError('remote-failed', `the worker did not run the ${script} script of ${build.name}`);
  const log = openLog(job, project, build, script);
  let tail: string;
  try {
    for await (const chunk of logFile ? (createReadStream(logFile) as AsyncIterable<Buffer>) : []) log.write(chunk);
  } finally {
    tail = log.close();
  }
  judgeScript(job, project, build, script, { status: Number(status), notes: textOf(driver.notesOf(index)) }, tail);
}
