import { isFolder } from '../system/files.js';
import { fingerprint, hashTree, sealOf } from '../system/hash.js';
import { scan } from '../system/tree.js';
import type { Workspace } from './workspace.js';

/** Returns the digest of the sources that a build has kept for debug symbols, and spares later runs from reading them. */
export async function sealKeptSources(workspace: Workspace, build: string): Promise<string> {
  const entries = scan(workspace.keptSources(build));
  const seal = { ...(await sealOf(entries)), digest: await hashTree(entries, 'executable') };
  workspace.keptSourceSeals.set(build, seal);
  return seal.digest;
}

/** Whether they are as the build left them. */
export async function hasKeptSources(workspace: Workspace, build: string): Promise<boolean> {
  const [folder, digest] = [workspace.keptSources(build), workspace.releases.get(build)?.files?.keptSources];
  if (digest === undefined) return true;
  if (!isFolder(folder)) return false;
  const [entries, seal] = [scan(folder), workspace.keptSourceSeals.get(build)];
  if (seal?.digest === digest && seal.fingerprint !== undefined && seal.fingerprint === fingerprint(entries))
    return true;
  return digest === (await hashTree(entries, 'executable'));
}
