// A build's packages with the values that they are made with, and a digest of all that decides each beside the files.
import { packagingsOf, type Archive } from '../../config/model.js';
import { allNeedsOf } from '../../config/needs.js';
import type { Packaging } from '../../config/package/read.js';
import { settle, type Package } from '../../config/package/settle.js';
import { Findings } from '../../config/section.js';
import { BuildError } from '../../events/error.js';
import { pathIn, textIn } from '../../inputs/archive-paths.js';
import type { InputKind } from '../../inputs/kinds.js';
import { digestOfSettings, packagesUnder } from '../../inputs/packages.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { manifestOfRelease } from '../../records/stack.js';
import type { Project } from '../../workspace/project.js';
import { dateOf, refuseFailedValues } from '../values.js';

export interface PlannedPackage {
  readonly settled: Package;
  /** The build's other packages of the same format. */
  readonly siblings: readonly { readonly packaging: Packaging; readonly settled: Package }[];
  /** For an image, the date of each needed build. With one date for all, each release would have new layers. */
  readonly layerDates?: Readonly<Record<string, number>>;
  readonly digest: string;
}

function settledFor(resolved: ResolvedBuild, { written, foreseen }: Packaging): Package {
  const findings = new Findings();
  const expand = (text: string): string => {
    refuseFailedValues(resolved, [{ text, at: written.at }]);
    return textIn(resolved, text);
  };
  const settled = settle(written, { family: resolved.build.family, prefix: foreseen.prefix, expand }, findings);
  if (findings.errors[0]) throw new BuildError(findings.errors[0].code, findings.errors[0].message, findings.errors);
  return settled;
}

export function planPackages({ workspace }: Project, resolved: ResolvedBuild): Map<Archive, PlannedPackage> {
  const { build, inputs } = resolved;
  const all = packagingsOf(build).map((packaging) => ({ packaging, settled: settledFor(resolved, packaging) }));
  const valuesOf = (kinds: readonly InputKind[], isRead: (name: string) => boolean = () => true): unknown[] =>
    inputs.flatMap(({ kind, name, value }) => (kinds.includes(kind) && isRead(name) ? [[kind, name, value]] : []));
  const planned = new Map<Archive, PlannedPackage>();
  for (const archive of build.archives.filter(({ packaging }) => packaging)) {
    const { format, base, projectFiles } = archive.packaging!;
    const { settled } = all.find(({ packaging }) => packaging === archive.packaging)!;
    const siblings = all.filter((each) => each.packaging.format === format && each.settled !== settled);
    const layers = [...(format === 'oci' ? allNeedsOf(build) : [])].map(({ name }) => {
      const { variables, dependencies, files = [] } = manifestOfRelease(workspace, name) ?? {};
      const date = dateOf(variables?.SOURCE_DATE_EPOCH ?? dependencies?.env.SOURCE_DATE_EPOCH);
      return [name, date, files.map(({ path }) => path)] as const;
    });
    const digest = digestOfSettings([
      [format, settled, siblings.map((each) => each.settled), layers],
      settled.places.map(({ from }) => from && (projectFiles.get(from) ?? pathIn(resolved, from.text))),
      valuesOf(['packagedFile']),
      valuesOf(['base'], (name) => name === base?.name),
      // dpkg's lists there give the dependencies.
      format === 'deb' && valuesOf(['tools', 'image']),
      settled.depends.length > 0 && packagesUnder(build),
    ]);
    planned.set(archive, {
      settled,
      siblings,
      layerDates: Object.fromEntries(layers.map(([name, date]) => [name, date])),
      digest,
    });
  }
  return planned;
}
