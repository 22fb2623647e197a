// What `lock` adds for libraries: the files of Maven, and a sha256 beside each sha1 of npm.
import type { Source } from '../config/model.js';
import { hasMaven } from '../config/prefetch.js';
import { BuildError } from '../events/error.js';
import { stepName } from '../events/job.js';
import { libraryPinsOf, type Lock } from '../records/lock-file.js';
import type { LibraryPins } from '../sources/prefetch/lock-files.js';
import type { PrefetchOptions } from '../stages/libraries/obtain.js';
import type { Project } from '../workspace/project.js';
import { mavenBuildsOf, mavenSteps } from './maven-steps.js';
import type { SourceSteps } from './source-steps.js';
import type { AddStep, Step } from './step.js';

const hasNpm = ({ prefetches }: Source): boolean => prefetches.some(({ type }) => type === 'npm');

/** Returns the step that gives the pins, if a source can have any. */
export function pinSteps(
  project: Project,
  steps: SourceSteps,
  { lock, prefetch, isLocked }: { lock?: Lock; prefetch: PrefetchOptions; isLocked: boolean },
  add: AddStep,
  planFull: Parameters<typeof mavenSteps>[3],
): Step<ReadonlyMap<Source, LibraryPins>> | undefined {
  const sources = project.config.sources.filter((source) => hasMaven(source) || hasNpm(source));
  if (sources.length === 0 || isLocked) return undefined;
  const retrieved = steps.retrieveFor(sources);
  const runsMaven = !prefetch.offline && mavenBuildsOf(project.config).length > 0;
  const recorded = runsMaven ? mavenSteps(project, prefetch, add, planFull) : undefined;
  return add({
    ...stepName('pin', 'libraries'),
    needs: [...retrieved, ...(recorded ? [recorded] : [])],
    isQuiet: true,
    run: async (job, locked, { resultOf, afterIgnoredFailure }) => {
      const { npmPinsOf } = await import('../stages/libraries/pins.js');
      const mavenOf = (source: Source): LibraryPins['maven'] => {
        if (!prefetch.offline) return (recorded && resultOf(recorded)!.get(source)) ?? {};
        const { maven } = libraryPinsOf(lock, source);
        if (!maven)
          throw new BuildError('offline', `${source.name} has to be built with the network, to list Maven's files`, {
            at: source.at,
            hint: 'run `buildcreator lock` without --offline',
          });
        job.note(`under --offline the list of Maven's files for ${source.name} stays as it is`);
        return maven;
      };
      const pins = new Map<Source, LibraryPins>();
      for (const source of afterIgnoredFailure ? [] : sources)
        pins.set(source, {
          maven: hasMaven(source) ? mavenOf(source) : undefined,
          npm: hasNpm(source) ? await npmPinsOf(job, locked, source, prefetch) : undefined,
        });
      return pins;
    },
  });
}
