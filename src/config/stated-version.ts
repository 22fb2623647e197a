// Whether a source is the version that the config says, as far as its names tell.
import type { Problem } from '../events/error.js';
import { agree } from './identifiers.js';
import { imageNameOf } from './image-name.js';
import type { Source } from './model.js';
import { versionIn, versionsIn } from './versions.js';

/** `isSeries`: the name may be that of a series, as 5.2 is of 5.2.15. */
function contradicts(name: string, version: string, isSeries: boolean): boolean {
  const named = versionIn(name);
  const spellings = versionsIn(name).flatMap((each) => [each, each.replace(/(?<=\.\d+)\.0$/, '')]);
  if (!named || !/\d/.test(version) || spellings.some((each) => agree(each, version))) return false;
  if (isSeries && version.replace(/^v/i, '').startsWith(`${named.version.replaceAll('_', '.')}.`)) return false;
  // A single number may be a part of the name or stand for a dotted version, as in bzip2 and unzip60.
  const shapeOf = (text: string): string => text.replace(/[a-z]/gi, '').replace(/\d/g, '0');
  const standsApart = /(^|[-_.])v?$/i.test(named.before) || /^\d{4}/.test(named.version);
  return /\d[._]\d/.test(named.version) || (standsApart && shapeOf(named.version) === shapeOf(version));
}

/** The file name or the tag. */
function nameOf({ definition: { type, url, revision } }: Source): { name?: string; isSeries?: boolean } {
  if (type === 'oci') return { name: imageNameOf(url).tag, isSeries: true };
  if (type === 'svn') return { name: /\/tags\/([^/@]+)/.exec(url)?.[1] };
  // A revision such as stable-1.2 is as likely a branch.
  if (type === 'git')
    return /^[\da-f]{7,}$/i.test(revision ?? '')
      ? {}
      : { name: revision, isSeries: !/^v?[\d.]+$/.test(revision ?? '') };
  const path = url.replace(/^\w+:\/\/[^/]*([^?#]*).*/, '$1').replace(/(\/download)?\/*$/, '');
  return {
    name: path
      .split('/')
      .at(-1)!
      .replace(/%[\da-f]{2}/gi, '-'),
  };
}

/** `tops` are the top folders of the source's archives, where those are known. */
export function versionMismatch(source: Source, tops: readonly string[] = []): Problem | undefined {
  const { version, patchSets } = source;
  if (version === undefined) return undefined;
  // Patches may be what makes 5.2.15 of 5.2.
  const isPatched = patchSets.length > 0;
  const { name, isSeries = false } = nameOf(source);
  const isWrong = name !== undefined && contradicts(name, version, isSeries || isPatched);
  if (!isWrong && (tops.length === 0 || !tops.every((top) => contradicts(top, version, isPatched)))) return undefined;
  return {
    code: 'version-mismatch',
    message: `${source.name} is said to be version ${version}, but ${isWrong ? `it is fetched as ${name}` : `it holds the folder ${tops[0]}`}`,
    at: source.urlAt,
    hint: 'the records and scanners go by <version>; correct that, or what is fetched',
  };
}
