// Pushing, by the OCI distribution API.
import { imageNameOf } from '../../config/image-name.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { splitLogin } from '../../sources/download/credentials.js';
import { exchange, type Exchange } from '../../sources/http/client.js';
import { CookieJar } from '../../sources/http/cookies.js';
import { headerOf } from '../../sources/http/receive.js';
import { digestOfBytes, MANIFEST_TYPES, OCI_INDEX } from '../../sources/oci/image.js';
import { RegistryLogin } from '../../sources/oci/login.js';
import { reasonIn } from '../../sources/oci/refusal.js';
import type { Network } from '../../sources/source-type.js';
import { isRecord, parseOrNothing } from '../../system/stored.js';
import type { Destination } from './destination.js';
import { descriptorOf, documentOf, type ImageParts, type Part } from './images.js';
import { bodyOf, compare, firstBytes, ifThere, isSuccess, refusal } from './requests.js';
import type { Found, Rounds, Upload } from './upload.js';

const LONGEST_MANIFEST = 4 << 20;

const nameOf = ({ label, sha256 }: Part): string => `${label} ${sha256.slice(0, 12)}`;
const distinct = (parts: readonly Part[]): Part[] => [...new Map(parts.map((part) => [part.sha256, part])).values()];

export class Repository {
  private readonly base: URL;
  private readonly tag: string;
  private readonly login: RegistryLogin;
  private readonly cookies = new CookieJar();

  constructor(
    private readonly destination: Destination,
    private readonly network: Network,
  ) {
    const { url, login } = splitLogin(destination.place);
    const { repository, tag } = imageNameOf(url);
    this.tag = tag!;
    this.base = new URL(`/v2/${repository}/`, url);
    this.login = new RegistryLogin(this.base, repository, login, () => [], network, 'pull,push');
  }

  /** The tag goes last, so that an image which has it is whole. */
  async roundsOf(images: readonly ImageParts[], top: Part): Promise<Rounds> {
    const manifests = distinct(images.flatMap(({ manifest, referrers }) => [manifest, ...referrers]));
    const byDigest = (isReferrer: boolean): Upload[] =>
      manifests
        .filter((part) => 'artifactType' in part === isReferrer)
        .map((part) => this.manifest(part, `sha256:${part.sha256}`, nameOf(part)));
    return [
      distinct(images.flatMap(({ blobs }) => blobs)).map((part) => this.blob(part)),
      byDigest(false),
      byDigest(true),
      (await this.listsReferrers(images[0]!.manifest)) ? [] : images.map((image) => this.referrersTag(image)),
      [this.manifest(top, this.tag, `tag ${this.tag}`)],
    ];
  }

  private blob(part: Part): Upload {
    const [name, digest] = [nameOf(part), `sha256:${part.sha256}`];
    const request = this.request(`blobs/${digest}`, name);
    return {
      name,
      size: part.size,
      sha256: part.sha256,
      look: async (job, isReadBack) => {
        if (isReadBack) return compare(request, this.for(job), part);
        const found = await ifThere({ ...request, method: 'HEAD' }, this.for(job), (response): Promise<Found> => {
          const length = Number(headerOf(response, 'content-length') ?? part.size);
          return Promise.resolve(length === part.size ? 'same' : { other: `${length} bytes, not ${part.size}` });
        });
        return found ?? 'absent';
      },
      send: async (job) => {
        const to = await this.write(job, { ...this.request('blobs/uploads/', name), method: 'POST' });
        if (!to || (to.protocol !== 'https:' && to.protocol !== this.base.protocol))
          throw new BuildError(
            'publish-failed',
            `the registry names no ${this.base.protocol}// address to send ${name} to`,
            {
              hint: 'if it is behind a proxy, have that send X-Forwarded-Proto and the Host header',
            },
          );
        const url = `${to.href}${to.search ? '&' : '?'}digest=${encodeURIComponent(digest)}`;
        const headers = { 'content-type': 'application/octet-stream' };
        await this.write(job, { ...request, url, method: 'PUT', headers, body: bodyOf(job, part) });
      },
    };
  }

