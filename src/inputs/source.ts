import type { Location, Source } from '../config/model.js';
import { settingsOf } from '../config/settings.js';
import { digestOf } from '../system/hash.js';
import type { Retrieved } from '../workspace/state.js';
import type { RunFacts } from './facts.js';
import { subjectOf, type Input } from './kinds.js';
import { contentDigest, originDigest } from './pristine.js';

/** What a source and its patch sets add to the inputs of a build. */
export function sourceInputs(source: Source, retrieved: RunFacts['retrieved']): Input[] {
  const { name, patchSets } = source;
  return [
    ...locationInputs(source, retrieved(source)),
    { kind: 'patchOrder', name, value: digestOf(patchSets.map((set) => set.name)) },
    ...patchSets.flatMap((set) => locationInputs(set, retrieved(set))),
  ];
}

function locationInputs(location: Location, copy: Retrieved | undefined): Input[] {
  const { name } = location;
  const content: Input = {
    kind: location.kind === 'source' ? 'source' : 'patchSet',
    name,
    value: copy && contentDigest(location, copy),
  };
  const owner = subjectOf(content);
  const settings = settingsOf(location).flatMap(({ row, affects, data }): Input[] =>
    affects ? [{ kind: 'setting', name: `${row.element}> of ${owner}`, value: digestOf(data), affects }] : [],
  );
  const files = Object.entries(copy?.files ?? {});
  return [
    content,
    { kind: 'origin', name: owner, value: copy && originDigest(copy) },
    ...settings,
    ...files.map(([file, value]): Input => ({ kind: 'patchFile', name: `${name}/${file}`, value })),
  ];
}
