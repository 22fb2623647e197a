import { copyFileSync, symlinkSync } from 'node:fs';
import { dirname, join, posix, relative, resolve } from 'node:path';
import { plainPath } from '../../config/locations.js';
import type { Config, PatchSet, Source } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { applyFile } from '../../patching/apply-file.js';
import { Draft } from '../../patching/draft.js';
import { parseDiff } from '../../patching/parse.js';
import { place } from '../../patching/placement.js';
import type { PatchFile } from '../../patching/series.js';
import { compareFiles } from '../../records/compare.js';
import { filesOf } from '../../records/manifest.js';
import { patchedTree } from '../../stages/tree/patched-tree.js';
import { chooseFiles, type ChosenFiles } from './mkpatch-files.js';
import { retrievedAs, scanPristine } from '../../inputs/pristine.js';
import type { LockedProject } from '../../workspace/project.js';
import { treeState } from '../../inputs/tree-state.js';
import { lookAt, makeFolder } from '../../system/files.js';
import { isInside } from '../../system/paths.js';
import { toolFailure, tryTool } from '../../system/process.js';
import { entryAt, linkTarget } from '../../system/tree.js';
import { inWorkspace } from '../../workspace/open.js';
import { treeKey, treeName, type Tree } from '../../workspace/workspace.js';

export interface MadePatch extends ChosenFiles {
  readonly source: string;
  readonly bytes: Buffer;
  /** The `<path>` that its `<patch>` needs. */
  readonly path?: string;
  /** How many of the source's patch sets it comes after. */
  readonly after: number;
}

export function makePatch(job: Job, config: Config, tree: Tree, named: readonly string[]): Promise<MadePatch> {
  return inWorkspace(config, job, 'mkpatch', async (workspace, scratch) => {
    const { source } = tree;
    const edited = workspace.tree(treeKey(tree));
    const quiet = { ...job, warn: () => {} };
    const { base, after } = await uneditedTree(quiet, { config, workspace, scratch }, tree);
    const wanted = named.map((path) => pathInTree(path, config.cwd, edited, base, source));
    const differences = async (): Promise<ReturnType<typeof compareFiles>> =>
      compareFiles(
        { files: await filesOf(scanPristine(base)), archives: {} },
        { files: await filesOf(scanPristine(edited)), archives: {} },
      );
    const chosen = chooseFiles(job, await differences(), workspace.trees.changes(treeKey(tree)), wanted);
    const { files } = chosen;
    const included = new Set(files);
    if (files.length === 0) return { source: source.name, bytes: Buffer.alloc(0), ...chosen, after };

    // Names that start inside the source's <path> outlive a change of its top folder.
    const own = plainPath(source.path);
    const top = own && files.every((path) => path.startsWith(`${own}/`)) ? own : '';
    const bytes = await diffOf(
      job,
      join(base, top),
      join(edited, top),
      files.map((path) => posix.relative(`/${top}`, `/${path}`)),
      scratch.folder(),
    );
    const patch: PatchFile = {
      name: 'the new patch',
      sha256: '',
      prefix: 1,
      changes: parseDiff(bytes.toString('latin1'), 'the new patch', source.rules).changes,
    };
    const path = isPlacedAt(top, patch, source, base) ? undefined : top || '.';

    const draft = new Draft(base, scratch.folder());
    if ((await applyFile(job, patch, { path: top, prefix: 1 }, draft)).conflicts.length === 0) draft.commit();
    const wrong = (await differences()).filter((change) => included.has(change.path));
    if (wrong.length > 0)
      throw new BuildError(
        'patch-inexact',
        `a patch cannot carry the edits to ${listOf(wrong.map((change) => change.path))}`,
        { hint: 'make that change in the build script' },
      );
    return { source: source.name, bytes, ...chosen, path, after };
  });
}

/** The tree as we left it, made again. */
async function uneditedTree(job: Job, project: LockedProject, tree: Tree): Promise<{ base: string; after: number }> {
  const { workspace } = project;
  const { source } = tree;
  const state = treeState(workspace, tree, (location) => retrievedAs(workspace, location));
  if (state.is === 'missing')
    throw new BuildError('not-prepared', `${treeName(tree)} has no build tree`, {
      hint: `run \`buildcreator patch ${source.name}\`, and edit the tree`,
    });
  if (state.is === 'stale') {
    throw new BuildError(
      'stale-tree',
      `${state.why} since the tree of ${treeName(tree)} was made, so its hand edits cannot be told apart`,
      {
        hint: 'put the config, the patches and any -D back as they were then, run `buildcreator retrieve`, and try again',
      },
    );
  }
  const applied = source.patchSets.filter((set) => !state.unapplied.includes(set));
  return { base: (await patchedTree(job, project, source, applied)).folder, after: applied.length };
}

/** A path may start at the source's `<path>`, at the top of its tree, or at the current folder. */
function pathInTree(path: string, cwd: string, edited: string, base: string, source: Source): string {
  const candidates = [resolve(edited, plainPath(source.path), path), resolve(edited, path), resolve(cwd, path)]
    .filter((each) => isInside(edited, each))
    .map((each) => relative(edited, each));
  const found = candidates.find((each) => lookAt(join(edited, each)) ?? lookAt(join(base, each)));
  if (found === undefined) throw new BuildError('not-found', `${path} is not in the build tree of ${source.name}`);
  return found;
}

function isPlacedAt(top: string, patch: PatchFile, source: Source, tree: string): boolean {
  const set: PatchSet = { ...source, kind: 'patch', fixes: [], source: source.name, path: undefined };
  try {
    return place([patch], set, source, tree).path === top;
  } catch (error) {
    if (error instanceof BuildError) return false;
    throw error;
  }
}

/** In git's format, the only one that carries modes, links, and empty and binary files. */
async function diffOf(
  job: Job,
  before: string,
  after: string,
  paths: readonly string[],
  folder: string,
): Promise<Buffer> {
  for (const [side, tree] of [
    ['a', before],
    ['b', after],
  ] as const) {
    makeFolder(join(folder, side));
    for (const entry of paths.flatMap((path) => (lookAt(join(tree, path)) ? entryAt(join(tree, path), path) : []))) {
      const copy = join(makeFolder(dirname(join(folder, side, entry.path))), posix.basename(entry.path));
      if (entry.kind === 'link') symlinkSync(linkTarget(entry), copy);
      if (entry.kind === 'file') copyFileSync(entry.file, copy);
    }
  }
  const env = {
    GIT_DIR: '/dev/null/none',
    GIT_CONFIG_GLOBAL: '/dev/null',
    GIT_CONFIG_NOSYSTEM: '1',
    GIT_DIFF_OPTS: undefined,
    GIT_ATTR_NOSYSTEM: '1',
  };
  const args = [
    '-c',
    'core.attributesFile=/dev/null',
    'diff',
    '--no-index',
    '--binary',
    '--no-prefix',
    '--no-renames',
    '--no-color',
    '--no-ext-diff',
    '--',
    'a',
    'b',
  ];
  const exit = await tryTool(job, 'git', args, { cwd: folder, env });
  if (exit.status !== 1 || exit.stderr) throw toolFailure('git diff', exit);
  // For a file on one side only, git names that side's folder twice.
  return Buffer.from(
    exit.stdout.toString('latin1').replace(/^diff --git ("?)[ab]\/(.*) \1[ab]\/\2$/gm, 'diff --git $1a/$2 $1b/$2'),
    'latin1',
  );
}
