import type { Build, Config } from '../config/model.js';
import { tasksOfBuild } from '../config/tasks.js';
import { HIDDEN } from '../events/secrets.js';
import { sortedRecord } from '../sources/pin.js';
import { sha256 } from '../system/hash.js';
import { VERSION } from '../system/version.js';
import { MANIFEST_FORMAT } from './manifest-format.js';
import type { Manifest, ManifestSandbox, ManifestSource, NeededBuild } from './manifest.js';
import { publishableEnv, publishableValues } from './publishable.js';

/** What a manifest is made from. A list that is empty, and a value that is a credential, are for `manifestOf` to hide. */
export type Facts = Omit<
  Manifest,
  'formatVersion' | 'tool' | 'rules' | 'build' | 'trees' | 'neededBuilds' | 'neededSources' | 'variables' | 'scripts'
> & {
  readonly stack: { readonly builds: readonly NeededBuild[]; readonly sources: readonly ManifestSource[] };
  readonly isFresh: boolean;
  readonly values: ReadonlyMap<string, string>;
};

function otherValuesOf(config: Config, build: Build, { otherValues = {} }: Facts): Manifest['otherValues'] {
  const published = Object.entries(otherValues)
    .filter(([, values]) => values.length > 0)
    .map(([name, values]) => {
      const shown = values.map((value) => publishableValues(config, build, [[name, value]])[name]!);
      return [name, [...new Set(shown)]] as const;
    });
  return published.length > 0 ? sortedRecord(published) : undefined;
}

const publishableMounts = ({ mounts }: ManifestSandbox): ManifestSandbox['mounts'] =>
  mounts &&
  Object.fromEntries(
    Object.entries(mounts).map(([path, digest]) => [path, digest.startsWith(HIDDEN) ? HIDDEN : digest]),
  );

/** A manifest holds no timestamp and no detail of the machine, so the same release has the same manifest. */
export function manifestOf(config: Config, build: Build, facts: Facts): Manifest {
  const { stack, dependencies } = facts;
  const ifAny = <T>(items: readonly T[] | undefined): readonly T[] | undefined => (items?.length ? items : undefined);
  return {
    formatVersion: MANIFEST_FORMAT.version,
    tool: `buildcreator ${VERSION}`,
    rules: config.rules.earlierTool,
    build: build.name,
    version: facts.version,
    supplier: config.supplier,
    trees: facts.isFresh ? 'fresh' : 'rerun',
    sources: facts.sources,
    neededBuilds: ifAny(stack.builds),
    neededSources: ifAny(stack.sources),
    variables: publishableValues(config, build, facts.values),
    otherValues: otherValuesOf(config, build, facts),
    scripts: Object.fromEntries(
      tasksOfBuild(build).flatMap(({ name, script }) => (script ? [[name, sha256(script.written)]] : [])),
    ),
    dependencies: { ...dependencies, env: publishableEnv(config, build, dependencies.env) },
    newerFiles: facts.newerFiles,
    sandbox: facts.sandbox && { ...facts.sandbox, mounts: publishableMounts(facts.sandbox) },
    prefix: facts.prefix,
    hostLibraries: ifAny(facts.hostLibraries),
    architecture: build.runsOn.architecture?.text,
    glibc: facts.glibc,
    packages: ifAny(facts.packages),
    tests: ifAny(facts.tests),
    workspacePathIn: ifAny(facts.workspacePathIn),
    files: facts.files,
    modes: facts.modes,
    emptyFolders: facts.emptyFolders,
  };
}
