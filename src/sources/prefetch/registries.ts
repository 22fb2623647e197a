import { copyFileSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isUrl } from '../../config/locations.js';
import type { Prefetch } from '../../config/prefetch.js';
import { BuildError } from '../../events/error.js';
import { hideInUrls } from '../../events/secrets.js';
import { isFile, isFolder, quietly, removeFile, uniqueName } from '../../system/files.js';
import { splitLogin } from '../download/credentials.js';
import { undoEncoding } from '../download/encoding.js';
import { http } from '../http/client.js';
import { CookieJar } from '../http/cookies.js';
import { Connections } from '../http/route.js';
import { OFFLINE_HINT, type Network } from '../source-type.js';
import { asFolderUrl, type Page, type Row } from './ecosystem.js';

/** Downloads the files of registries, over connections that it keeps. */
export class Registries {
  private readonly connections = new Connections();
  private readonly cookies = new CookieJar();
  private readonly pages = new Map<string, Promise<Page>>();

  /** `scratch` is a folder to download documents into. */
  constructor(
    private readonly network: Network,
    private readonly scratch: string,
  ) {}

  /** Returns the address that the file came from, fit to be shown. */
  async download(row: Row, { registry: address }: Prefetch, file: string): Promise<string> {
    const registry = address && asFolderUrl(isUrl(address.url) ? address.url : pathToFileURL(address.url).href);
    // A document that gives an address may have needed a login, which that address then needs too.
    const asked = [registry ?? []].flat();
    const page = (url: string): Promise<Page> => (asked.push(url), this.page(url));
    const url = withLoginOf(asked, await row.urlOn({ registry, page }));
    await this.get(url, file, basename(row.path).replace(/\.crate$/, '.tgz'));
    return hideInUrls(url);
  }

  close(): Promise<void> {
    return this.connections.close();
  }

  private page(url: string): Promise<Page> {
    const read = async (): Promise<Page> => {
      const file = join(this.scratch, uniqueName());
      const finalUrl = await this.get(url, file, 'index');
      const text = readFileSync(file, 'utf8');
      removeFile(file);
      return { text, url: finalUrl };
    };
    if (!this.pages.has(url)) this.pages.set(url, read());
    return this.pages.get(url)!;
  }

  /** Returns the address after redirects. */
  private async get(url: string, file: string, name: string): Promise<string> {
    const { network, cookies, connections } = this;
    const shown = hideInUrls(url);
    if (/^file:/i.test(url)) {
      copyFileSync(localFileAt(url), file);
      return url;
    }
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
      throw new BuildError('bad-url', `${shown} is not an http or https URL`, { hint: 'name a <registry>' });
    if (network.offline) throw new BuildError('offline', `it has to be fetched from ${shown}`, { hint: OFFLINE_HINT });
    const download = { url, shown, file, cookies, connections, isChecked: true, headersFor: () => [] };
    const { encoding, finalUrl } = await http(download, network);
    if (encoding) await undoEncoding(file, name, encoding, {}, undefined);
    return finalUrl;
  }
}

function localFileAt(url: string): string {
  const path = quietly(() => fileURLToPath(url)) ?? url;
  const file = url.endsWith('/') && isFolder(path) ? join(path, 'index.html') : path;
  if (isFile(file)) return file;
  throw new BuildError('not-found', `${file} does not exist`);
}

function withLoginOf(asked: readonly string[], url: string): string {
  if (splitLogin(url).login || !URL.canParse(url)) return url;
  const own = new URL(url);
  const home = asked.map((each) => new URL(each)).find(({ origin, username }) => origin === own.origin && username);
  return home ? Object.assign(own, { username: home.username, password: home.password }).href : url;
}
