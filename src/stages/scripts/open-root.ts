import { join } from 'node:path';
import type { Source } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { checkedPristine } from '../../inputs/pristine.js';
import { isFolder, move } from '../../system/files.js';
import type { LockedProject } from '../../workspace/project.js';

const unpacking = new Map<string, Promise<void>>();

/** Unpacks an image or a base, unless an earlier run or another build has. It replaces the one of another pin. */
export async function openRoot(job: Job, project: LockedProject, image?: Source, folder?: string): Promise<void> {
  const { workspace, scratch } = project;
  if (!image || !folder || isFolder(folder)) return;
  const unpack = async (): Promise<void> => {
    job.note(`unpacking the image ${image.name}`);
    await checkedPristine(project, image);
    const partial = join(scratch.folder(), 'root');
    await (await import('../tree/unpack-image.js')).unpackImage(job, image, workspace.pristine(image), partial);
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
