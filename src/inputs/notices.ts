import type { Build, Source } from '../config/model.js';
import { isTool } from '../config/needs.js';
import { scriptsOf, writesNotices } from '../config/tasks.js';
import { digestOf } from '../system/hash.js';
import { byName } from '../system/paths.js';
import type { Input } from './kinds.js';

/** The sources of a build and of those that it needs at any depth, but for tools, by name, each with a build that has it. */
export function sourcesUnder(top: Build): [Source, Build][] {
  const builds = new Set([top]);
  const sources = new Map<Source, Build>();
  for (const build of builds) {
    for (const source of build.sources) if (!sources.has(source)) sources.set(source, build);
    for (const need of build.needs) if (!isTool(need)) builds.add(need);
  }
  return [...sources].sort(([a], [b]) => byName(a.name, b.name));
}

/** What the config adds to the notices. The texts themselves follow from the sources, patches and needed releases. */
export function noticesInputs(build: Build): Input[] {
  if (!scriptsOf(build).some(writesNotices)) return [];
  const listed = sourcesUnder(build).map(([{ name, version, license, licenseFiles }]) => [
    name,
    version,
    license,
    licenseFiles.map(({ text }) => text),
  ]);
  return [{ kind: 'notices', name: build.name, value: digestOf(listed) }];
}
