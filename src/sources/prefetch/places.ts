// Where a build's box holds its libraries. No source can have a name that starts with a dot.

/** It has a folder for each type. rustc writes this path into programs, so it can never change. */
export const LIBRARIES_IN_BOX = '.libraries';

/** The registry that npm is told of. The name is reserved, and resolves nowhere. */
export const NO_REGISTRY = 'https://prefetched.invalid/';

/** The id of the one repository that Maven is told of. */
export const MAVEN_MIRROR = 'prefetched';

/** Whether a path can be that of a file in a repository, and so stays inside its folder. */
export const isLibraryPath = (path: string): boolean => /^([^/\\\0.][^/\\\0]*\/)*[^/\\\0.][^/\\\0]*$/.test(path);

/** These change upstream as versions are published, so the lock file holds their text. */
export const isMavenMetadata = (path: string): boolean => path.endsWith('maven-metadata.xml');
