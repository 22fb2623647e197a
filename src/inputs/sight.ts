import { join } from 'node:path';
import { plainPath } from '../config/locations.js';
import { imageOf, isConfined, type Build, type Source } from '../config/model.js';
import { BOX } from '../config/sandbox.js';
import { releaseInside, startIn } from '../sandbox/box.js';
import type { Places } from '../script/builtins.js';
import { digestOf } from '../system/hash.js';
import type { Entry } from '../system/tree.js';
import type { Project } from '../workspace/project.js';
import { treeKey, treeOf, Workspace } from '../workspace/workspace.js';
import { declaredFiles } from './declared.js';
import { originDigest } from './pristine.js';
import { shapeOf, type Origins } from './tree-state.js';

/** A folder or file that a build can see. `name` is a tree's key, a build's name, or a path from the current folder. */
export type Mount = { readonly name: string; readonly hostPath: string } & (
  { readonly role: 'tree' | 'release' | 'dependency' } | { readonly role: 'file'; readonly entry: Entry }
);

/** The folders and files that a build can see, and where it sees them. */
export interface Sight {
  readonly build: Build;
  readonly places: Places;
  readonly mounts: readonly Mount[];
  /** Where its image is unpacked, once that is known. */
  readonly image?: string;
}

export const entriesOf = ({ mounts }: Sight): Entry[] =>
  mounts.flatMap((mount) => (mount.role === 'file' ? mount.entry : []));

export async function sightOf(project: Project, build: Build, facts: { retrieved: Origins }): Promise<Sight> {
  const { config, workspace } = project;
  const { name } = build;
  const files = await declaredFiles(config, build);
  const mounts: Mount[] = [
    ...build.sources
      .map((source) => treeKey(treeOf(build, source)))
      .map((key): Mount => ({ role: 'tree', name: key, hostPath: workspace.tree(key) })),
    { role: 'release', name, hostPath: workspace.release(name) },
    ...build.needs.map((need): Mount => ({
      role: 'dependency',
      name: need.name,
      hostPath: workspace.release(need.name),
    })),
    ...files.map((entry): Mount => ({ role: 'file', name: entry.path, hostPath: join(config.cwd, entry.path), entry })),
  ];
  const image = imageOf(build) && imageFolder(workspace, imageOf(build)!, facts);
  return { build, places: placesOf(project, build, files), mounts, image };
}

function placesOf({ config, workspace }: Project, build: Build, files: readonly Entry[]): Places {
  const box = isConfined(build) ? BOX : workspace.isolated(build.name);
  return {
    build: build.name,
    start: build.sandbox ? join(box, startIn(files)) : config.cwd,
    release: (name) => (isConfined(build) ? releaseInside(name) : workspace.release(name)),
    tree: (name) => {
      const source = config.sources.find((each) => each.name === name)!;
      return join(
        build.sandbox ? join(box, name) : workspace.tree(treeKey(treeOf(build, source))),
        plainPath(source.path),
      );
    },
  };
}

export function imageDigest(image: Source, facts: { retrieved: Origins }): string | undefined {
  const retrieved = facts.retrieved(image);
  return retrieved && digestOf([originDigest(retrieved), shapeOf(image)]);
}

/** Where a build's image is, or will be, unpacked. Nothing until it has been retrieved. */
export function imageFolder(workspace: Workspace, image: Source, facts: { retrieved: Origins }): string | undefined {
  const digest = imageDigest(image, facts);
  return digest && join(workspace.images(image.name), digest.slice(0, 32));
}