  private manifest(part: Part, reference: string, name: string): Upload {
    return {
      name,
      size: part.size,
      sha256: part.sha256,
      look: async (job) => {
        const bytes = await this.read(job, reference, name);
        if (!bytes) return 'absent';
        const [found, wanted] = [digestOfBytes(bytes), `sha256:${part.sha256}`];
        return found === wanted ? 'same' : { other: `${found}, not ${wanted}` };
      },
      send: (job) => this.put(job, part, reference, name),
    };
  }

  private async listsReferrers({ sha256 }: Part): Promise<boolean> {
    const request = this.request(`referrers/sha256:${sha256}`, 'the referrers');
    const type = await ifThere(request, this.network, (response) =>
      Promise.resolve(headerOf(response, 'content-type')),
    );
    return type?.startsWith(OCI_INDEX) ?? false;
  }

  /** Where a registry does not list referrers, clients keep an index of them under this tag. It is only ever added to. */
  private referrersTag({ manifest, referrers }: ImageParts): Upload {
    const [tag, name] = [`sha256-${manifest.sha256}`, `referrers ${manifest.sha256.slice(0, 12)}`];
    const ours = referrers.map((part) => ({ ...descriptorOf(part), artifactType: part.artifactType }));
    const read = async (job: Job): Promise<{ index: object; listed: unknown[]; lacking: unknown[] } | undefined> => {
      const bytes = await this.read(job, tag, name);
      const index = bytes ? parseOrNothing(bytes.toString()) : { manifests: [] };
      if (!isRecord(index) || !Array.isArray(index.manifests)) return undefined;
      const listed: unknown[] = index.manifests;
      const lacking = ours.filter(({ digest }) => !listed.some((each) => isRecord(each) && each.digest === digest));
      return { index, listed, lacking };
    };
    const { size, sha256 } = documentOf(name, { mediaType: OCI_INDEX, manifests: ours });
    return {
      name,
      size,
      sha256,
      look: async (job) => {
        const found = await read(job);
        return !found ? { other: `the tag ${tag} names no index` } : found.lacking.length > 0 ? 'absent' : 'same';
      },
      send: async (job) => {
        const found = await read(job);
        if (!found) return;
        const manifests = [...found.listed, ...found.lacking];
        await this.put(job, documentOf(name, { ...found.index, mediaType: OCI_INDEX, manifests }), tag, name);
      },
    };
  }

  private read(job: Job, reference: string, name: string): Promise<Buffer | undefined> {
    const request = { ...this.request(`manifests/${reference}`, name), headers: { accept: MANIFEST_TYPES.join(', ') } };
    return ifThere(request, this.for(job), (response) => firstBytes(response, LONGEST_MANIFEST));
  }

  private async put(job: Job, part: Part, reference: string, name: string): Promise<void> {
    const headers = { 'content-type': part.mediaType };
    await this.write(job, {
      ...this.request(`manifests/${reference}`, name),
      method: 'PUT',
      headers,
      body: bodyOf(job, part),
    });
  }

  /** Returns the `Location` of the answer. */
  private write(job: Job, request: Exchange): Promise<URL | undefined> {
    return exchange(request, this.for(job), (response, url, forbidden) => {
      if (!isSuccess(response)) throw refusal(response, `the upload of ${request.shown}`, forbidden);
      const location = headerOf(response, 'location');
      return Promise.resolve(location && URL.canParse(location, url.href) ? new URL(location, url) : undefined);
    });
  }

  private for(job: Job): Network {
    return { ...this.network, job };
  }

  private request(path: string, name: string): Exchange {
    return {
      url: new URL(path, this.base).href,
      shown: `${name} of ${this.destination.shown}`,
      reasonIn,
      cookies: this.cookies,
      headersFor: () => [],
      answererFor: (url) => this.login.answererFor(url),
    };
  }
}
