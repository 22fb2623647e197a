import { isUrl } from '../config/locations.js';
import type { Address, Location, SourceTypeName } from '../config/model.js';
import { BuildError, isUnignorable, problemsOf } from '../events/error.js';
import { needsNetwork, OFFLINE_HINT, type Fetched, type Network, type Pin, type SourceType } from './source-type.js';

const download = async (): Promise<SourceType> => (await import('./download/source.js')).download;

/** Each is loaded when first used, since their packages take longer to load than Node takes to start. */
const TYPES: Readonly<Record<SourceTypeName, (address: Address) => Promise<SourceType>>> = {
  svn: async () => (await import('./svn/source.js')).svn,
  git: async () => (await import('./git/source.js')).git,
  file: async ({ url }) => (isUrl(url) ? download() : (await import('./local/source.js')).local),
  http: download,
  ftp: download,
  oci: async () => (await import('./oci/source.js')).oci,
};

/** A file or folder on this machine, which is looked at on every run and has no place in the lock file. */
export function isLocal({ definition, addresses }: Location): boolean {
  return definition.type === 'file' && !isUrl(addresses[0].url);
}

export interface FetchOptions {
  readonly pin?: Pin;
  readonly offline: boolean;
  readonly workspace: string;
  /** A new empty folder for each attempt. */
  scratch(): string;
}

/** Tries the URL, then each mirror. */
export async function fetchLocation(
  location: Location,
  { pin, offline, workspace, scratch }: FetchOptions,
  network: Network,
): Promise<Fetched & { folder: string }> {
  const addresses = location.addresses.filter((address) => !offline || !needsNetwork(address));
  if (addresses.length === 0) {
    throw new BuildError('offline', `${location.name} has to be fetched from ${location.definition.url}`, {
      at: location.urlAt,
      hint: OFFLINE_HINT,
    });
  }
  const attempts: { address: Address; error: BuildError }[] = [];
  for (const address of addresses) {
    const folder = scratch();
    try {
      const fetched = await (
        await TYPES[location.definition.type](address)
      ).fetch({ location, address, pin, workspace }, folder, { ...network, offline });
      const signed =
        location.signing &&
        (await (
          await import('./signatures/check.js')
        ).checkSignature(location, { ...fetched, folder }, scratch, { ...network, offline }));
      for (const failed of attempts)
        network.job.warn({
          code: 'mirror-used',
          message: `${location.name} came from the mirror ${address.shown}, since ${failed.error.message}`,
          at: location.urlAt,
        });
      return { ...fetched, ...signed, folder };
    } catch (error) {
      network.job.signal.throwIfAborted();
      if (!(error instanceof BuildError)) throw error;
      attempts.push({ address, error });
    }
  }
  const { error } = attempts[0]!;
  if (attempts.length === 1) throw new BuildError(error.code, error.message, problemsOf(error, location.urlAt));
  const lines = attempts.flatMap(({ address, error: each }) => [
    `${address.shown}: ${each.message}`,
    ...(each.problems[0]?.detail?.split('\n').map((line) => `  ${line}`) ?? []),
  ]);
  const code = attempts.find((attempt) => isUnignorable(attempt.error))?.error.code ?? 'fetch-failed';
  throw new BuildError(code, `${location.name} could not be had from its URL or any mirror`, {
    at: location.urlAt,
    detail: lines.join('\n'),
  });
}
