import type { Build, Sandbox, Value } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { HIDDEN } from '../events/secrets.js';
import { isFile, isFolder, lookAt } from '../system/files.js';
import { digestOf, fingerprint, hashTree, sealOf } from '../system/hash.js';
import { realPath } from '../system/paths.js';
import { entryAt, scan } from '../system/tree.js';
import { Workspace } from '../workspace/workspace.js';
import type { Host } from './isolation.js';
import type { Mount } from './view.js';

/** The `<mount>`s, and their parts in the script's home, outermost first. */
export function hostMountsOf({ mounts }: Sandbox): Mount[] {
  return mounts
    .flatMap(({ text, inHome = [] }) =>
      [{ text, path: text }, ...inHome.filter((part) => lookAt(part.text))].map((part): Mount => ({
        role: 'host',
        name: text,
        hostPath: realPath(part.text),
        path: part.path,
      })),
    )
    .sort((a, b) => a.path.length - b.path.length);
}

/** A salted one starts with `***`, and the records get no more of it. */
export async function digestsOfMounts(
  workspace: Workspace,
  { mounts }: Sandbox,
  host: Host,
): Promise<Record<string, string>> {
  const digests: Record<string, string> = {};
  for (const mount of mounts) digests[mount.text] = await mountDigest(workspace, mount, host);
  return digests;
}

/** For `check`: each throws if its `<mount>` is not there. */
export const mountChecksOf = ({ sandbox }: Build): (() => unknown)[] =>
  (sandbox?.mounts ?? []).map((mount) => () => mountedPath(mount));

function mountedPath({ text, at }: Value): string {
  const path = realPath(text);
  if (!isFolder(path) && !isFile(path))
    throw new BuildError(
      'not-found',
      `${text}, which the sandbox mounts, ${lookAt(path) ? 'is not a file or folder' : 'does not exist'}`,
      {
        at,
        hint: 'install it there, or remove the <mount>',
      },
    );
  return path;
}

async function mountDigest(workspace: Workspace, mount: Value, { mayStore, saltFor }: Host): Promise<string> {
  const path = mountedPath(mount);
  const entries = [entryAt(path, ''), ...(isFolder(path) ? scan(path) : [])];
  const salt = saltFor?.(path);
  if (salt) return `${HIDDEN}${digestOf([salt, await hashTree(entries)])}`;
  const known = workspace.mounts.get(digestOf(path));
  if (known?.fingerprint !== undefined && known.fingerprint === fingerprint(entries)) return known.digest;
  const seal = await sealOf(entries);
  if (mayStore) workspace.mounts.set(digestOf(path), seal);
  return seal.digest;
}
