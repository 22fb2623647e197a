// A secret is an input like any other, but a password could be guessed from its plain digest, or from a key made of that.
import { join } from 'node:path';
import { BuildError } from '../events/error.js';
import { makePrivateFolder, writeWhole } from '../system/files.js';
import { readIfThere } from '../system/stored.js';
import type { Workspace } from '../workspace/workspace.js';

const SHORTEST = 16;

/** The salt is in no record and no cache. Without `mayStore`, a workspace that has none gets one that nothing matches. */
export function saltOf({ own }: Workspace, mayStore: boolean): string {
  const shared = process.env.BUILDCREATOR_SALT;
  if (shared && shared.length < SHORTEST)
    throw new BuildError('usage', `BUILDCREATOR_SALT is shorter than ${SHORTEST} characters, so it could be guessed`, {
      hint: '`openssl rand -hex 16` prints one',
    });
  const folder = join(own, 'private');
  const known = shared || readIfThere(join(folder, 'salt'));
  if (known) return known;
  const salt = process.getBuiltinModule('node:crypto').randomBytes(16).toString('hex');
  if (mayStore) writeWhole(join(makePrivateFolder(folder), 'salt'), salt);
  return salt;
}
