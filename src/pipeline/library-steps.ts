import type { Build, Source } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import { hasLibraries } from '../config/prefetch.js';
import { scriptsOf, writesNotices } from '../config/tasks.js';
import { stepName } from '../events/job.js';
import { currentLibraries } from '../inputs/libraries.js';
import { sourcesUnder } from '../inputs/notices.js';
import type { PrefetchOptions } from '../stages/libraries/obtain.js';
import type { Project } from '../workspace/project.js';
import { treeKey, treeName, treeOf } from '../workspace/workspace.js';
import type { SourceSteps, TreeUse } from './source-steps.js';
import type { AddStep, Gate, Step } from './step.js';

/** Makes the steps that fetch libraries. */
export class LibrarySteps {
  private readonly made = new Map<Build, Step[]>();
  /** Several builds may want those of one source at once. The first fetches them for all. */
  private readonly fetching = new Map<Source, Promise<string>>();

  constructor(
    private readonly project: Project,
    private readonly sources: SourceSteps,
    private readonly options: PrefetchOptions,
    private readonly add: AddStep,
  ) {}

  /** For a build's scripts: those of its own sources, and for its notices those of every source that they cover. */
  of(build: Build, use: TreeUse, gate: Gate = { needs: [] }): Step[] {
    const stepFor = (source: Source): Step => {
      // A build under it has a fresh tree to read, unless that build is restored.
      const under = [...allNeedsOf(build)].flatMap((need) => this.made.get(need) ?? []);
      if (!build.sources.includes(source))
        return this.step(source, { ...gate, needs: [...gate.needs, ...under] }, build);
      const tree = treeOf(build, source);
      const patched = { ...gate, needs: [...gate.needs, this.sources.patch(tree, use, gate)] };
      return this.step(
        source,
        patched,
        build,
        use === 'fresh' ? this.project.workspace.tree(treeKey(tree)) : undefined,
      );
    };
    if (!this.made.has(build)) {
      const noticed = scriptsOf(build).some(writesNotices) ? sourcesUnder(build).map(([source]) => source) : [];
      this.made.set(build, [...new Set([...build.sources, ...noticed])].filter(hasLibraries).map(stepFor));
    }
    return this.made.get(build)!;
  }

  /** `tree` is one that nothing has changed since it was patched. */
  step(source: Source, gate: Gate = { needs: [] }, build?: Build, tree?: string): Step {
    const { fetching, options } = this;
    return this.add({
      ...stepName('prefetch', treeName({ source, owner: build?.name })),
      at: source.prefetches[0]!.at,
      needs: [...gate.needs, ...this.sources.retrieveFor([source])],
      isQuiet: options.isLocking,
      skip: async (earlier) => {
        if (gate.isClosed?.(earlier) || earlier.afterIgnoredFailure) return '';
        await fetching.get(source)?.catch(() => {});
        return currentLibraries(this.project, source) && (build ? '' : 'up to date');
      },
      run: (job, project) => {
        const start = async (): Promise<string> =>
          (await import('../stages/libraries/prefetch.js')).prefetch(job, project, source, options, tree);
        if (!fetching.has(source)) fetching.set(source, start());
        return fetching.get(source)!;
      },
    });
  }
}
