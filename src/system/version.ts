declare const BUILDCREATOR_VERSION: string;

/** The build puts package.json's version here. */
export const VERSION: string = BUILDCREATOR_VERSION;
