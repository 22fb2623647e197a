// Where a `<mount>` or an `<archive>` meets a secret file.
import type { Config } from '../config/model.js';
import { fileMarksOf } from '../config/secret-files.js';
import { BuildError } from '../events/error.js';
import type { Host } from '../isolation/isolation.js';
import { mountsOf, type View } from '../isolation/view.js';
import { isInside } from '../system/paths.js';
import type { ArchivePaths } from './archive-paths.js';
import type { RunFacts } from './facts.js';

export async function saltsOfMounts(config: Config, { salt }: RunFacts): Promise<Host['saltFor']> {
  const secret = (await fileMarksOf(config)).flatMap(([path, isSecret]) => (isSecret ? path : []));
  return (mount) => (secret.some((path) => isInside(mount, path) || isInside(path, mount)) ? salt() : undefined);
}

/** Between scripts, a box has an empty file in the place of a secret one, and an archive would get that. */
export function refusePackedSecrets(view: View, paths: readonly ArchivePaths[]): void {
  const files = mountsOf(view, 'box').length > 0 ? mountsOf(view, 'file') : [];
  for (const { archive, from } of paths) {
    const secret = files.find(({ entry, path }) => entry.isSecret && isInside(from, path));
    if (secret)
      throw new BuildError('secret-in-archive', `${secret.name} is secret, and this archive would hold it`, {
        at: archive.from.at,
        hint: `pack another folder, or publish it with <file secret="false">${secret.name}</file>`,
      });
  }
}
