import { isArchive } from '../../archive/decompress.js';
import {
  COMPRESSED_ENDING,
  compressionOf,
  decompressorByName,
  hasArchiveName,
  hasOptInArchiveName,
  headOf,
  isOptInFormat,
  nameSaysNothing,
  packageKindOf,
} from '../../archive/detect.js';
import { endsAsZip } from '../../archive/unpack.js';
import type { Location, Source } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { isLocal } from '../../sources/fetch.js';
import { nameInUrl } from '../../sources/download/file-name.js';
import type { Pin } from '../../sources/source-type.js';

/** A file at the top of a pristine copy. */
export interface TopFile {
  readonly name: string;
  /** The path to read it by. */
  readonly file: string;
}

export interface PackedFile extends TopFile {
  readonly holds: 'archive' | 'one file' | 'package';
}

export const isCheckout = ({ definition }: Source): boolean => definition.type === 'git' || definition.type === 'svn';

const asksToUnpack = ({ extract, strip }: Source): boolean => extract ?? (strip?.count ?? 0) > 0;

/** The files that are to be unpacked. */
export async function packedFilesIn(
  job: Job,
  source: Source,
  pin: Pin,
  files: readonly TopFile[],
): Promise<PackedFile[]> {
  if (!(source.extract ?? !isCheckout(source))) return [];
  const archives: PackedFile[] = [];
  const leftPacked: string[] = [];
  for (const { name, file } of files) {
    const contentDecides = source.extract ?? (pin.kind === 'file' && !isLocal(source) && nameSaysNothing(name));
    const isOptIn =
      !hasArchiveName(name) && (hasOptInArchiveName(name) || (contentDecides && isOptInFormat(headOf(file))));
    if (isOptIn && !asksToUnpack(source)) leftPacked.push(name);
    else if (
      hasArchiveName(name) ||
      hasOptInArchiveName(name) ||
      (contentDecides && (await isArchive(job, file, name)))
    )
      archives.push({ name, file, holds: 'archive' });
  }
  if (leftPacked.length > 0)
    job.warn({
      code: 'archive-left-packed',
      message: `${source.name} holds ${listOf(leftPacked, 5)}, which is unpacked only on request`,
      at: source.at,
      hint: 'add <extract>true</extract> to unpack it, or <extract>false</extract> to keep it packed',
    });
  if (archives.length > 0 || !source.extract) return archives;
  const packages = source.rules.unpacksPackages ? files.filter(({ file }) => packageKindOf(headOf(file))) : [];
  // Beside an archive these stay as they are: a diff.gz or an installer there is for a script to use.
  const others = files
    .filter((each) => !packages.includes(each))
    .flatMap(({ name, file }): PackedFile[] => {
      if (compressionOf(headOf(file)) && (files.length === 1 || COMPRESSED_ENDING.test(name)))
        return [{ name, file, holds: 'one file' }];
      return endsAsZip(file, name) ? [{ name, file, holds: 'archive' }] : [];
    });
  return others.length > 0 ? others : packages.map((each) => ({ ...each, holds: 'package' }));
}

/** The programs that making a source's tree will run, as far as its URL tells. */
export function programsToPrepare(source: Source): string[] {
  const name = nameInUrl(source.addresses[0].url);
  if (source.definition.type === 'oci') return [];
  if (isCheckout(source) || source.extract === false) return ['cp'];
  const copiers = [source, ...source.patchSets].some(isLocal) ? ['cp'] : [];
  if (hasArchiveName(name) || (hasOptInArchiveName(name) && asksToUnpack(source)))
    return [...copiers, ...(/\.(zip|7z)$/i.test(name) ? [] : ['tar']), decompressorByName(name) ?? []].flat();
  if (source.extract && source.rules.unpacksPackages && /\.(rpm|deb)$/i.test(name))
    return [...copiers, 'tar', ...(/\.rpm$/i.test(name) ? ['rpm2archive'] : [])];
  if (source.extract) return [...copiers, decompressorByName(name) ?? []].flat();
  return nameSaysNothing(name) ? copiers : ['cp'];
}

/** The same for unpacking a patch set or an image. */
export function programsToUnpack({ definition, addresses }: Location): string[] {
  const name = nameInUrl(addresses[0].url);
  if (['git', 'svn', 'oci'].includes(definition.type)) return [];
  const isTar = (hasArchiveName(name) || hasOptInArchiveName(name)) && !/\.(zip|7z)$/i.test(name);
  return [isTar ? 'tar' : [], decompressorByName(name) ?? []].flat();
}
