import type { Problem } from '../events/error.js';
import type { Build } from './model.js';
import { SANDBOX_HOME } from './sandbox.js';

/** Folders from which a package manager takes a package by its name and version, whoever put it there. */
const PACKAGE_FOLDERS: Readonly<Record<string, RegExp>> = {
  Maven: /\/(\.?m2|maven)(\/repository)?$/,
  Gradle: /\/\.?gradle(\/caches)?$/,
  'Ivy or sbt': /\/\.(ivy2|sbt)(\/(cache|local))?$/,
  'npm or Yarn': /\/(\.?npm|\.?yarn|\.?pnpm(-store)?|node_modules)$/,
  Cargo: /\/\.?cargo(\/(registry|git))?$/,
  Go: /\/go(\/pkg(\/mod)?)?$/,
  pip: /\/pip$|\/site-packages$/,
  RubyGems: /\/\.(gem|bundle)$/,
  NuGet: /\/\.nuget(\/packages)?$/,
  Conan: /\/\.conan2?$/,
};

export const managerOf = (folder: string): string | undefined =>
  Object.keys(PACKAGE_FOLDERS).find((name) => PACKAGE_FOLDERS[name]!.test(folder));

/** Each `<cache>` through which another project's package could get into a release. */
export function packageCachesOf({ sandbox }: Build): Problem[] {
  return (sandbox?.caches ?? []).flatMap(({ text, at }) => {
    const manager = managerOf(text);
    if (!manager) return [];
    return {
      code: 'cache-of-packages',
      message: `${text.replace(`${SANDBOX_HOME}/`, '~/')} holds the packages of ${manager}, and all projects share a <cache>, so this release may ship what another left there`,
      at,
      hint: 'remove the <cache>, or give the packages as a <source> or a <mount>, which are inputs',
    };
  });
}
