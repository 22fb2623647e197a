import { join } from 'node:path';
import type { Build, Source } from '../config/model.js';
import { imageOf } from '../isolation/choose.js';
import { digestOf } from '../system/hash.js';
import { Workspace } from '../workspace/workspace.js';
import { contentDigest } from './pristine.js';
import { shapeOf, type Origins } from './tree-state.js';

export function imageDigest(image: Source, facts: { retrieved: Origins }): string | undefined {
  const retrieved = facts.retrieved(image);
  return retrieved && digestOf([contentDigest(image, retrieved), shapeOf(image)]);
}

/** Where an image is, or will be, unpacked. Nothing until it has been retrieved. */
export function rootFolder(workspace: Workspace, image: Source, facts: { retrieved: Origins }): string | undefined {
  const digest = imageDigest(image, facts);
  return digest && join(workspace.images(image.name), digest.slice(0, 32));
}

export function imageFolder(workspace: Workspace, build: Build, facts: { retrieved: Origins }): string | undefined {
  const image = imageOf(build);
  return image && rootFolder(workspace, image, facts);
}
