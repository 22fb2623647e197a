// The folder that a sandboxed shell starts in is a copy, which the next build replaces.
import { chmodSync, symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import type { Build } from '../config/model.js';
import { IN_BOX } from '../config/sandbox.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { isFile, lookAt, quietly, removeFile, writeWhole } from '../system/files.js';
import { shownPath } from '../system/paths.js';
import { placeEntries } from '../system/place.js';
import { parseOrNothing, readIfThere } from '../system/stored.js';
import { linkAt, modeOf, namesIn, scan, type Entry } from '../system/tree.js';
import type { Project } from '../workspace/project.js';
import { startIn } from './box.js';
import type { DeclaredFile } from './declared.js';

/** In the box for as long as a shell's work has not been kept, so that a later run can do that after a kill. */
const LISTING = '_shell.json';

/** The state of a file of which no copy may be kept. */
const SECRET = 'secret';

const stateOf = ({ stats }: Entry): string => `${stats.mode} ${stats.size} ${stats.mtimeMs}`;

function filesIn(box: string): Entry[] {
  const entries = quietly(() => scan(join(box, IN_BOX.project))) ?? [];
  return entries.filter(({ kind }) => kind === 'file' || kind === 'link');
}

export function watchShellWork(box: string, declared: readonly DeclaredFile[]): void {
  const inProject = (path: string): string => relative(IN_BOX.project, join(startIn(declared), path));
  const states = [
    ...filesIn(box).map((entry) => [entry.path, stateOf(entry)]),
    ...declared.flatMap(({ path, isSecret }) => (isSecret ? [[inProject(path), SECRET]] : [])),
  ];
  writeWhole(join(box, LISTING), JSON.stringify(states));
}

/** Copies what has been written since to set-aside/, where nothing is ever deleted. */
export async function keepShellWork(
  job: Job,
  { config, workspace }: Project,
  { name }: Pick<Build, 'name'>,
): Promise<void> {
  const box = workspace.isolated(name);
  if (!lookAt(join(box, LISTING))) return;
  const listed = parseOrNothing(readIfThere(join(box, LISTING)) ?? '');
  const before = quietly(() => new Map(listed as [string, string][]));
  const written = filesIn(box).filter((entry) => ![SECRET, stateOf(entry)].includes(before?.get(entry.path) ?? ''));
  if (written.length > 0) {
    const first = join(workspace.root, 'set-aside', `shell-${name}`);
    let folder = first;
    for (let number = 2; lookAt(folder); number++) folder = `${first}~${number}`;
    await placeEntries(written, folder, (entry) => modeOf(entry) | 0o600);
    chmodSync(folder, 0o700);
    job.warn({
      code: 'edits-kept',
      message: `the shell of ${name} started in a copy of its declared files; what was written there (${listOf(
        written.map(({ path }) => path),
        3,
      )}) is kept in ${shownPath(config.cwd, folder)}`,
      hint: 'to make an edit last, copy it into the project',
    });
  }
  removeFile(join(box, LISTING));
}

/** Links each patch that lies loose in the project's folder into `start`. `seenAs` says where the shell sees one. */
export function lendPatches(
  cwd: string,
  start: string,
  seenAs: (file: string) => string,
): { files: string[]; takeBack(): void } {
  const loose = namesIn(cwd).flatMap((name) =>
    /\.(diff|patch)$/.test(name) && isFile(join(cwd, name)) ? join(cwd, name) : [],
  );
  const linkOf = (file: string): string => join(start, relative(cwd, file));
  const isLinked = (file: string): boolean => linkAt(linkOf(file)) === seenAs(file);
  for (const file of loose) if (!lookAt(linkOf(file))) symlinkSync(seenAs(file), linkOf(file));
  const files = loose.filter(isLinked);
  return {
    files,
    takeBack: () =>
      files
        .filter(isLinked)
        .map(linkOf)
        .forEach((link) => removeFile(link)),
  };
}
