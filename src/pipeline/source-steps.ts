import { basesOf, type Build, type Location, type PatchSet, type Source } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { stepName } from '../events/job.js';
import { count } from '../events/wording.js';
import type { RunFacts } from '../inputs/facts.js';
import { currentCopy, retrievedAs, upToDate } from '../inputs/pristine.js';
import { treeState, type TreeState } from '../inputs/tree-state.js';
import { imageOf } from '../isolation/choose.js';
import { entryOf, lockedPin, type Lock } from '../records/lock-file.js';
import { isLocal } from '../sources/fetch.js';
import { pinDigest, pinText } from '../sources/pin.js';
import { retrieve, type RetrieveOptions } from '../stages/retrieve/retrieve.js';
import { checkAgain, withUncheckedCopy } from '../stages/retrieve/signatures.js';
import { Originals } from '../stages/tree/originals.js';
import { programsToPrepare, programsToUnpack } from '../stages/tree/packed-files.js';
import { patch } from '../stages/tree/patch.js';
import { checkPath, prepare } from '../stages/tree/prepare.js';
import { warnOfUnlisted } from '../stages/tree/unlisted-patches.js';
import type { Project } from '../workspace/project.js';
import { treeKey, treeName, type Tree } from '../workspace/workspace.js';
import type { AddStep, Gate, Step } from './step.js';

/**
 * What to do with a tree that exists: make it anew (`fresh`), make it anew if it is stale and keep the old one
 * (`renew`), or use it as it stands and stop if it is stale (`as-is`).
 */
export type TreeUse = 'fresh' | 'renew' | 'as-is';

/** Makes the retrieve, prepare and patch steps, each once. */
export class SourceSteps {
  private readonly made = new Map<string, Step>();
  private readonly retrievals = new Map<Location, Step>();
  private readonly originals: Originals;
  /** The trees that came with their patches. */
  private readonly copies = new Set<string>();

  constructor(
    private readonly project: Project,
    private readonly facts: RunFacts,
    private readonly lock: Lock | undefined,
    private readonly options: RetrieveOptions & { readonly goOn: boolean },
    private readonly add: AddStep,
    /** For a workspace aside, the steps of the one that has the pristine copies. */
    private readonly retrievedBy?: SourceSteps,
  ) {
    this.originals = new Originals(project.config);
  }

  retrieve(location: Location, stage: 'retrieve' | 'update' = 'retrieve'): Step {
    const made = this.retrievals.get(location) ?? this.retrievedBy?.retrieve(location);
    if (made) return made;
    const { workspace, config } = this.project;
    const locked = lockedPin(this.lock, location);
    const pin = stage === 'update' ? undefined : locked;
    const { type } = location.definition;
    const isShared = location.kind === 'patch' && config.scope.sources.has(location.name);
    const step = this.add({
      ...stepName(stage, isShared ? `${location.name} (patch set)` : location.name),
      at: location.at,
      needs: [],
      pool: 'network',
      programs:
        (type === 'svn' || type === 'git') && (stage === 'update' || !retrievedAs(workspace, location)) ? [type] : [],
      skip: async () => {
        const record = await upToDate(workspace, location, locked);
        // A tag can be moved, so git is always asked.
        if (!record || (stage === 'update' && (record.floats || type === 'git'))) return undefined;
        if (!record.floats || location.bundled) return 'up to date';
        return `${locked ? 'locked' : 'stays'} at ${pinText(record.pin)}; \`buildcreator update ${location.name}\` moves it`;
      },
      run: async (job, project) => {
        const old = entryOf(this.lock, location)?.pin ?? workspace.retrieved[location.kind].get(location.name)?.pin;
        const copy = stage === 'retrieve' ? await currentCopy(workspace, location, pin) : undefined;
        const { pin: now, signedBy } = copy
          ? await checkAgain(project, location, copy, { ...this.options, job })
          : await retrieve(job, project, location, pin, this.options).catch((error: unknown) => {
              throw this.options.goOn ? withUncheckedCopy(error, workspace, location) : error;
            });
        const signed = signedBy && `signed by ${signedBy.join(', ')}`;
        if (isLocal(location)) return signed;
        const moved =
          old &&
          (pinDigest(old) === pinDigest(now) ? `${pinText(now)}, as before` : `${pinText(old)} → ${pinText(now)}`);
        return [(!pin && moved) || pinText(now), signed ?? []].flat().join(', ');
      },
    });
    this.retrievals.set(location, step);
    const set = config.patchSets.find((each) => each === location);
    if (set)
      this.add({
        ...stepName('series', set.name),
        needs: [step],
        isQuiet: true,
        run: (job, project) => warnOfUnlisted(job, project, set),
      });
    return step;
  }

