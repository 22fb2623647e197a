import { join } from 'node:path';
import type { Config } from '../config/model.js';
import { missingTools } from '../config/tool-paths.js';
import type { Problem } from '../events/error.js';
import { isFolder } from '../system/files.js';
import { hostRoot, isShownBy } from './bubblewrap/host-tools.js';
import type { Root } from './bubblewrap/root.js';
import { imageOf } from './choose.js';
import { declaredIn, type View } from './view.js';

export function missingToolsOf({ cwd }: Config, view: View, values: ReadonlyMap<string, string>): Problem[] {
  const { build, image, places } = view;
  const isRootKnown = !imageOf(build) || (image !== undefined && isFolder(image));
  let root: Root | undefined;
  const inRoot = (path: string): string | undefined => {
    if (image) return join(image, path);
    return isShownBy((root ??= hostRoot()), path) ? path : undefined;
  };
  return missingTools(build, values, {
    inRoot,
    isRootKnown,
    cwd,
    path: (places.env ?? build.scope.env).PATH ?? '',
    start: places.start,
    files: declaredIn(view).map(({ path }) => path),
  });
}
