import type { Location, Source } from '../config/model.js';
import type { Job } from '../events/job.js';
import { pathMatcher } from '../system/glob.js';

/** The globs that shape the pristine copy: those of a git or svn source. */
export function checkoutExcludes(location: Location): string[] {
  if (location.kind !== 'source' || !['git', 'svn'].includes(location.definition.type)) return [];
  // With <extract>, the globs are for the unpacked tree, and are applied to that.
  return (location as Source).extract ? [] : [...location.excludes];
}

/** What a checkout leaves out. It remembers which globs have matched, across submodules and externals. */
export class Exclusions {
  readonly isEmpty: boolean;
  private readonly globs: { glob: string; matches: (path: string) => boolean; isUsed: boolean }[];

  constructor(private readonly location: Location) {
    this.globs = checkoutExcludes(location).map((glob) => ({
      glob,
      matches: pathMatcher([glob]),
      isUsed: false,
    }));
    this.isEmpty = this.globs.length === 0;
  }

  has(path: string, counts: (glob: string) => boolean = () => true): boolean {
    const matching = this.globs.filter(({ glob, matches }) => counts(glob) && matches(path));
    for (const glob of matching) glob.isUsed = true;
    return matching.length > 0;
  }

  /** Whether all that a folder could hold is left out, as under `vendor/**`. No real name holds a NUL. */
  hasAllIn(folder: string): boolean {
    // `?` and `[!a]` match the NUL too, but not every name.
    const takesAnyName = (glob: string): boolean => /\/\*+$/.test(glob) || !/\?|\[[!^]/.test(glob);
    return this.has(folder) || this.has(`${folder}/\0`, takesAnyName);
  }

  /** Those of the paths that are left out, and do not lie in another that is. */
  topmostOf(paths: readonly string[], prefix: string): string[] {
    const excluded = new Set(paths.filter((path) => this.has(prefix + path)));
    return [...excluded].filter((path) => !excluded.has(path.slice(0, Math.max(path.lastIndexOf('/'), 0))));
  }

  warnOfUnused(job: Job): void {
    for (const { glob } of this.globs.filter(({ isUsed }) => !isUsed))
      job.warn({
        code: 'exclude-unused',
        message: `<exclude> ${glob} matches nothing in ${this.location.name}`,
        at: this.location.at,
        hint: 'a glob starts at the top of the tree; **/NAME matches in any folder',
      });
  }
}
