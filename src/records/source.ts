import { asFirstDescribed } from '../compat/manifest.js';
import type { Config, Location, Source } from '../config/model.js';
import { SETTINGS, settingsOf, type SetSetting } from '../config/settings.js';
import type { Origin, TreeFacts } from '../workspace/state.js';
import { firstSourceOf } from './first-made.js';
import { storedLicenses } from './licenses.js';
import type { ManifestOrigin, ManifestSource } from './manifest.js';
import { publishable } from './publishable.js';

/** The fields are in an order that released manifests have fixed. */
function describeOrigin(config: Config, location: Location, { definition, pin, signedBy }: Origin): ManifestOrigin {
  const settings = settingsOf(location, (text) => publishable(config, text)).filter(({ row }) => row.label);
  const fieldsOf = (some: readonly SetSetting[]): object =>
    Object.fromEntries(some.map(({ key, data }) => [key, data]));
  const keys = Object.keys(SETTINGS[location.kind]);
  return {
    name: location.name,
    type: definition.type,
    url: publishable(config, definition.url),
    revision: definition.revision,
    path: undefined,
    pin,
    ...fieldsOf(settings.filter(({ key }) => keys.indexOf(key) < keys.indexOf('signing'))),
    signedBy,
    ...fieldsOf(settings),
  };
}

/** A source as the manifest gives it. */
export function describeSource(config: Config, source: Source, tree: TreeFacts): ManifestSource {
  const licenseFiles = storedLicenses(tree);
  const described = {
    ...describeOrigin(config, source, tree.origin),
    licenseFiles: licenseFiles?.length ? licenseFiles : undefined,
    treeDigest: tree.origin.treeDigest,
    platform: tree.origin.platform,
    patchSets: tree.applied.flatMap(({ name, origin, files }) => {
      const set = source.patchSets.find((each) => each.name === name);
      return set ? { ...describeOrigin(config, set, origin), files } : [];
    }),
    libraries: tree.libraries,
  };
  return asFirstDescribed(described, firstSourceOf(config, source.name));
}
