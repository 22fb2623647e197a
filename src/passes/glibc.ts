// A program starts only on a glibc that has every symbol version that it was linked to.
import { listOf } from '../events/wording.js';
import type { VersionNeed } from './elf.js';
import { isGlibc } from './runtime.js';
import type { Binary, Finding } from './shipment.js';
import type { Subject } from './subject.js';

const rankOf = (release: string): number =>
  release.split('.').reduce((rank, part, index) => rank + Number(part) / 1000 ** index, 0);

/** The first release of glibc that has a version. None for a name such as GLIBC_PRIVATE, which holds for one build of it. */
export const glibcReleaseOf = ({ version }: VersionNeed): string | undefined =>
  version === 'GLIBC_ABI_DT_RELR' ? '2.36' : /^GLIBC_(\d+(\.\d+)+)$/.exec(version)?.[1];

/** What each file asks of the host's glibc. One that is shipped does not count. */
function needsOfHost({ loader }: Subject): Map<Binary, Set<VersionNeed>> {
  const needs = new Map<Binary, Set<VersionNeed>>();
  for (const { file, name } of loader.loads.filter(({ found, name }) => !found && isGlibc(name)))
    needs.set(
      file,
      new Set([...(needs.get(file) ?? []), ...file.elf.versionsNeeded.filter(({ library }) => library === name)]),
    );
  return needs;
}

/** The oldest glibc that all runs on. A build that packs nothing hands on its whole prefix. */
export function glibcFloorOf(subject: Subject): string | undefined {
  const { shipment } = subject;
  const releases = [...needsOfHost(subject)]
    .filter(([file]) => shipment.answersFor(file) || shipment.build.archives.length === 0)
    .flatMap(([, needs]) => [...needs].flatMap((need) => glibcReleaseOf(need) ?? []));
  return releases.sort((a, b) => rankOf(b) - rankOf(a))[0];
}

export function* checkGlibc(subject: Subject): Generator<Finding> {
  const { glibc } = subject.shipment.build.runsOn;
  if (!glibc) return;
  for (const [file, needs] of needsOfHost(subject)) {
    const rank = (need: VersionNeed): number => rankOf(glibcReleaseOf(need) ?? '9');
    const newer = [...needs].filter((need) => rank(need) > rankOf(glibc.text)).sort((a, b) => rank(b) - rank(a));
    if (newer.length === 0 || !subject.shipment.answersFor(file)) continue;
    const symbols = newer.flatMap((need) => {
      const names = file.elf.symbolsOf(need);
      return names.length > 0 ? names.map((name) => `${name}@${need.version}`) : need.version;
    });
    const release = glibcReleaseOf(newer[0]!);
    yield {
      ...{ code: 'glibc', file, isError: true, at: glibc.at },
      says: `needs ${release ? `glibc ${release}` : `${newer[0]!.version}, which no release of glibc promises`}, but <glibc> is ${glibc.text}`,
      detail: listOf(symbols, 6),
      hint: `build it in an <image> that has glibc ${glibc.text} or older${release ? ', or raise <glibc>' : ''}`,
    };
  }
}
