// A worker runs a sandboxed script under bubblewrap with the same arguments as this machine would.
import { join, relative } from 'node:path';
import { exactly, pack } from '../../archive/pack.js';
import { IN_BOX, RUN_FOLDER } from '../../config/sandbox.js';
import type { Job } from '../../events/job.js';
import { archivePaths } from '../../inputs/archive-paths.js';
import { bwrapArguments, TEMP_FILES, TEMP_FOLDERS } from '../../isolation/bubblewrap/arguments.js';
import { mountPlanOf } from '../../isolation/bubblewrap/binds.js';
import { imageOf } from '../../isolation/choose.js';
import { mountsOf } from '../../isolation/view.js';
import type { ResolvedTask } from '../runner.js';
import { isFile, move } from '../../system/files.js';
import { isInside } from '../../system/paths.js';
import { quote } from '../../system/process.js';
import { entryAt, scan } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import * as driver from './driver.js';
import { fileBlob, type WorkerFiles } from './inputs.js';

/** No path holds it, so it can mark the arguments that are paths of the worker. */
const ON_WORKER = '\0';

/** The folders of a sandboxed build that have to come back, beside its release folder. */
export function returnedOf(task: ResolvedTask, isLast: boolean): string[] {
  const packed = task.endsBuild ? archivePaths(task).map(({ from }) => from) : [];
  const whole = mountsOf(task, 'prefix', 'release').map(({ path }) => path);
  // Any other path may be, or lead through a link to, any part of the box.
  const needsAll = !isLast || task.build.keepsSources || packed.some((from) => !whole.includes(from));
  return mountsOf(task, needsAll ? 'box' : 'prefix').map(({ hostPath }) => hostPath);
}

/** An image travels as one tar, which a server that has it is not sent again. */
async function addImage(
  job: Job,
  { scratch }: LockedProject,
  files: WorkerFiles,
  image: string,
  name: string,
): Promise<void> {
  const tar = `${image}.tar`;
  if (!isFile(tar)) {
    const partial = join(scratch.folder(), 'image');
    await pack(
      job,
      scan(image).map((entry) => exactly(entry, entry.path)),
      tar,
      partial,
    );
    if (!isFile(tar)) await move(job, partial, tar);
  }
  files.inputs.set(name, await fileBlob(entryAt(tar, name)));
}

/** The bash that the driver runs for a task, with the prelude on its input and the time limit's command in `$limit`. It exits with the script's status. */
export async function sandboxDriver(
  job: Job,
  project: LockedProject,
  files: WorkerFiles,
  task: ResolvedTask,
  index: number,
  scriptName: string,
): Promise<string> {
  const { workspace } = project;
  const { build } = task;
  const [box, temp, root] = [
    mountsOf(task, 'box')[0]!.hostPath,
    `sandboxes/${index}`,
    `sandboxes/image-${imageOf(build)!.name}`,
  ];
  const cacheOf = (path: string): string => join(temp, 'caches', path);
  const plan = await mountPlanOf(workspace, task, { temp, cacheOf, areReleasesBare: true });
  await addImage(job, project, files, task.image!, `${root}.tar`);
  const workerPathOf = (path: string): string =>
    !path.startsWith('/')
      ? path
      : isInside(task.image!, path)
        ? join(root, relative(task.image!, path))
        : files.pathOf(path)!;
  const args = bwrapArguments(plan, (path) => ON_WORKER + workerPathOf(path)).map((arg) =>
    arg.startsWith(ON_WORKER) ? driver.workerWord(arg.slice(1)) : quote(arg),
  );
  const [release, releases] = [workspace.release(build.name), join(box, IN_BOX.releases)].map((path) =>
    quote(workerPathOf(path)),
  );
  const inside = `${releases}/${quote(build.name)}`;
  const folders = [
    ...Object.keys(TEMP_FOLDERS).map((name) => join(temp, name)),
    ...mountsOf(task, 'cache').map(({ path }) => cacheOf(path)),
  ];
  return `umask 022
[ -d ${quote(root)} ] || { mkdir -p ${quote(root)} && tar -xpf "$action"/${quote(`${root}.tar`)} --no-same-owner -C ${quote(root)}; }
mkdir -p ${folders.map(quote).join(' ')} ${build.needs.map(({ name }) => quote(workerPathOf(workspace.release(name)))).join(' ')}
${Object.entries(TEMP_FILES)
  .map(([name, text]) => `printf %s ${quote(text)} >${temp}/${name}`)
  .join('\n')}
${task.hasNetwork ? `{ cat /etc/hosts || true; echo; printf %s ${quote(TEMP_FILES.hosts)}; } >${temp}/hosts\n` : ''}cp "$script" ${temp}/run/
rm -rf ${releases}; mkdir -p ${releases} ${release}; mv ${release} ${inside}; chmod 755 ${inside} ${releases}/..
printf '%s\\0' ${args.join(' ')} --new-session >${temp}/arguments
status=0
$limit env -i "$(command -v bwrap || echo bwrap)" --args 9 --json-status-fd 8 bash -e ${quote(join(RUN_FOLDER, scriptName))} 9<${temp}/arguments 8>${temp}/status || status=$?
grep -q exit-code ${temp}/status || touch out/${driver.unsandboxedOf(index)}
[ ! -f ${temp}/run/notes ] || cp -P ${temp}/run/notes out/${driver.notesOf(index)}
if [ -L ${releases} ] || [ -L ${inside} ]; then echo 'the script has put a link in the place of $release'; status=1
elif [ -d ${inside} ]; then chmod 755 ${inside}; mv ${inside} ${release}; fi
mkdir -p ${release}; rm -rf ${releases}
exit $status
`;
}
