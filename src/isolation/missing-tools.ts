import { join } from 'node:path';
import type { Config } from '../config/model.js';
import { missingTools } from '../config/tool-paths.js';
import type { Problem } from '../events/error.js';
import { isFolder } from '../system/files.js';
import { isInside } from '../system/paths.js';
import { HIDDEN_FOLDER, hostRoot } from './bubblewrap/host-tools.js';
import { imageOf } from './choose.js';
import { declaredIn, type View } from './view.js';

export function missingToolsOf({ cwd }: Config, view: View, values: ReadonlyMap<string, string>): Problem[] {
  const { build, image, places } = view;
  const isRootKnown = !imageOf(build) || (image !== undefined && isFolder(image));
  let visible: readonly string[] | undefined;
  const inRoot = (path: string): string | undefined => {
    if (image) return join(image, path);
    visible ??= hostRoot().visible;
    return visible.some((top) => isInside(top, path)) && !isInside(HIDDEN_FOLDER, path) ? path : undefined;
  };
  return missingTools(build, values, {
    inRoot,
    isRootKnown,
    cwd,
    start: places.start,
    files: declaredIn(view).map(({ path }) => path),
  });
}
