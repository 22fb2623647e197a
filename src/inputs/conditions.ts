import type { Build } from '../config/model.js';
import { isolationOf } from '../isolation/choose.js';
import type { Conditions } from '../isolation/isolation.js';
import type { RunFacts } from './facts.js';
import { imageDigest } from './image.js';
import { quotable, type Input } from './kinds.js';

/** The inputs that only a sandboxed build has. */
export function conditionInputs(build: Build, conditions: Conditions | undefined, facts: RunFacts): Input[] {
  if (!conditions) return [];
  const { image } = isolationOf(build);
  const { hostTools, pathTools, mounts, caches = [] } = conditions;
  return [
    { kind: 'sandbox', name: build.name, value: quotable(sandboxWords(build, conditions).join(', ')) },
    ...(image ? [{ kind: 'image' as const, name: image.name, value: imageDigest(image, facts) }] : []),
    ...(hostTools ? [{ kind: 'tools' as const, name: '', value: hostTools }] : []),
    ...(pathTools ? [{ kind: 'pathTools' as const, name: '', value: pathTools }] : []),
    ...Object.entries(mounts).map(([name, value]): Input => ({ kind: 'mount', name, value })),
    ...caches.map((name): Input => ({ kind: 'cache', name, value: '' })),
  ];
}

function sandboxWords(build: Build, { isConfined, asksForNetwork }: Conditions): string[] {
  const { image, prefix } = isolationOf(build);
  return [
    !isConfined ? 'off' : image ? `image ${image.name}` : "the host's tools",
    ...(asksForNetwork ? ['network'] : []),
    ...(prefix ? [`prefix ${prefix.text}`] : []),
  ];
}
