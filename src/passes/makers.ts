// A build that is not told to wait for a library of the config links the host's copy of it.
import { posix } from 'node:path';
import type { Build } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import { listOf } from '../events/wording.js';
import { PREFIX_FOLDER } from '../isolation/prefix/layers.js';
import type { Subject } from './subject.js';

/** `z` of libz.so.1 and libz.a, and `yaml` of libyaml-0.so.2. */
const stemOf = (file: string): string | undefined =>
  /^lib(.+?)(?:-[\d.]+)?\.(?:a|so(?:\.\d+)*)$/.exec(posix.basename(file))?.[1];

/** What to do about a library that is not in the prefix, if another build of the config may install it. */
export function cureByOtherBuild(subject: Subject, library: string): string | undefined {
  const { shipment, builds, isReleased, releaseOf } = subject;
  const { build } = shipment;
  const stem = stemOf(library);
  const others = builds.filter(
    (each) =>
      each.family !== build.family &&
      each.tool === undefined &&
      (each.variant === undefined || build.variant === undefined || each.variant === build.variant) &&
      !allNeedsOf(build).has(each) &&
      !allNeedsOf(each).has(build),
  );
  const add = ({ family }: Build): string => `add <build>${family}</build> to the <dependency> of ${build.family}`;
  const installs = (each: Build): boolean =>
    releaseOf(each).some(({ path }) => path.startsWith(`${PREFIX_FOLDER}/`) && stemOf(path) === stem);
  if (stem === undefined) return undefined;
  const maker = others.filter(isReleased).find(installs);
  if (maker) return `it was linked with the host's copy, but ${maker.family} builds that library: ${add(maker)}`;

  // Builds run side by side, so the one that makes it may not have finished.
  const unmade = others.filter((each) => !isReleased(each) && each.sources.length > 0);
  const word = stem.toLowerCase();
  const isNamesake = (name: string): boolean =>
    [word, `lib${word}`, `${word}lib`].includes(name) || (word.length > 2 && name.replace(/^lib/, '').startsWith(word));
  const likely = unmade.find(({ family, sources }) =>
    [family, ...sources.map(({ name }) => name)].some((name) => isNamesake(name.toLowerCase())),
  );
  if (likely) return `${likely.family} has yet to be built, and by its name it makes that library: ${add(likely)}`;
  if (unmade.length === 0) return undefined;
  const names = listOf([...new Set(unmade.map(({ family }) => family))], 5);
  return `add a build that installs it to the <dependency> of ${build.family} (not built yet, so it may be among them: ${names}), or configure without it`;
}
