// Releases 0.1 and 0.2 summed up the settings of a source in a few digests. What they stored cannot be taken apart, so
// to see whether it still holds, today's config is summed up in their way.
import type { Location, Source } from '../config/model.js';
import type { Task } from '../config/tasks.js';
import { HIDDEN } from '../events/secrets.js';
import { quotable, readInputs, subjectOf, type Input, type InputKind } from '../inputs/kinds.js';
import { originDigest } from '../inputs/pristine.js';
import { imageOf } from '../isolation/choose.js';
import { digestOf } from '../system/hash.js';
import type { VisibleDigests, Origin, StoredBuild } from '../workspace/state.js';
import { earlierShapeOf } from './tree-shape.js';

/** The kinds that they did not have, or gave another value. */
const OTHER_KINDS: readonly InputKind[] = [
  ...['source', 'patchSet', 'setting', 'origin', 'image', 'ownStamp', 'sandbox', 'cache', 'pathTools', 'fileOrder'],
  ...['archives', 'treeArchives', 'packedRelease', 'hostLibraries', 'manifest', 'releaseVersion', 'supplier'],
] as InputKind[];

const where = (isUsed: boolean, setting: unknown): unknown[] => (isUsed ? [setting] : []);

function statedOf({ digests, depth, headers }: Location): unknown[] {
  const lines = headers.map(({ name, value, isSecret }) => `${name}: ${isSecret ? HIDDEN : value}`);
  const stated = { ...digests, depth, headers: lines.length > 0 ? lines : undefined };
  return where(digests !== undefined || depth !== undefined || lines.length > 0, stated);
}

function settingsOfSource(source: Source): Record<string, unknown[] | undefined> {
  const { name, extract, strip, path, version, license, excludes, licenseFiles, cpes, purl, patchSets } = source;
  const ifAny = (items: unknown[]): unknown[] | undefined => (items.length > 0 ? items : undefined);
  const own = [extract, strip?.count, path?.text, version, license, ...where(excludes.length > 0, excludes)];
  const sets = patchSets.map(
    (set) =>
      [
        `the settings of patch set ${set.name}`,
        [
          set.prefix?.count,
          set.path?.text,
          ...where(set.excludes.length > 0 || set.keepEmpty === true, [set.excludes, set.keepEmpty]),
          ...statedOf(set),
        ],
      ] as [string, unknown[]],
  );
  return {
    [`the settings of source ${name}`]: [...own, ...statedOf(source)],
    [`the list of licence files of ${name}`]: ifAny(licenseFiles.map(({ text }) => text)),
    [`the CPE or package URL of ${name}`]: ifAny([...cpes, ...where(purl !== undefined, purl)]),
    [`the list of fixed flaws of ${name}`]: ifAny(
      patchSets.flatMap((set) => set.fixes.map(({ id, file }) => [set.name, id, file])),
    ),
    ...Object.fromEntries(sets),
  };
}

/** The inputs that one of those releases stored for a task, and today's as it would have stored them. */
export function onEarlierTerms(
  success: StoredBuild & { readonly handover?: VisibleDigests },
  { build, endsBuild }: Task,
  today: readonly Input[],
  origins: (location: Location) => Origin | undefined,
): [before: Input[], now: Input[]] {
  const { name } = build;
  const [before, now] = [readInputs(success.inputs), today.filter(({ kind }) => !OTHER_KINDS.includes(kind))];
  // They salted nothing, and what they stored of a secret may not be quoted.
  for (const { matchesUnsalted, ...input } of now) {
    const at = matchesUnsalted ? before.findIndex((each) => subjectOf(each) === subjectOf(input)) : -1;
    if (at >= 0) before[at] = { ...input, value: matchesUnsalted!(before[at]!.value ?? '') ? input.value : 'another' };
  }
  const valueOf = (wanted: InputKind): string | undefined => today.find(({ kind }) => kind === wanted)?.value;
  const digestFor = (location: Location): string | undefined => origins(location) && originDigest(origins(location)!);
  const image = imageOf(build);
  for (const source of new Set([...build.sources, ...(image ? [image] : [])])) {
    if (build.sources.includes(source)) now.push({ kind: 'source', name: source.name, value: digestFor(source) });
    for (const set of source.patchSets) now.push({ kind: 'patchSet', name: set.name, value: digestFor(set) });
    for (const [subject, settings] of Object.entries(settingsOfSource(source)))
      if (settings) now.push({ kind: 'unknown', name: subject, value: digestOf(settings) });
  }
  if (image) {
    const value = digestFor(image) && digestOf([digestFor(image), earlierShapeOf(image)]);
    now.push({ kind: 'image', name: image.name, value });
  }
  const sandbox = valueOf('sandbox');
  if (sandbox)
    now.push({ kind: 'sandbox', name, value: quotable([JSON.parse(sandbox), ...build.hostLibraries].join(', ')) });
  if (!endsBuild) return [before, now];
  now.push({ kind: 'archives', name, value: valueOf('archives') ?? digestOf([]) });
  // They kept one digest of the manifests that the records name.
  const manifests = today.flatMap(({ kind, value }) => (kind === 'manifest' ? [value] : []));
  if (success.handover && manifests.length > 0) {
    const under = { kind: 'manifest', name: `a build under ${name}` } as const;
    before.push({ ...under, value: success.handover.needs });
    now.push({ ...under, value: digestOf(manifests) });
  }
  return [before, now];
}
