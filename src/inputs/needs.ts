import { packagingsOf } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import { symbolsOf } from '../config/passes.js';
import { scriptsOf, writesNotices, writesStamp } from '../config/tasks.js';
import { isolationOf } from '../isolation/choose.js';
import { mountsOf, type View } from '../isolation/view.js';
import { digestOf } from '../system/hash.js';
import type { RunFacts } from './facts.js';
import type { Input } from './kinds.js';

/** What a build gets of the builds that it needs, and what its outputs and records take from them. */
export async function neededInputs(view: View, facts: RunFacts): Promise<Input[]> {
  const { build } = view;
  const { prefix, seesWorkspace } = isolationOf(build);
  const inputs: Input[] = [];
  for (const [index, { name, hides }] of mountsOf(view, 'dependency').entries()) {
    const { digest, manifest, visible } = await facts.released(build.needs[index]!);
    if (!hides.includes('records')) {
      inputs.push({ kind: 'release', name, value: digest });
      continue;
    }
    inputs.push({
      kind: 'release',
      name,
      value: hides.includes('outputs') ? visible?.withoutOutputs : visible?.files,
    });
    if (prefix) inputs.push({ kind: 'prefix', name, value: visible?.prefix });
    // Its own archives may pack what its scripts do not see.
    if (hides.includes('outputs') && build.archives.length > 0)
      inputs.push({ kind: 'packedRelease', name, value: visible?.files });
    // It says which build made each layer of an image, and on what date.
    const hasImage = packagingsOf(build).some(({ format }) => format === 'oci');
    inputs.push({ kind: 'manifest', name, value: manifest, affects: hasImage ? 'outputs' : undefined });
  }
  for (const need of symbolsOf(build) ? allNeedsOf(build) : [])
    if (need.keepsSources)
      inputs.push({ kind: 'keptSources', name: need.name, value: (await facts.released(need)).visible?.keptSources });
  // A whole release holds its manifest, from which the stamp and the notices follow.
  if (seesWorkspace) return inputs;
  const written = [
    ['stampLines', 'stamp', writesStamp],
    ['licenseTexts', 'notices', writesNotices],
  ] as const;
  for (const [kind, field] of written.filter(([, , writes]) => scriptsOf(build).some(writes))) {
    for (const need of allNeedsOf(build))
      inputs.push({ kind, name: need.name, value: (await facts.released(need)).visible?.[field] });
    // A stamp lists the stack in the order of its needs.
    if (kind === 'stampLines')
      inputs.push({
        kind: 'stack',
        name: build.name,
        value: digestOf([...allNeedsOf(build)].map(({ name, needs }) => [name, needs.map((each) => each.name)])),
      });
  }
  return inputs;
}