  retrieveFor(sources: readonly Source[]): Step[] {
    return sources.flatMap((source) => [source, ...source.patchSets]).map((location) => this.retrieve(location));
  }

  /** The steps that retrieve a build's image and bases, and the images of the tests that are to run. */
  imagesOf(build: Build): Step[] {
    const systems = this.facts.tests === 'run' ? build.tests.map(({ system }) => system) : [];
    const images = [build, ...systems].flatMap((each) => imageOf(each) ?? []);
    return this.retrieveFor([...new Set([...images, ...basesOf(build)])]);
  }

  /** `sets` are to be applied next, so a copy of a tree that has them will do. */
  prepare(tree: Tree, use: TreeUse, gate: Gate = { needs: [] }, sets: readonly PatchSet[] = []): Step {
    const { source } = tree;
    return this.once({
      ...stepName('prepare', treeName(tree)),
      at: source.at,
      // Whether a tree is stale depends on its patches too.
      needs: [
        ...gate.needs,
        ...[source, ...(use === 'fresh' ? [] : source.patchSets)].map((location) => this.retrieve(location)),
      ],
      after: this.originals.serves(tree, sets) ? sets.map((set) => this.retrieve(set)) : [],
      pool: 'disk',
      programs: programsToPrepare(source),
      skip: (earlier) => {
        if (use === 'fresh') return gate.isClosed?.(earlier) ? '' : undefined;
        const state = this.stateOf(tree);
        if (state.is === 'stale' && use === 'as-is') {
          throw new BuildError('stale-tree', `${state.why} since the tree of ${treeName(tree)} was made`, {
            hint: `run \`buildcreator patch ${source.name}\`, which keeps the old tree, or \`buildcreator full\``,
          });
        }
        if (state.is !== 'current') return undefined;
        if (source.path) checkPath(source, this.project.workspace.tree(treeKey(tree)));
        return use === 'renew' && source.patchSets.length === 0 ? 'up to date' : '';
      },
      run: async (job, project) => {
        const copy = await this.originals.copyFor(job, project, tree, sets);
        if (copy) this.copies.add(treeKey(tree));
        return prepare(job, project, tree, use === 'fresh' ? 'discard' : 'keep', copy);
      },
    });
  }

  /** The last step of a tree: its patch step, if it has patches. */
  patch(tree: Tree, use: TreeUse, gate?: Gate): Step {
    const { patchSets, at } = tree.source;
    const prepared = this.prepare(tree, use, gate, patchSets);
    if (patchSets.length === 0) return prepared;
    return this.once({
      ...stepName('patch', treeName(tree)),
      at,
      needs: [prepared, ...patchSets.map((set) => this.retrieve(set))],
      pool: 'disk',
      programs: ['patch', ...patchSets.flatMap(programsToUnpack)],
      skip: (earlier) => {
        if (use === 'fresh') return gate?.isClosed?.(earlier) ? '' : undefined;
        if (this.copies.has(treeKey(tree))) return undefined;
        const state = this.stateOf(tree);
        return state.is === 'current' && state.unapplied.length === 0
          ? use === 'renew'
            ? 'up to date'
            : ''
          : undefined;
      },
      run: async (job, project) => {
        const state = this.stateOf(tree);
        if (state.is !== 'current')
          throw new BuildError('not-prepared', `${treeName(tree)} has no fresh tree to patch`);
        if (this.copies.has(treeKey(tree)))
          return count(
            project.workspace.trees.get(treeKey(tree))!.applied.flatMap(({ files }) => files).length,
            'patch',
            'patches',
          );
        return patch(job, project, tree, state.unapplied, this.options.goOn);
      },
    });
  }

  private stateOf(tree: Tree): TreeState {
    return treeState(this.project.workspace, tree, (location) => this.facts.retrieved(location));
  }

  private once(step: Step): Step {
    if (!this.made.has(step.id)) this.made.set(step.id, this.add(step));
    return this.made.get(step.id)!;
  }
}
