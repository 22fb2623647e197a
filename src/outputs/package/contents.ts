// The members of a package: its part of the prefix, and what its <file>s, <folder>s and <command>s add.
import { join, posix } from 'node:path';
import type { Config, Value } from '../../config/model.js';
import type { Packaging } from '../../config/package/read.js';
import type { Package, Place } from '../../config/package/settle.js';
import { foldersOfFiles, locate } from '../../config/values.js';
import { BuildError, type Position, type Problem } from '../../events/error.js';
import { didYouMean } from '../../events/wording.js';
import { isLasting, pathIn } from '../../inputs/archive-paths.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { foldersFirst, type InPrefix } from '../../isolation/prefix/layers.js';
import { memberOf, type Member } from '../../passes/member.js';
import { isFile, isFolder } from '../../system/files.js';
import { pathMatcher } from '../../system/glob.js';
import { isInside, realPath, resolveLinks } from '../../system/paths.js';
import { entryAt, isVersionControl, walk } from '../../system/tree.js';
import type { Project } from '../../workspace/project.js';
import { contentAt, type Content } from '../content.js';
import { asShipped, membersOf } from '../members.js';
import { isSystemFolder, parentsOf } from './folders.js';
import { doubtfulStarts } from './starts.js';

export const ROOT = { user: 'root', group: 'root' };

export const badPackage = (message: string, at: Position, hint: string, detail?: string): BuildError =>
  new BuildError('bad-package', message, { at, hint, detail });

const textsOf = (values: readonly Value[]): string[] => values.map(({ text }) => text);

/** Where a `<command>` is linked from. */
export const linkOf = (command: string): string => `/usr/bin/${posix.basename(command)}`;

/** Whether a package takes a path of the prefix. */
export function selectorOf({ include, exclude }: Package): (path: string) => boolean {
  const [isIncluded, isExcluded] = [pathMatcher(textsOf(include)), pathMatcher(textsOf(exclude))];
  return (path) => (include.length === 0 || isIncluded(path)) && !isExcluded(path);
}

/** A folder goes with its contents: it is left out if all of them are. */
function partOfPrefix(settled: Package, all: readonly Member[]): Member[] {
  const takes = selectorOf(settled);
  const filled = new Set(all.map(({ path }) => posix.dirname(path)));
  const kept = new Set<string>();
  for (const { path } of all)
    if (path !== '' && !filled.has(path) && takes(path))
      for (let each = path; !kept.has(each); each = posix.dirname(each)) kept.add(each);
  return all.filter(({ path }) => kept.has(path || '.'));
}

function unmatched(settled: Package, all: readonly Member[]): Problem[] {
  return (['include', 'exclude'] as const).flatMap((element) =>
    settled[element].flatMap(({ text }) => {
      const matches = pathMatcher([text]);
      if (all.some(({ path }) => matches(path))) return [];
      return {
        code: 'package-unmatched',
        message: `<${element}>${text}</${element}> of the package ${settled.name} matches nothing in the prefix`,
        hint: 'a glob starts at the top of the prefix; **/ matches any folders',
      };
    }),
  );
}

/** The pin of a project's file covers only its executable bit. */
function projectMembers(config: Config, { build, packaged }: ResolvedBuild, path: string): Member[] | undefined {
  const top = realPath(locate(path, foldersOfFiles(config, build)));
  if (!isFile(top) && !isFolder(top)) return undefined;
  const declared = new Set(
    packaged.map((entry) =>
      join(realPath(posix.dirname(join(build.folder ?? config.cwd, entry.path))), posix.basename(entry.path)),
    ),
  );
  const entries = [entryAt(top, ''), ...(isFolder(top) ? walk(top, { skip: isVersionControl }) : [])];
  return entries
    .filter((entry) => declared.has(join(top, entry.path)))
    .map((entry) => {
      const { kind, mode, ...member } = memberOf(entry, build);
      return {
        ...member,
        kind,
        inode: undefined,
        mode: kind === 'link' ? mode : kind === 'folder' || mode & 0o100 ? 0o755 : 0o644,
      };
    });
}

/** A member that no file on this machine stands for. */
export const madeUp = ({ build }: Pick<ResolvedBuild, 'build'>, path: string, target?: string): Member => ({
  ...{ path, hostPath: '', size: 0, madeBy: build, owner: ROOT },
  ...(target === undefined ? { kind: 'folder', mode: 0o755 } : { kind: 'link', mode: 0o777, target }),
});

export interface Source {
  readonly project: Project;
  readonly resolved: ResolvedBuild;
  readonly prefix: ReadonlyMap<string, InPrefix>;
  /** The files of the build's outputs, which no package holds. */
  readonly outputs: readonly string[];
}

