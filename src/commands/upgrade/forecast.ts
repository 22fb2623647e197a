import { basename, join } from 'node:path';
import { onlyFolderIn } from '../../archive/layout.js';
import { definitionOf, plainPath, readAddress, readRevision } from '../../config/locations.js';
import type { Address, Config, Source, Value } from '../../config/model.js';
import { Findings } from '../../config/section.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { isSameDefinition, readLock } from '../../records/lock-file.js';
import { ALGORITHMS, digestsOf, type Algorithm } from '../../sources/digests.js';
import { fetchLocation } from '../../sources/fetch.js';
import { headersFor } from '../../sources/download/protocol.js';
import { needsNetwork, type Network, type Pin } from '../../sources/source-type.js';
import { lookAt } from '../../system/files.js';
import { viewWorkspace } from '../../workspace/open.js';
import { withTempFolders } from '../temp-folders.js';
import { currentPin } from './outdated.js';
import { trialSupply, tryPatches, type Forecast } from './trial.js';
import { newsOf } from './upstream.js';

export interface Candidate {
  readonly url?: string;
  readonly revision?: string;
  /** The source as it is without `-D`, if it can be read so. */
  readonly plain?: Source;
  readonly offline: boolean;
}

export function forecast(config: Config, source: Source, candidate: Candidate, network: Network): Promise<Forecast> {
  const { job } = network;
  refuseIdleDefines(config, source, candidate);
  const [workspace, lock] = [viewWorkspace(config), readLock(config)];
  return withTempFolders(job, async (scratch) => {
    const options = { offline: candidate.offline, workspace: workspace.root, scratch };
    const next = await upstreamToTry(config, source, candidate, currentPin(workspace, lock, source), scratch, network);
    const fetched = await fetchLocation(next, options, network);
    const supply = trialSupply(workspace, lock, (each) => (each === next ? fetched : undefined), options, network);
    return tryPatches(
      job,
      { config, workspace },
      next,
      supply,
      { source: candidate.plain, supply },
      async ({ folder }) => {
        const moved = await topFolderMover(job, folder, source);
        const path = moved(source.path);
        return { ...next, path, patchSets: source.patchSets.map((set) => ({ ...set, path: moved(set.path) })) };
      },
    );
  });
}

/** The answer would be about another version than the one that was asked for. */
function refuseIdleDefines({ recipes, defines }: Config, source: Source, { plain, url, revision }: Candidate): void {
  if (!plain || (url ?? revision) !== undefined || !isSameDefinition(plain.definition, source.definition)) return;
  for (const name of Object.keys(defines)) {
    const at = recipes.map(({ variables }) => variables.get(name)?.at).find((each) => each?.file === source.at.file);
    if (at)
      throw new BuildError('usage', `-D ${name} does not reach the recipe of ${source.name}, which has its own`, {
        at,
        hint: `give --url or --revision, or try \`buildcreator update ${source.name} --to VERSION -n\``,
      });
  }
}

async function upstreamToTry(
  config: Config,
  source: Source,
  candidate: Candidate,
  pin: Pin | undefined,
  scratch: () => string,
  network: Network,
): Promise<Source> {
  const { type, revision: own } = source.definition;
  /** Digests are of one file, so the config's hold only where `isFresh` says so. */
  const withDefinition = (
    address: Address | undefined,
    revision: string | undefined,
    isFresh: (algorithm: Algorithm) => boolean = () => false,
  ): Source => {
    const all = digestsOf(source);
    const [sha256, sha512, sha1, md5] = ALGORITHMS.map((each) => (isFresh(each) ? all[each] : undefined));
    return {
      ...source,
      addresses: address ? [address] : source.addresses,
      definition: definitionOf(type, address ?? source.addresses[0], revision, sha256, sha512),
      digests: { sha512, sha1, md5 },
      signing: signingFor(source, address, candidate.plain, network.job),
      headers: address ? headersFor(source, address.url) : source.headers,
    };
  };
  if (candidate.url !== undefined || candidate.revision !== undefined) {
    const findings = new Findings();
    const revision =
      candidate.revision === undefined
        ? undefined
        : readRevision({ text: candidate.revision, at: source.at }, type, findings);
    if (candidate.revision !== undefined && revision === undefined) {
      throw new BuildError(
        'usage',
        findings.errors[0]?.message ?? `--revision does not go with ${source.name}, whose type is ${type}`,
        { hint: findings.errors[0]?.hint ?? 'give --url or -D' },
      );
    }
    const scope = { variables: config.scope.variables, env: (name: string) => config.scope.env[name] };
    const address = candidate.url === undefined ? undefined : readAddress(type, candidate.url, scope, [config.cwd]);
    // An svn revision is one of the old path's, where a git branch or tag may be a fork's too.
    return withDefinition(address, revision ?? (type === 'git' ? own : undefined));
  }
  const { plain } = candidate;
  // The config's digest is that of the old version, unless -D has changed it too.
  if (!plain || !isSameDefinition(plain.definition, source.definition))
    return withDefinition(
      undefined,
      own,
      (algorithm) => digestsOf(source)[algorithm] !== (plain && digestsOf(plain)[algorithm]),
    );
  const { newest } =
    candidate.offline && needsNetwork(source.addresses[0])
      ? { newest: undefined }
      : await newsOf(source, pin, scratch, network);
  return withDefinition(newest?.address, newest?.revision ?? own);
}

/** A signature is of one file, so it is left out where the file has moved and its signature has not. */
function signingFor(
  source: Source,
  address: Address | undefined,
  plain: Source | undefined,
  job: Job,
): Source['signing'] {
  const { signing, definition } = source;
  if (!signing || definition.type === 'git') return signing;
  const placesOf = (each?: Source): string => [each?.signing?.signature?.shown, each?.signing?.checksums?.shown].join();
  const isLeftBehind = address
    ? address.shown !== definition.url
    : plain && plain.definition.url !== definition.url && placesOf(plain) === placesOf(source);
  if (!isLeftBehind) return signing;
  job.warn({
    code: 'forecast-unsigned',
    message: `the signature in the config is of another file, so this version of ${source.name} is not checked`,
    at: signing.at,
    hint: `\`buildcreator update ${source.name} --to VERSION -n\` checks it`,
  });
  return undefined;
}

/** A `<path>` that starts with the old version's top folder is taken to start with the new one's. */
async function topFolderMover(
  job: Job,
  tree: string,
  source: Source,
): Promise<(path: Value | undefined) => Value | undefined> {
  const only = await onlyFolderIn(job, tree);
  return (path) => {
    const [first = '', ...rest] = plainPath(path).split('/');
    const isTop = only !== undefined && /\d/.test(first) && !lookAt(join(tree, first)) && !lookAt(join(only, first));
    if (!path || !isTop) return path;
    const text = [basename(only), ...rest].join('/');
    job.warn({ code: 'path-moved', message: `in the new ${source.name} this <path> is ${text}`, at: path.at });
    return { ...path, text };
  };
}
