import { packagingsOf, type Build } from '../config/model.js';

/**
 * Release 0.3.0 gave a test a package as a plain file. Where a build could be of that time, a package that cannot be
 * installed is still given so, with a warning.
 */
export const mayTakePackagesAsFiles = (build: Build): boolean =>
  [build, ...build.needs].every((each) => packagingsOf(each).length === 0);
