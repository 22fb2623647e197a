import { allSourcesOf, type Manifest } from './manifest.js';

/** The needed builds of a release that are tools or lie only under one, and the sources that only those have. */
export function toolsIn(manifest: Manifest): Readonly<Record<'builds' | 'sources', ReadonlySet<string>>> {
  const { neededBuilds = [], dependencies } = manifest;
  const byName = new Map(neededBuilds.map((build) => [build.name, build]));
  const reached = new Set(Object.keys(dependencies.releases));
  const shipped = new Set(manifest.sources.map(({ name }) => name));
  const builds = new Set(byName.keys());
  for (const name of reached) {
    const build = byName.get(name);
    if (!build || build.isTool) continue;
    builds.delete(name);
    for (const need of build.needs) reached.add(need);
    for (const source of build.sources) shipped.add(source);
  }
  const others = builds.size > 0 ? allSourcesOf(manifest).filter(({ name }) => !shipped.has(name)) : [];
  return { builds, sources: new Set(others.map(({ name }) => name)) };
}
