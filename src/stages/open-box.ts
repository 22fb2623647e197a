import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { imageOf, type Build, type Config } from '../config/model.js';
import { IN_BOX } from '../config/sandbox.js';
import type { Job } from '../events/job.js';
import { declaredFiles } from '../inputs/declared.js';
import type { RunFacts } from '../inputs/facts.js';
import { checkedPristine } from '../inputs/pristine.js';
import { imageFolder } from '../inputs/sight.js';
import { placePrefix } from '../prefix/layers.js';
import { isFilled, placeProject, removeLinksInBox } from '../sandbox/box.js';
import { isFolder, makeFolder, move } from '../system/files.js';
import { runTool } from '../system/process.js';
import type { LockedProject } from '../workspace/project.js';
import type { Tree } from '../workspace/workspace.js';

const unpacking = new Map<string, Promise<void>>();

/** Unpacks a build's image, unless an earlier run or another build has. It replaces the one of another pin. */
export async function openImage(job: Job, project: LockedProject, build: Build, facts: RunFacts): Promise<void> {
  const { workspace, scratch } = project;
  const image = imageOf(build);
  const folder = image && imageFolder(workspace, image, facts);
  if (!folder || isFolder(folder)) return;
  const unpack = async (): Promise<void> => {
    job.note(`unpacking the image ${image.name}`);
    await checkedPristine(project, image);
    const partial = join(scratch.folder(), 'root');
    await (await import('./unpack-image.js')).unpackImage(job, image, workspace.pristine(image), partial);
    await scratch.discard(workspace.images(image.name));
    await move(job, partial, folder);
  };
  if (!unpacking.has(folder))
    unpacking.set(
      folder,
      unpack().finally(() => unpacking.delete(folder)),
    );
  await unpacking.get(folder);
}

/** Gives a sandboxed build a new start folder and prefix. The start folder comes last, as the sign that both are whole. */
export async function fillBox(job: Job, { config, workspace, scratch }: LockedProject, build: Build): Promise<void> {
  const [box, partial] = [workspace.isolated(build.name), scratch.folder()];
  for (const name of [IN_BOX.project, IN_BOX.prefix, IN_BOX.lent]) await scratch.discard(join(box, name));
  if (build.sandbox!.prefix) await placePrefix(workspace, build, join(box, IN_BOX.prefix));
  await placeProject(partial, await declaredFiles(config, build));
  await move(job, join(partial, IN_BOX.project), join(box, IN_BOX.project));
  chmodSync(box, 0o755);
}

/** For `shell`, which then uses these folders with no lock. What a script has left in them stays. */
export async function openForShell(job: Job, project: LockedProject, build: Build, facts: RunFacts): Promise<void> {
  const { workspace } = project;
  const box = workspace.isolated(build.name);
  if (build.sandbox) removeLinksInBox(box, build);
  const lacksBox = build.sandbox && !isFilled(box, build);
  if (lacksBox || !isFolder(workspace.release(build.name))) workspace.releases.openForShell(build.name);
  await openImage(job, project, build, facts);
  if (lacksBox) await fillBox(job, project, build);
  if (build.sandbox?.isBypassed) makeFolder(join(box, IN_BOX.home));
}

/** A sandboxed script sees modes that no umask has touched. */
export async function evenModes(job: Job, { builds }: Config, { owner }: Tree, folder: string): Promise<void> {
  if (owner && builds.some(({ name, sandbox }) => name === owner && sandbox))
    await runTool(job, 'chmod', ['-R', 'u+r,go=u,go-w,a-st', folder]);
}