function membersAt({ project, resolved, prefix, outputs }: Source, { projectFiles }: Packaging, from: Value): Member[] {
  const inProject = projectFiles.get(from);
  const path = inProject ?? pathIn(resolved, from.text);
  const content = inProject === undefined ? contentAt(resolved, path, prefix) : undefined;
  const members =
    inProject !== undefined
      ? projectMembers(project.config, resolved, inProject)
      : content &&
        isLasting(content.mount) &&
        [...membersOf(project.workspace, resolved, content, outputs)].map(asShipped);
  if (members && members[0]?.path === '') return members;
  throw badPackage(
    `${path} is not there to be packaged`,
    from.at,
    'name one file or folder: in the project, or one that a script leaves in $release or $prefix',
  );
}

/** `<mode>` is that of a `<folder>`, or of each file. A folder of such files can be entered by those who may read them. */
export function placed(source: Source, packaging: Packaging, { from, to, mode, user, group }: Place): Member[] {
  const members = from ? membersAt(source, packaging, from) : [madeUp(source.resolved, '')];
  const modeOf = (member: Member): number => {
    if (mode === undefined || member.kind === 'link') return member.mode;
    return from && member.kind === 'folder' ? (mode & 0o777) | ((mode & 0o444) >> 2) : mode;
  };
  return members.map((member) => ({
    ...member,
    path: posix.join(to, member.path).slice(1),
    mode: modeOf(member),
    // Two names of one file could not have two owners.
    inode: undefined,
    madeBy: source.resolved.build,
    owner: { user, group },
  }));
}

/** Each path is from the root, and a folder comes before its contents. The folders above them are left to the packer. */
export function packageContent(source: Source, packaging: Packaging, settled: Package): Content {
  const { resolved, prefix } = source;
  const whole = contentAt(resolved, settled.prefix, prefix)!;
  const all = [...whole.walk(isVersionControl)].map(asShipped);
  const members = new Map<string, Member>();
  for (const member of partOfPrefix(settled, all)) {
    const path = posix.join(settled.prefix, member.path).slice(1);
    members.set(path, { ...member, path });
  }
  const addedAt = new Map<string, Position>();
  const add = (member: Member, at: Position): void => {
    const { path, kind, mode, owner } = member;
    const other = members.get(path);
    const areFolders = [kind, other?.kind].filter((each) => each === 'folder').length;
    if (other && (areFolders === 1 || (areFolders === 0 && addedAt.has(path))))
      throw badPackage(
        `${settled.name} would have two things at /${path}`,
        at,
        'give each a place of its own, or <exclude> one',
      );
    if (
      isSystemFolder(path) &&
      (kind !== 'folder' || mode !== 0o755 || owner!.user !== 'root' || owner!.group !== 'root')
    )
      throw badPackage(
        `/${path} is a folder of the system, which no package may change`,
        at,
        `name a path in it, such as /${path}/${settled.name}`,
      );
    members.set(path, member);
    addedAt.set(path, at);
  };
  for (const place of settled.places.filter(({ isService }) => !isService || packaging.format !== 'oci'))
    for (const member of placed(source, packaging, place)) add(member, place.at);
  for (const { text, at } of settled.commands) {
    const program = members.get(resolveLinks(text, (each) => members.get(each.slice(1))?.target).slice(1));
    if (program?.kind !== 'file' || !(program.mode & 0o111)) {
      const programs = [...members.values()].flatMap(({ path, kind, mode }) =>
        kind !== 'folder' && mode & 0o111 && isInside(settled.prefix, `/${path}`)
          ? posix.relative(settled.prefix, `/${path}`)
          : [],
      );
      const near = programs.find((path) => posix.basename(path) === posix.basename(text));
      const hint = near ? `did you mean ${near}?` : didYouMean(posix.relative(settled.prefix, text), programs);
      throw badPackage(
        `${text} is not a program of ${settled.name}`,
        at,
        hint ?? 'write its path from the top of the prefix',
      );
    }
    add(madeUp(resolved, linkOf(text).slice(1), text), at);
  }
  for (const [path, at] of addedAt) {
    const obstacle = parentsOf(path).find((parent) => (members.get(parent)?.kind ?? 'folder') !== 'folder');
    if (obstacle)
      throw badPackage(
        `/${path} would lie in /${obstacle}, which is not a folder`,
        at,
        'name the folder that it leads to',
      );
  }
  const sorted = [...members.values()].sort((a, b) => foldersFirst(a.path, b.path));
  const starts = packaging.format === 'oci' ? [] : doubtfulStarts(settled, packaging.format, sorted, all);
  return { mount: whole.mount, path: '/', walk: () => sorted, warnings: [...unmatched(settled, all), ...starts] };
}
