import { join } from 'node:path';
import { BuildError } from '../../events/error.js';
import { isFolder } from '../../system/files.js';
import { placeEntries } from '../../system/place.js';
import { linkAt, modeOf, namesIn, onDisk } from '../../system/tree.js';
import { Workspace } from '../../workspace/workspace.js';
import { mountsOf, type View } from '../view.js';
import type { Bind, MountPlan } from './arguments.js';
import { linkedCertificates } from './certificates.js';
import { hostRoot } from './host-tools.js';
import { imageRoot } from './root.js';

/** bubblewrap's time grows with the square of its mounts, so a release with more names than this at its top is copied. */
const MOST_BINDS = 100;

/** The folders of the host that one start of the sandbox uses. */
interface Folders {
  readonly temp: string;
  cacheOf(path: string): string;
  /** The needed releases are there without what is hidden already, as on a worker. */
  readonly areReleasesBare?: boolean;
}

/** Turns a view into binds. Trees, declared files and the build's own release are in its box. */
export async function mountPlanOf(workspace: Workspace, view: View, folders: Folders): Promise<MountPlan> {
  const { build, places, image, hasNetwork } = view;
  const source = build.sandbox!.image;
  const { temp, areReleasesBare } = folders;
  if (source && !(image && isFolder(image)))
    throw new BuildError('not-retrieved', `the image ${source.name} has not been retrieved`, {
      hint: `run \`buildcreator retrieve ${source.name}\``,
    });
  const binds: Bind[] = [
    ...mountsOf(view, 'box', 'prefix').map((mount) => ({ ...mount, isWritable: true })),
    ...mountsOf(view, 'tool').filter(({ hostPath }) => isFolder(hostPath)),
    ...mountsOf(view, 'host').map((mount) => ({ ...mount, isFile: !isFolder(mount.hostPath) })),
    ...mountsOf(view, 'cache').map(({ path }) => ({ hostPath: folders.cacheOf(path), path, isWritable: true })),
  ];
  const [frames, links]: [string[], { path: string; target: string }[]] = [[], []];
  for (const { name, hostPath, path, hides } of mountsOf(view, 'dependency')) {
    if (areReleasesBare) binds.push({ hostPath, path });
    if (areReleasesBare || !isFolder(hostPath)) continue;
    const hidden = workspace.releases.pathsOf(name, hides);
    const names = namesIn(hostPath).filter((each) => !hidden.has(each));
    const hidesDeeper = [...hidden].some((each) => each.includes('/') && names.includes(each.split('/')[0]!));
    if (hidesDeeper || names.length > MOST_BINDS || names.some((each) => onDisk(each) !== each)) {
      const copy = join(temp, 'releases', name);
      await placeEntries(workspace.releases.without(name, hides), copy, modeOf, { keepsHardLinks: true });
      binds.push({ hostPath: copy, path });
      continue;
    }
    frames.push(path);
    for (const each of names) {
      const target = linkAt(join(hostPath, each));
      if (target === undefined) binds.push({ hostPath: join(hostPath, each), path: join(path, each) });
      else links.push({ path: join(path, each), target });
    }
  }
  const { showsMoreOfHost } = build.rules;
  const root = image ? imageRoot(image) : hostRoot(showsMoreOfHost);
  if (hasNetwork && !image) binds.push(...linkedCertificates(root, binds));
  return { root, temp, binds, frames, links, network: hasNetwork, start: places.start, hidesSys: !showsMoreOfHost };
}
