import { dirname, relative, resolve } from 'node:path';
import { matchesOf } from '../config/includes.js';
import type { Build, Config } from '../config/model.js';
import { fileMarksOf, markOf } from '../config/secret-files.js';
import { foldersOfFiles } from '../config/values.js';
import { BuildError } from '../events/error.js';
import { lookAt } from '../system/files.js';
import { byName, isInside, realPath } from '../system/paths.js';
import { entryAt, isVersionControl, linkTarget, namesIn, type Entry } from '../system/tree.js';

/** Only a file, and no folder or link, is ever secret. */
export type DeclaredFile = Entry & { readonly isSecret?: boolean };

/**
 * The files, folders and links that a build declares, by their paths from the current folder. A script may copy a link
 * or read through it, so it stays a link and what it leads to is declared too.
 */
export async function declaredFiles(config: Config, build: Build): Promise<DeclaredFile[]> {
  const [{ root }, { folder: cwd = config.cwd }] = [config, build];
  const entries = new Map<string, Entry>();
  const workspace = realPath(root);
  const isOurs = (path: string): boolean => isInside(workspace, realPath(path));
  const add = (path: string): void => {
    if (entries.has(path) || !lookAt(path) || (isOurs(path) && !lookAt(path)!.isSymbolicLink())) return;
    const entry = entryAt(path, relative(cwd, path));
    entries.set(path, entry);
    if (entry.kind === 'folder') for (const name of namesIn(path)) if (!isVersionControl(name)) add(`${path}/${name}`);
    if (entry.kind !== 'link') return;
    if (build.sandbox && linkTarget(entry).startsWith('/'))
      throw new BuildError('bad-value', `${entry.path}, which ${build.name} declares, is a link to an absolute path`, {
        at: build.files[0]?.at,
        hint: 'that path would not be in the sandbox; make the link relative, or leave it out',
      });
    const [written, real] = [dirname(path), realPath(dirname(path))].map((folder) =>
      resolve(folder, linkTarget(entry)),
    );
    add(realPath(written!) === realPath(real!) ? written! : real!);
  };
  for (const { text, at } of build.files) {
    const matches = (await matchesOf(text, foldersOfFiles(config, build))).filter((match) => !isOurs(match));
    if (matches.length === 0) {
      throw new BuildError('not-found', `${text}, which ${build.name} declares, matches no file`, {
        at,
        hint: `a relative path starts ${build.folder ? 'beside the recipe' : 'at the current folder, or else beside the config'}`,
      });
    }
    matches.forEach(add);
  }
  // What was reached through a declared link is there under its own path too.
  const isBehindLink = (path: string): boolean =>
    dirname(path) !== path && (entries.get(dirname(path))?.kind === 'link' || isBehindLink(dirname(path)));
  const kept = [...entries].filter(
    ([path, entry]) => entry.path !== '' && entry.kind !== 'special' && !isBehindLink(path),
  );
  const marks = await fileMarksOf(config);
  return kept
    .map(([path, entry]) => (entry.kind === 'file' && markOf(marks, path) ? { ...entry, isSecret: true } : entry))
    .sort((a, b) => byName(a.path, b.path));
}
