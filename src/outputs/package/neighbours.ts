// The packages that may be installed beside one, and what each of them holds.
import { posix } from 'node:path';
import { packagingsOf } from '../../config/model.js';
import { allNeedsOf } from '../../config/needs.js';
import type { Wanted } from '../../config/package/relations.js';
import type { Package } from '../../config/package/settle.js';
import { finalPrefixOf } from '../../isolation/prefix/layers.js';
import type { Member } from '../../passes/member.js';
import { manifestOfRelease } from '../../records/stack.js';
import type { PlannedArchive } from '../archives.js';
import { badPackage, linkOf, placed, selectorOf, type Source } from './contents.js';
import { compareVersions } from './debian-versions.js';
import { fullVersionOf, relationsFor } from './packing.js';

export interface Neighbour {
  readonly settled: Package;
  /** It is of the same build. Any other is of a needed build, and a `<depends>` leads to it. */
  readonly isSibling: boolean;
  /** `path` is absolute. */
  readonly holds: (path: string) => boolean;
}

function neighbour(settled: Package, isSibling: boolean, prefix: Source['prefix'], places: string[]): Neighbour {
  const takes = selectorOf(settled);
  const added = new Set([...places, ...settled.commands.map(({ text }) => linkOf(text))]);
  const holds = (path: string): boolean => {
    const inPrefix = posix.relative(settled.prefix, path);
    return added.has(path) || (prefix.has(inPrefix) && takes(inPrefix));
  };
  return { settled, isSibling, holds };
}

function isWanted({ name, operator, version }: Wanted, other: Package): boolean {
  if (name !== other.name || !operator) return name === other.name;
  return operator.includes('<=>'[Math.sign(compareVersions(fullVersionOf(other), version!)) + 1]!);
}

/** An image stands alone, and so does a package from those that it is an alternative to. */
export async function neighboursOf(source: Source, planned: PlannedArchive): Promise<Neighbour[]> {
  const [own, { format, written }] = [planned.settled!, planned.archive.packaging!];
  if (format === 'oci') return [];
  const twin = planned.siblings!.find(
    ({ packaging, settled }) =>
      packaging.written !== written && settled.name === own.name && fullVersionOf(settled) === fullVersionOf(own),
  );
  if (twin)
    throw badPackage(
      `two packages would be ${own.name} ${fullVersionOf(own)}, and to install one would remove the other`,
      twin.settled.at,
      'give each a <name> of its own, or a <revision> if they are for different systems',
    );
  const wantedIn = (relations: Package['depends']): Wanted[] =>
    relationsFor(format, relations).flatMap(({ choices }) => choices);
  const shuns = ({ conflicts, replaces }: Package, other: Package): boolean =>
    wantedIn([...conflicts, ...replaces]).some((wanted) => isWanted(wanted, other));
  const neighbours = planned
    .siblings!.filter(({ settled }) => settled.name !== own.name && !shuns(own, settled) && !shuns(settled, own))
    .map(({ packaging, settled }) => {
      const members = settled.places.flatMap((place) => placed(source, packaging, place));
      const places = members.map(({ path }) => `/${path}`);
      return neighbour(settled, true, source.prefix, places);
    });

  const { workspace } = source.project;
  const names = new Set(wantedIn(own.depends).map(({ name }) => name));
  // From the top down, so that what a package depends on is named before its turn comes.
  for (const build of [...allNeedsOf(source.resolved.build)].reverse())
    for (const { format: theirs, foreseen } of packagingsOf(build)) {
      if (theirs !== format || !names.has(foreseen.name)) continue;
      for (const { name } of wantedIn(foreseen.depends)) names.add(name);
      const prefix = await finalPrefixOf(workspace, build, manifestOfRelease(workspace, build.name)?.prefix?.deleted);
      const places = foreseen.places.map(({ to }) => to);
      neighbours.push(neighbour(foreseen, false, prefix, places));
    }
  return neighbours;
}

/** dpkg and rpm would find this out only on the customer's system. */
export function refuseOverlap(own: Package, members: readonly Member[], neighbours: readonly Neighbour[]): void {
  for (const { settled: other, isSibling, holds } of neighbours) {
    const shared = members.find(({ path, kind }) => kind !== 'folder' && holds(`/${path}`));
    if (shared)
      throw badPackage(
        `${own.name} and ${other.name} both hold /${shared.path}, so they cannot be installed together`,
        own.at,
        isSibling
          ? `leave it out of one, or add <conflicts>${other.name}</conflicts>`
          : `a package holds what the needed builds installed too: <include> only its own part, or drop the <depends> that leads to ${other.name}`,
      );
  }
}
