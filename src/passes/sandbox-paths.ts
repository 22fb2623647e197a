// What leads into the sandbox works while the build runs, and nowhere after it.
import { posix } from 'node:path';
import { BOX, SANDBOX_HOME } from '../config/sandbox.js';
import { mountsOf } from '../isolation/view.js';
import { isInside } from '../system/paths.js';
import { interpretersOf, isBuildSetting, type Finding, type ShippedFile } from './shipment.js';
import type { Subject } from './subject.js';

const LARGEST_SETTING = 1 << 20;
/** An absolute path, also right after a flag such as -I. `${prefix}/build` is none. */
const PATH_IN_TEXT = /(?<=^|[\s"'=:;,(]|(?:^|[\s"';:])-[A-Za-z]+)\/[^\s"':;,)]+/gm;

export function* checkSandboxPaths({ shipment, view }: Subject): Generator<Finding> {
  const boxes = [BOX, ...mountsOf(view, 'box', 'release', 'dependency').map(({ path }) => path)];
  const isIn = (folders: readonly string[], path: string): boolean =>
    path.startsWith('/') && folders.some((folder) => isInside(folder, path));
  const prefixes = mountsOf(view, 'prefix').map(({ path }) => path);
  // A host may have these folders too, so they draw only warnings.
  const passing = [SANDBOX_HOME, '/tmp', ...mountsOf(view, 'cache').map(({ path }) => path)];
  const isInBox = (path: string): boolean => isIn(boxes, path) || (isIn(passing, path) && !isIn(prefixes, path));
  for (const file of shipment.files.filter((each) => shipment.answersFor(each))) {
    const { place, target, elf, archive } = file;
    const found = (kind: string, isError: boolean, says: string, hint: string): Finding => ({
      ...{
        code: kind === 'link' && isError && place.installedAt ? 'cannot-pack' : 'sandbox-path',
        kind,
        file,
        isError: isError && !place.isForeign,
        hint,
      },
      says: `${says}, which only ${file.madeBy === shipment.build ? 'this' : 'that'} build has`,
    });
    const led = target === undefined ? '' : outsideOf(file, target);
    // A program may keep a socket or a log in /tmp.
    if (isInBox(led) && (isIn(boxes, led) || !isInside('/tmp', led))) {
      // A relative link out of a folder that is unpacked anywhere may find something there.
      const isError =
        isIn(boxes, led) && (place.installedAt !== undefined || (archive !== undefined && target!.startsWith('/')));
      yield found(
        'link',
        isError,
        `is a link to ${target}`,
        `copy the file ${place.installedAt ? 'into the prefix' : 'in its place'}, or link to one that ships by a relative path`,
      );
    }
    const interpreter = interpretersOf(file).find(isInBox);
    // A later build may yet mend or remove what is not packed.
    if (interpreter)
      yield found(
        'script',
        archive !== undefined && isIn(boxes, interpreter),
        `starts with #!${interpreter}`,
        'install that interpreter in the prefix, or rewrite the line in the script',
      );
    // The build that made the file has given these warnings.
    if (file.madeBy !== shipment.build) continue;
    const folder = elf?.runPath.find(isInBox);
    if (folder)
      yield found(
        'run path',
        false,
        `has on its run path ${folder}`,
        'whoever can write there on the host can have it load a library: install it with `make install` or the like, which links it anew',
      );
    const named =
      isBuildSetting(file.path) &&
      file
        .bytes(0, LARGEST_SETTING)
        .toString()
        .replace(/^\s*#.*/gm, '')
        .match(PATH_IN_TEXT)
        ?.find(isInBox);
    if (named)
      yield found('setting', false, `names ${named}`, 'rewrite that path to one in $prefix, or remove the file');
  }
}

/** Where a link led for the scripts. Empty for a relative one that stays in what is shipped. */
function outsideOf({ path, place }: ShippedFile, target: string): string {
  if (target.startsWith('/')) return posix.normalize(target);
  const led = posix.join(posix.dirname(path), target);
  return /^\.\.(\/|$)/.test(led) ? posix.join(place.seenAt ?? '/', led) : '';
}
