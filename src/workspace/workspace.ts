import { join } from 'node:path';
import { array, object, string, type GenericSchema } from 'valibot';
import { imagesIn, type Build, type Config, type Location, type Source } from '../config/model.js';
import { TASK_NAMES } from '../config/tasks.js';
import { makePrivateFolder } from '../system/files.js';
import type { Seal } from '../system/hash.js';
import { readStored, type Format } from '../system/stored.js';
import { Owned } from './owned.js';
import { ReleaseState } from './release-state.js';
import { BUILD, KEPT, RELEASED, RETRIEVED, SEAL } from './state-schemas.js';
import { StateStore, type KeptTree, type Released, type Retrieved, type StoredBuild } from './state.js';
import { TreeStore } from './tree-changes.js';

/** Covers the layout of the workspace and every state file in it. */
export const WORKSPACE_FORMAT: Format = {
  name: 'workspace',
  version: 1,
  cure: 'remove that file: the workspace is then taken over again',
};

/** A build tree: the shared one of a source, or an isolated build's own. */
export interface Tree {
  readonly source: Source;
  readonly owner?: string;
}

/** No name holds a comma. */
export const treeKey = ({ source, owner }: { source: { name: string }; owner?: string }): string =>
  owner ? `${source.name},${owner}` : source.name;
export const treeName = ({ source, owner }: Tree): string => (owner ? `${source.name} for ${owner}` : source.name);

export const treeOf = (build: Build, source: Source): Tree => ({
  source,
  owner: build.isolated ? build.name : undefined,
});
export const treesOf = (build: Build): Tree[] => build.sources.map((source) => treeOf(build, source));

/** Each source's shared tree and private ones. A source that only isolated builds use, or only as an image, has no shared tree. */
export function treesOfSources(config: Config, sources: readonly Source[]): Tree[] {
  const used = new Map<Source, Map<string, Tree>>();
  for (const tree of config.builds.flatMap(treesOf))
    used.set(tree.source, (used.get(tree.source) ?? new Map<string, Tree>()).set(treeKey(tree), tree));
  const images = imagesIn(config);
  return sources.flatMap((source) => [...(used.get(source)?.values() ?? (images.has(source) ? [] : [{ source }]))]);
}

type Named = Pick<Location, 'kind' | 'name'>;

/** Where everything is, and what is known about it. Making one changes nothing on disk. */
export class Workspace {
  /** The folder of our own bookkeeping. */
  readonly own: string;
  readonly marker: string;
  readonly lastRun: string;
  readonly report: string;
  readonly retrieved: Readonly<Record<Location['kind'], StateStore<Retrieved>>>;
  readonly trees: TreeStore;
  readonly kept: StateStore<KeptTree>;
  readonly releases: ReleaseState;
  /** Only to find and read: `releases` alone writes them. */
  readonly releaseFiles: Pick<StateStore<Released>, 'fileOf' | 'get'>;
  readonly owned: Owned;
  /** The digest of each `<mount>`, so that it is read again only when it may have changed. */
  readonly mounts: StateStore<Seal>;
  /** The same for the sources that each build has kept for debug symbols. */
  readonly keptSourceSeals: StateStore<Seal>;
  /** For each build, the needed releases that its scripts have run on, and in which trees. */
  readonly builtOn: StateStore<StoredBuild>;
  /** The names of the tests' tasks that have a log. */
  readonly testLogs: StateStore<string[]>;
  /** The keys under which each build's tests last failed. They outlast `clean`, as a pass in a cache does. */
  readonly failedTests: StateStore<string[]>;
  /** The ELF files in each build's part of the prefix, and a digest that changes with any file there. */
  readonly compiled: StateStore<{ layer: string; paths: string[] }>;
  /** How long each script took when it last ran. */
  readonly times: string;
  /** Copies of the prefix that no build has at present. */
  readonly prefixStock: string;

  /** With `aside`, one build has its box and release folder in that folder, as for a test. */
  constructor(
    readonly root: string,
    private readonly aside?: { readonly build: string; readonly folder: string },
  ) {
    this.own = join(root, '.buildcreator');
    this.marker = join(this.own, 'workspace.json');
    this.lastRun = join(this.own, 'last-run.json');
    this.report = join(root, 'logs', 'report.html');
    const store = <T>(name: string, schema: GenericSchema): StateStore<T> =>
      new StateStore<T>(join(this.own, name), join(this.own, 'tmp'), schema);
    this.retrieved = { source: store('sources', RETRIEVED), patch: store('patches', RETRIEVED) };
    this.trees = new TreeStore(join(this.own, 'trees'), join(this.own, 'listings'), join(this.own, 'tmp'), (key) =>
      this.tree(key),
    );
    this.kept = store('previous', KEPT);
    this.mounts = store('mounts', SEAL);
    this.keptSourceSeals = store('kept-source-seals', SEAL);
    this.builtOn = store('built-on', BUILD);
    this.testLogs = store('test-logs', array(string()));
    this.failedTests = store('failed-tests', array(string()));
    this.compiled = store('compiled', object({ layer: string(), paths: array(string()) }));
    this.times = join(this.own, 'times.json');
    this.prefixStock = join(this.own, 'prefix-stock');
    this.owned = new Owned(root, this.own);
    const released = (this.releaseFiles = store<Released>('releases', RELEASED));
    this.releases = new ReleaseState((build) => this.release(build), store('builds', BUILD), released);
  }

  /** Whether it has been used before. Throws if a later release has. */
  isMarked(): boolean {
    return readStored(this.marker, WORKSPACE_FORMAT, () => true) !== undefined;
  }

  pristine({ kind, name }: Named): string {
    return join(this.root, kind === 'source' ? 'src' : 'patch', name);
  }

  tree(key: string): string {
    const [source = '', owner] = key.split(',');
    return owner ? join(this.isolated(owner), source) : join(this.root, 'build', source);
  }

  /** All of this folder is the build's: its private trees, and whatever its scripts put beside them. */
  isolated(build: string): string {
    return this.aside?.build === build ? join(this.aside.folder, 'build') : join(this.root, 'isolated', build);
  }

  /** The copies in them have the usual modes, whatever the originals had. Scripts never see the folder that is closed. */
  closePrivateFolders(): void {
    makePrivateFolder(join(this.root, 'isolated'));
  }

  /** It holds one folder, which is named by the digest of the image that it was unpacked from. */
  images(source: string): string {
    return join(this.own, 'images', source);
  }

  /** What a build's scripts left in its box, beyond what is there or in its release. It goes when the box is filled anew. */
  savedPrefix(build: string): string {
    return this.aside?.build === build ? join(this.aside.folder, 'saved') : join(this.own, 'prefixes', build);
  }

  /** The sources that a build's binaries name, each at the path that its scripts saw. */
  keptSources(build: string): string {
    return join(this.own, 'debug-sources', build);
  }

  /** It has a folder for each test of a build that is running or has failed. */
  tests(build: string): string {
    return join(this.own, 'tests', build);
  }

  previous(key: string): string {
    return join(this.root, 'previous', key);
  }

  release(build: string): string {
    return this.aside?.build === build ? join(this.aside.folder, 'release') : join(this.root, 'release', build);
  }

  logs(build: string): string[] {
    return [...TASK_NAMES, ...(this.testLogs.get(build) ?? [])].map((name) => this.log(build, name));
  }

  log(build: string, script: string): string {
    return join(this.root, 'logs', `${build}.${script}.log`);
  }
}
