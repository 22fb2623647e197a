import { join } from 'node:path';
import type { Config } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import { symbolsOf, usesPlainObjcopy } from '../config/passes.js';
import { resolveLinks } from '../system/paths.js';
import { linkAt, namesIn } from '../system/tree.js';
import { missingTools } from '../config/tool-paths.js';
import type { Problem } from '../events/error.js';
import { isFolder } from '../system/files.js';
import { hostRoot, isShownBy } from './bubblewrap/host-tools.js';
import type { Root } from './bubblewrap/root.js';
import { imageOf } from './choose.js';
import { declaredIn, type View } from './view.js';

export function missingToolsOf(config: Config, view: View, values: ReadonlyMap<string, string>): Problem[] {
  const { build, image, places } = view;
  const isRootKnown = !imageOf(build) || (image !== undefined && isFolder(image));
  let root: Root | undefined;
  const inRoot = (path: string): string | undefined => {
    if (image) return join(image, path);
    return isShownBy((root ??= hostRoot()), path) ? path : undefined;
  };
  const cwd = build.folder ?? config.cwd;
  const problems = missingTools(build, values, {
    inRoot,
    isRootKnown,
    cwd,
    path: (places.env ?? build.scope.env).PATH ?? '',
    start: places.start,
    files: declaredIn(view).map(({ path }) => path),
  });
  return image && isRootKnown ? [...problems, ...missingObjcopy(config, view, image)] : problems;
}

/** Said at the first build on that image, so that a stack is not compiled in vain. */
function missingObjcopy({ builds }: Config, { build, places }: View, image: string): Problem[] {
  const stripping = (build.keepsSources ? builds : []).find(
    (each) =>
      usesPlainObjcopy(each) && imageOf(each) === imageOf(build) && (each === build || allNeedsOf(each).has(build)),
  );
  const hasIt = (path: string): boolean => {
    const folder = image + resolveLinks(path, (each) => linkAt(image + each));
    return isFolder(folder) && namesIn(folder).some((name) => /(^|-)objcopy$/.test(name));
  };
  if (!stripping || ((places.env ?? build.scope.env).PATH ?? '').split(':').some(hasIt)) return [];
  return [
    {
      code: 'tool-missing',
      message: `<debugSymbols> needs objcopy, which the image ${imageOf(build)!.name} lacks`,
      at: symbolsOf(stripping)!.at,
      hint: 'install binutils in the image, or name the program in the variable OBJCOPY',
    },
  ];
}
