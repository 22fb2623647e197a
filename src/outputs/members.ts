// The one list of members that an output is audited and packed from.
import { basename, join } from 'node:path';
import type { Problem } from '../events/error.js';
import { listOf } from '../events/wording.js';
import { isolationOf } from '../isolation/choose.js';
import { mountsOf, type View } from '../isolation/view.js';
import type { Member } from '../passes/member.js';
import { realPath } from '../system/paths.js';
import { isVersionControl } from '../system/tree.js';
import type { Workspace } from '../workspace/workspace.js';
import type { Content } from './content.js';

/** `outputs` are the files of this output and the later ones: what an earlier run left of those is not content. */
export function membersOf(
  workspace: Workspace,
  view: View,
  content: Content,
  outputs: readonly string[],
): Iterable<Member> {
  const leftOut = new Set([...outputs, workspace.own].map(realPath));
  for (const { name, hostPath, hides } of mountsOf(view, 'dependency'))
    for (const record of hides.includes('records') ? workspace.releases.pathsOf(name, ['records']) : [])
      leftOut.add(realPath(join(hostPath, record)));
  return content.walk((name, path) => isVersionControl(name) || leftOut.has(path));
}

/** Where the caller's umask has had a say, a mode tells only whether a file is executable, and no input covers hard links. */
export function asShipped(member: Member): Member {
  const { kind, mode, madeBy } = member;
  if (kind === 'link' || (isolationOf(madeBy).umask !== undefined && madeBy.rules.keepsModesAndLinks)) return member;
  return { ...member, mode: kind === 'folder' || mode & 0o100 ? 0o755 : 0o644, inode: undefined };
}

/** Whether a mode that is packed as `shipped` says more than a umask would. A folder may inherit its setgid bit. */
export function isDropped({ kind, mode }: Member, shipped: number, umask: number): boolean {
  const chosen = (kind === 'folder' ? mode & ~0o2000 : mode) | 0o200;
  return mode !== shipped && chosen !== shipped && chosen !== ((shipped | 0o022) & ~umask);
}

export function droppedModes(file: string, members: readonly Member[]): Problem {
  const modes = members.map(({ path, mode }) => `${path || '.'} (${mode.toString(8)})`);
  return {
    code: 'mode-dropped',
    message: `${basename(file)} has only the modes 644 and 755, and not those of ${listOf(modes, 5)}`,
    hint: 'an archive keeps every mode that a build with <sandbox/> has made',
  };
}
