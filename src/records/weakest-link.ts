// A release is only as trustworthy as the least of the builds that went into it.
import type { Manifest, NeededBuild } from './manifest.js';

type Link = Pick<NeededBuild, 'name' | 'sandbox' | 'trees' | 'untested' | 'files'>;

/** What a manifest says of how its own build ran, for the manifests above it. */
export function conditionsIn({ sandbox, trees, tests = [], dependencies: { files } }: Manifest): Omit<Link, 'name'> {
  const untested = tests.flatMap(({ name, result }) => (result === 'passed' ? [] : name));
  return {
    sandbox,
    trees: trees === 'rerun' ? trees : undefined,
    untested: untested.length > 0 ? untested : undefined,
    files: Object.keys(files).length > 0 ? files : undefined,
  };
}

/** The build of a manifest, and then each under it. */
export const linksOf = (manifest: Manifest): Link[] => [
  { name: manifest.build, ...conditionsIn(manifest) },
  ...(manifest.neededBuilds ?? []),
];

/** The sandboxed builds of a release whose scripts could download what no record lists. */
export const downloadersIn = (manifest: Manifest): string[] =>
  linksOf(manifest).flatMap(({ name, sandbox }) => (sandbox?.network ? name : []));

export interface WeakestLink {
  readonly trees: Manifest['trees'];
  /** Neither is known if no build has a sandbox. */
  readonly sandbox?: boolean;
  readonly network?: boolean;
  readonly caches?: readonly string[];
  /** The builds with a test that has not passed. */
  readonly untested?: readonly string[];
}

export function weakestLinkOf(links: readonly Link[]): WeakestLink {
  const isKnown = links.some(({ sandbox }) => sandbox);
  const caches = [...new Set(links.flatMap(({ sandbox }) => sandbox?.caches ?? []))];
  const untested = links.flatMap((link) => (link.untested ? link.name : []));
  return {
    trees: links.some(({ trees }) => trees) ? 'rerun' : 'fresh',
    sandbox: isKnown ? links.every(({ sandbox }) => sandbox?.used) : undefined,
    network: isKnown ? links.some(({ sandbox }) => sandbox?.network ?? true) : undefined,
    caches: caches.length > 0 ? caches : undefined,
    untested: untested.length > 0 ? untested : undefined,
  };
}
