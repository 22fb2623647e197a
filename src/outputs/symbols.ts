// The members of a <debugSymbols> archive, laid out as gdb and debuginfod look for them.
import { statSync } from 'node:fs';
import { posix } from 'node:path';
import type { Build } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import { BuildError } from '../events/error.js';
import { count } from '../events/wording.js';
import type { Symbols } from '../passes/debug-symbols.js';
import { sourcesNamedIn } from '../passes/dwarf.js';
import { bytesOf } from '../passes/elf.js';
import type { Member } from '../passes/member.js';
import { aboutFiles, type Passed } from '../passes/pass.js';
import { isFolder } from '../system/files.js';
import { hashEntry } from '../system/hash.js';
import { byName } from '../system/paths.js';
import { scan, type Entry } from '../system/tree.js';
import type { Workspace } from '../workspace/workspace.js';
import { hasKeptSources } from '../workspace/kept-sources.js';

/** For the sources that several builds had at one path. */
const APART = 'by-build';

async function keptBy(workspace: Workspace, { name }: Build): Promise<Map<string, Entry>> {
  const folder = workspace.keptSources(name);
  const entries = isFolder(folder) ? scan(folder) : [];
  const { files } = workspace.releases.get(name) ?? {};
  if ((files && !files.keptSources) || !(await hasKeptSources(workspace, name)))
    throw new BuildError(
      'release-changed',
      `the sources of ${name} for the debug symbols were not kept, or have changed`,
      {
        hint: `run \`buildcreator full ${name}\``,
      },
    );
  return new Map(entries.flatMap((entry) => (entry.kind === 'file' ? [[entry.path, entry]] : [])));
}

export async function symbolsMembers(workspace: Workspace, build: Build, all: Iterable<Symbols>): Promise<Passed> {
  const kept = new Map<Build, Map<string, Entry>>();
  for (const each of [build, ...allNeedsOf(build)])
    if (each.keepsSources) kept.set(each, await keptBy(workspace, each));
  const members = new Map<string, Member>();
  const addFolder = (path: string): void => {
    if (path === '.' || members.has(path)) return;
    addFolder(posix.dirname(path));
    members.set(path, { path, kind: 'folder', mode: 0o755, hostPath: '', size: 0, madeBy: build });
  };
  const addFile = (path: string, hostPath: string | Buffer): void => {
    addFolder(posix.dirname(path));
    members.set(path, { path, kind: 'file', mode: 0o644, hostPath, size: statSync(hostPath).size, madeBy: build });
  };

  const [sources, without] = [new Map<string, Map<Build, Entry>>(), [] as string[]];
  for (const { id, symbols, madeBy, shown, hasLines } of all) {
    addFile(`usr/lib/debug/.build-id/${id.slice(0, 2)}/${id.slice(2)}.debug`, symbols);
    // What it took from a static library was compiled by a build under it.
    const makers = [...allNeedsOf(madeBy), madeBy].reverse();
    let hasAny = false;
    for (const name of sourcesNamedIn(bytesOf(symbols, statSync(symbols).size))) {
      const path = posix.normalize(name).slice(1);
      const maker = name.startsWith('/') && makers.find((each) => kept.get(each)?.has(path));
      if (!maker) continue;
      hasAny = true;
      sources.set(path, (sources.get(path) ?? new Map<Build, Entry>()).set(maker, kept.get(maker)!.get(path)!));
      // A debugger opens `a/../b` as it is written.
      for (const { index } of name.matchAll(/\/\.\.(?=\/)/g))
        addFolder(posix.resolve(name.slice(0, index) || '/').slice(1) || '.');
    }
    if (hasLines && !hasAny) without.push(shown);
  }
  const clashes: string[] = [];
  for (const [path, versions] of sources) {
    const differs = new Set(await Promise.all([...versions.values()].map((each) => hashEntry(each)))).size > 1;
    if (differs) clashes.push(`/${path} (${[...versions.keys()].map(({ name }) => name).join(', ')})`);
    for (const [{ name }, { file }] of versions) addFile(differs ? `${APART}/${name}/${path}` : path, file);
  }
  return {
    members: [...members.values()].sort((a, b) => byName(a.path.replaceAll('/', '\0'), b.path.replaceAll('/', '\0'))),
    warnings: [
      ...aboutFiles(without, {
        code: 'no-sources',
        message: `the debug symbols have none of the sources of ${count(without.length, 'file')}`,
        hint: 'compile it in the sandbox, without -ffile-prefix-map, and let no script remove its sources',
      }),
      ...aboutFiles(clashes, {
        code: 'sources-clash',
        message: `builds had different sources at one path, so the debug symbols have those under ${APART}/`,
        hint: `in gdb, add \`directory ${APART}/NAME\`; or compile each build in a folder of another name`,
      }),
    ],
  };
}
