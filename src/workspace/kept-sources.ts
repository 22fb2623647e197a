import { isFolder } from '../system/files.js';
import { hashTree } from '../system/hash.js';
import { scan } from '../system/tree.js';
import type { Workspace } from './workspace.js';

export const digestOfSources = (folder: string): Promise<string> => hashTree(scan(folder), 'executable');

/** Whether the sources that a build kept for debug symbols are as it left them. */
export async function hasKeptSources(workspace: Workspace, build: string): Promise<boolean> {
  const [folder, digest] = [workspace.keptSources(build), workspace.releases.get(build)?.files?.keptSources];
  return digest === undefined || (isFolder(folder) && digest === (await digestOfSources(folder)));
}
