import type { Config, Location, Source } from '../config/model.js';
import { settingsOf } from '../config/settings.js';
import { hide, hideInUrls } from '../events/secrets.js';
import { digestOf } from '../system/hash.js';
import type { Retrieved } from '../workspace/state.js';
import type { RunFacts } from './facts.js';
import { subjectOf, type Input } from './kinds.js';
import { contentDigest, originDigest } from './pristine.js';

/** What a source and its patch sets add to the inputs of a build. */
export function sourceInputs({ secrets }: Config, source: Source, facts: RunFacts): Input[] {
  const { name, patchSets } = source;
  const digest = (data: unknown): string => {
    const texts = [data].flat(2).filter((each) => typeof each === 'string');
    return digestOf(texts.some((text) => hide(hideInUrls(text), secrets) !== text) ? [facts.salt(), data] : data);
  };
  return [
    ...locationInputs(source, facts.retrieved(source), digest),
    { kind: 'patchOrder', name, value: digestOf(patchSets.map((set) => set.name)) },
    ...patchSets.flatMap((set) => locationInputs(set, facts.retrieved(set), digest)),
  ];
}

function locationInputs(
  location: Location,
  copy: Retrieved | undefined,
  digest: (setting: unknown) => string,
): Input[] {
  const { name } = location;
  const content: Input = {
    kind: location.kind === 'source' ? 'source' : 'patchSet',
    name,
    value: copy && contentDigest(location, copy),
  };
  const owner = subjectOf(content);
  const settings = settingsOf(location).flatMap(({ row, affects, data }): Input[] =>
    affects ? [{ kind: 'setting', name: `${row.element}> of ${owner}`, value: digest(data), affects }] : [],
  );
  const files = Object.entries(copy?.files ?? {});
  return [
    content,
    { kind: 'origin', name: owner, value: copy && originDigest(copy) },
    ...settings,
    ...files.map(([file, value]): Input => ({ kind: 'patchFile', name: `${name}/${file}`, value })),
  ];
}
