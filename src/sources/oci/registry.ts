import { statSync } from 'node:fs';
import { imageNameOf, type ImageName } from '../../config/image-name.js';
import type { Address, Location } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import { hashFile } from '../../system/hash.js';
import { isRecord, parseOrNothing } from '../../system/stored.js';
import { splitLogin } from '../download/credentials.js';
import { CookieJar } from '../http/cookies.js';
import { http, httpBytes, type SmallRequest } from '../http/client.js';
import { checkDigest, digestOfBytes, MANIFEST_TYPES, type Descriptor } from './image.js';
import { RegistryLogin } from './login.js';
import { headersFor } from '../download/protocol.js';
import type { Network } from '../source-type.js';
import { reasonIn } from './refusal.js';

/** The size that the distribution API asks a registry to accept. */
const LONGEST_MANIFEST = 4 << 20;
const LONGEST_DOCUMENT = 32 << 20;
const MOST_PAGES = 1000;

/** One repository of a registry, read through the OCI distribution API. */
export class Registry {
  readonly name: ImageName;
  private readonly base: URL;
  private readonly login: RegistryLogin;

  constructor(
    private readonly location: Location,
    private readonly address: Address,
    private readonly network: Network,
  ) {
    const { url, login } = splitLogin(address.url);
    this.name = imageNameOf(url);
    this.base = new URL(`/v2/${this.name.repository}/`, url);
    this.login = new RegistryLogin(this.base, this.name.repository, login, (to) => headersFor(location, to), network);
  }

  /** The index or manifest that a tag names now. */
  async tagged(tag: string): Promise<Buffer> {
    const { shown } = this.address;
    const { bytes, header } = await httpBytes(this.request(`manifests/${tag}`, shown), this.network);
    const stated = header('docker-content-digest');
    // The digest of Docker's old format leaves out its signatures. That format is refused later.
    if (stated?.startsWith('sha256:') && !/manifest\.v1\+prettyjws/.test(header('content-type') ?? ''))
      checkDigest(`the manifest of ${shown}`, stated, digestOfBytes(bytes));
    return bytes;
  }

  async document(digest: string, kind: 'manifests' | 'blobs'): Promise<Buffer> {
    const shown = this.partName(kind === 'blobs' ? 'configuration' : 'manifest', digest);
    const { bytes } = await httpBytes(this.request(`${kind}/${digest}`, shown), this.network).catch(
      (error: unknown) => {
        if (!(error instanceof BuildError && error.code === 'not-found')) throw error;
        throw new BuildError('not-found', `the registry does not have ${shown}`, {
          hint: 'it may have removed an image that no tag names: add a <mirror> that has it, or move to a newer image',
          detail: error.problems[0]!.detail,
        });
      },
    );
    checkDigest(shown, digest, digestOfBytes(bytes));
    return bytes;
  }

  /** `onProgress` is told how many of its bytes have come. */
  async layer({ digest, size }: Descriptor, file: string, onProgress: (bytes: number) => void): Promise<void> {
    const shown = this.partName('layer', digest);
    const network = { ...this.network, job: { ...this.network.job, progress: onProgress } };
    await http({ ...this.request(`blobs/${digest}`, shown), most: size, file, isChecked: true }, network);
    checkDigest(shown, digest, `sha256:${await hashFile(file)}`);
    if (statSync(file).size !== size)
      throw new BuildError('bad-image', `${shown} is smaller than the manifest says`, { hint: 'push the image again' });
  }

  async tags(): Promise<string[]> {
    const tags: string[] = [];
    const shown = `the list of tags beside ${this.address.shown}`;
    for (let [url, pages] = [new URL('tags/list', this.base).href, 0]; pages < MOST_PAGES; pages++) {
      const { bytes, header } = await httpBytes(this.request(url, shown), this.network);
      const page = parseOrNothing(bytes.toString());
      if (!isRecord(page)) throw new BuildError('download-failed', `${shown} is not a JSON object`);
      if (Array.isArray(page.tags)) for (const tag of page.tags) tags.push(String(tag));
      const next = /<([^>]+)>[^,]*\brel="?next/.exec(header('link') ?? '')?.[1];
      if (next === undefined) return tags;
      if (!URL.canParse(next, url) || new URL(next, url).origin !== this.base.origin)
        throw new BuildError('download-failed', `${shown} goes on at another server`);
      url = new URL(next, url).href;
    }
    throw new BuildError('limit', `${shown} has more than ${MOST_PAGES} pages`);
  }

  private partName(what: string, digest: string): string {
    return `the ${what} ${digest.slice(0, 'sha256:'.length + 12)} of ${this.address.shown}`;
  }

  private request(path: string, shown: string): SmallRequest {
    const accept = { name: 'accept', value: MANIFEST_TYPES.join(', '), isSecret: false };
    return {
      url: new URL(path, this.base).href,
      shown,
      most: path.startsWith('manifests/') ? LONGEST_MANIFEST : LONGEST_DOCUMENT,
      reasonIn,
      cookies: new CookieJar(),
      headersFor: (url) => [...headersFor(this.location, url), ...(path.startsWith('manifests/') ? [accept] : [])],
      answererFor: (url) => this.login.answererFor(url),
    };
  }
}
