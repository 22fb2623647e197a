// The inputs that only a sandboxed build has.
import { imageOf, isConfined, type Build, type Value } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import { BuildError } from '../events/error.js';
import { NOTICES_VARIABLE, STAMP_VARIABLE } from '../script/substitute.js';
import { isFile, isFolder, lookAt } from '../system/files.js';
import { digestOf, fingerprint, sealOf } from '../system/hash.js';
import { realPath } from '../system/paths.js';
import { entryAt, scan } from '../system/tree.js';
import type { Workspace } from '../workspace/workspace.js';
import type { RunFacts } from './facts.js';
import { imageDigest } from './sight.js';
import { quotable, type Input } from './v1.js';

export async function sandboxInputs(workspace: Workspace, build: Build, facts: RunFacts): Promise<Input[]> {
  const { name, sandbox, hostLibraries } = build;
  if (!sandbox) return [];
  const { network, prefix, mounts, isBypassed } = sandbox;
  const image = imageOf(build);
  const words = [
    isBypassed ? 'off' : image ? `image ${image.name}` : "the host's tools",
    ...(network ? ['network'] : []),
    ...(prefix ? [`prefix ${prefix.text}`] : []),
    ...hostLibraries,
  ];
  const inputs: Input[] = [{ kind: 'sandbox', name, value: quotable(words.join(', ')) }];
  if (image) inputs.push({ kind: 'image', name: image.name, value: imageDigest(image, facts) });
  else if (!isBypassed) inputs.push({ kind: 'tools', name: '', value: facts.hostTools().digest });
  for (const mount of mounts)
    inputs.push({ kind: 'mount', name: mount.text, value: await mountDigest(workspace, mount, facts.mayStore) });
  return inputs;
}

export function mountedPath({ text, at }: Value): string {
  const path = realPath(text);
  if (!isFolder(path) && !isFile(path))
    throw new BuildError(
      'not-found',
      `${text}, which the sandbox mounts, ${lookAt(path) ? 'is not a file or folder' : 'does not exist'}`,
      {
        at,
        hint: 'install it there, or remove the <mount>',
      },
    );
  return path;
}

async function mountDigest(workspace: Workspace, mount: Value, mayStore: boolean): Promise<string> {
  const path = mountedPath(mount);
  const entries = [entryAt(path, ''), ...(isFolder(path) ? scan(path) : [])];
  const known = workspace.mounts.get(digestOf(path));
  if (known?.fingerprint !== undefined && known.fingerprint === fingerprint(entries)) return known.digest;
  const seal = await sealOf(entries);
  if (mayStore) workspace.mounts.set(digestOf(path), seal);
  return seal.digest;
}

/** What a build gets of the builds that it needs. Outside the sandbox that is their whole release folders. */
export async function neededInputs(build: Build, facts: RunFacts): Promise<Input[]> {
  const inputs: Input[] = [];
  for (const need of build.needs) {
    const { digest, handover } = await facts.released(need);
    inputs.push({ kind: 'release', name: need.name, value: isConfined(build) ? handover?.files : digest });
    if (isConfined(build) && build.sandbox!.prefix)
      inputs.push({ kind: 'prefix', name: need.name, value: handover?.prefix });
  }
  if (!isConfined(build)) return inputs;
  const texts = Object.values(build.scripts).map((script) => script?.text ?? '');
  const written = [
    ['stampLines', 'stamp', STAMP_VARIABLE],
    ['licenseTexts', 'notices', NOTICES_VARIABLE],
  ] as const;
  for (const [kind, field] of written.filter(([, , variable]) => texts.some((text) => text.includes(variable)))) {
    for (const need of allNeedsOf(build))
      inputs.push({ kind, name: need.name, value: (await facts.released(need)).handover?.[field] });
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
