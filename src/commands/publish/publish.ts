import type { Build, Config } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import { learnSecrets, secretsInUrl } from '../../events/secrets.js';
import { checkSigningKey } from '../../records/signature.js';
import type { Network } from '../../sources/source-type.js';
import { isInside, realPath } from '../../system/paths.js';
import { readDestination, type Destination } from './destination.js';
import { roundsOfFiles } from './files.js';
import { folderStore } from './folder.js';
import { partsOf, topOf, type ImageParts } from './images.js';
import { Repository } from './registry.js';
import { releasesOf, type Grants, type Release } from './releases.js';
import { withSignatures } from './signatures.js';
import { plan, sendAll, type InStep, type Outcome, type Rounds, type Upload } from './upload.js';
import { webStore } from './web.js';

export interface PublishOptions extends Grants {
  readonly dryRun?: boolean;
  readonly offline?: boolean;
  readonly sign?: string;
  readonly image?: string;
}

export interface Published {
  readonly destination: string;
  readonly builds: readonly string[];
  readonly dryRun: boolean;
  /** What the tag names. */
  readonly digest?: string;
  /** In the order of sending. */
  readonly items: readonly Outcome[];
}

interface Shipment {
  readonly destination: Destination;
  readonly releases: readonly Release[];
  readonly options: PublishOptions;
  readonly network: Network;
  readonly inStep: InStep;
}

export async function publish(
  config: Config,
  builds: readonly Build[],
  written: string,
  options: PublishOptions,
  network: Network,
  inStep: InStep,
): Promise<Published> {
  learnSecrets(config.secrets, secretsInUrl(written));
  const destination = readDestination(written, config.cwd);
  checkOptions(config, destination, options);
  if (options.sign !== undefined) await checkSigningKey(network.job, options.sign);
  const releases = await releasesOf(network.job, config, builds, options);
  const sent = await (destination.kind === 'registry' ? asImage : asFiles)({
    destination,
    releases,
    options,
    network,
    inStep,
  }).catch((error: unknown) => {
    if (!(error instanceof BuildError && ['download-failed', 'not-found'].includes(error.code))) throw error;
    throw new BuildError('publish-failed', error.message, error.problems[0]);
  });
  return {
    destination: destination.shown,
    builds: builds.map(({ name }) => name),
    dryRun: options.dryRun ?? false,
    ...sent,
  };
}

function checkOptions(
  { root }: Config,
  { kind, place, shown }: Destination,
  { offline, sign, image }: PublishOptions,
): void {
  if (kind === 'folder' && isInside(realPath(root), realPath(place)))
    throw new BuildError('bad-destination', `${shown} is in the workspace, which buildcreator cleans`, {
      hint: 'name a folder outside it',
    });
  if (kind !== 'folder' && offline) throw new BuildError('usage', `--offline does not go with ${shown}`);
  if (kind === 'registry' && sign !== undefined)
    throw new BuildError('usage', '--sign signs SHA256SUMS and rpms, and a registry gets neither', {
      hint: 'sign the digest that publish prints, with cosign or notation',
    });
  if (kind !== 'registry' && image !== undefined)
    throw new BuildError('usage', '--image goes with an oci:// destination');
}

const outcomesOf = (rounds: Rounds, absent: ReadonlySet<Upload>): Outcome[] =>
  rounds.flat().map((upload) => {
    const { name, size, sha256 } = upload;
    return { name, size, sha256, action: absent.has(upload) ? 'upload' : 'skip' };
  });

async function asFiles({
  destination,
  releases,
  options,
  network,
  inStep,
}: Shipment): Promise<Pick<Published, 'items'>> {
  const { job, terminal } = network;
  const store = destination.kind === 'folder' ? folderStore(destination) : webStore(destination, network);
  for (const release of releases) store.admit(job, release);
  const signer = options.sign === undefined ? undefined : { key: options.sign, terminal };
  const signed: Release[] = [];
  for (const release of releases) signed.push(await withSignatures(job, store, release, signer));
  const [first, last] = roundsOfFiles(store, signed);
  const cure = 'give each version a folder of its own, and repeat a publish with the same --sign';
  const absent = await plan(inStep, [...first, ...last], destination.shown, cure);
  if (!options.dryRun) {
    await sendAll(inStep, first, absent);
    for (const release of signed) store.arrange?.(release);
    await sendAll(inStep, last, absent);
    for (const release of signed) await store.confirm?.(job, release);
  }
  return { items: outcomesOf([...first, ...last], absent) };
}

async function asImage({
  destination,
  releases,
  options,
  network,
  inStep,
}: Shipment): Promise<Pick<Published, 'items' | 'digest'>> {
  const images: ImageParts[] = [];
  for (const release of releases) images.push(await partsOf(release, options.image));
  const top = topOf(releases, images);
  const rounds = await new Repository(destination, network).roundsOf(images, top);
  const absent = await plan(inStep, rounds, destination.shown, 'give each version a tag of its own');
  if (!options.dryRun) await sendAll(inStep, rounds, absent);
  return { digest: `sha256:${top.sha256}`, items: outcomesOf(rounds, absent) };
}
