import { symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { makeFolder } from '../system/files.js';
import { Workspace } from './workspace.js';

/** Where `lock` runs the builds that use Maven, so that the real trees and releases stay as they are. */
export const workspaceAside = ({ own }: Workspace): Workspace => new Workspace(join(own, 'locking'));

/** Links, so that nothing is retrieved, unpacked or measured a second time. */
export function shareRetrieved(real: Workspace, aside: Workspace): void {
  const foldersOf = (workspace: Workspace): string[] =>
    [
      ...(['source', 'patch'] as const).flatMap((kind) => [
        workspace.pristine({ kind, name: 'any' }),
        workspace.retrieved[kind].fileOf('any'),
      ]),
      workspace.images('any'),
      workspace.mounts.fileOf('any'),
    ].map(dirname);
  const targets = foldersOf(real);
  makeFolder(aside.own);
  for (const [index, link] of foldersOf(aside).entries()) symlinkSync(makeFolder(targets[index]!), link);
}
