import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { Transient } from '../../sources/download/retry.js';
import { exchange, type Exchange } from '../../sources/http/client.js';
import { CookieJar } from '../../sources/http/cookies.js';
import { reasonIn } from '../../sources/oci/refusal.js';
import type { Network } from '../../sources/source-type.js';
import { onDisk } from '../../system/tree.js';
import type { Destination } from './destination.js';
import type { FileStore } from './files.js';
import type { Release } from './releases.js';
import { bodyOf, compare, firstBytes, ifThere, isSuccess, refusal } from './requests.js';

/** What servers answer to a PUT into a folder that is not there: 409 by the standard, and 500 from nginx. */
const NO_FOLDER = [404, 409, 500];

const encoded = (path: string): string =>
  Buffer.from(onDisk(path))
    .toString('latin1')
    .replace(/[^\w./~-]/g, (char) => `%${char.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`);

export function webStore({ place, shown }: Destination, network: Network): FileStore {
  const cookies = new CookieJar();
  const requestFor = (path: string): Exchange => ({
    url: place + encoded(path),
    shown: shown.replace(/\/*$/, '/') + path,
    cookies,
    headersFor: () => [],
    reasonIn,
  });

  /** Makes the folder that holds a URL, and says whether the server knows how. */
  async function makeFolderOf(request: Exchange, job: Job): Promise<boolean> {
    const [url = '', shown = ''] = [request.url, request.shown].map((each) => each.replace(/[^/]+\/*$/, ''));
    if (!/^[^/]*\/\/[^/]*\/./.test(url)) return false;
    const folder = { ...request, url, shown };
    const make = (): Promise<number> =>
      exchange({ ...folder, method: 'MKCOL' }, { ...network, job }, ({ statusCode }) => Promise.resolve(statusCode));
    let status = await make();
    if (status === 409 && (await makeFolderOf(folder, job))) status = await make();
    // 405 is also the answer for a folder that another upload has just made.
    return status === 201 || status === 405;
  }

  return {
    admit,
    look: (job, path, file) => compare(requestFor(path), { ...network, job }, file),
    startOf: (job, path, most) =>
      ifThere(requestFor(path), { ...network, job }, (response) => firstBytes(response, most)),
    async send(job, path, file) {
      const request = requestFor(path);
      const headers = { 'content-type': 'application/octet-stream', 'if-none-match': '*' };
      const put = (): Promise<Error | undefined> =>
        exchange({ ...request, method: 'PUT', headers, body: bodyOf(job, file) }, { ...network, job }, (response) => {
          if (isSuccess(response) || response.statusCode === 412) return Promise.resolve(undefined);
          const error = refusal(response, `the upload of ${request.shown}`);
          return NO_FOLDER.includes(response.statusCode) ? Promise.resolve(error) : Promise.reject(error);
        });
      const error = await put();
      if (!error) return;
      if (!(await makeFolderOf(request, job))) throw error;
      // The first attempt may have failed for another reason, and have arrived all the same.
      const again = (await this.look(job, path, file)) === 'absent' ? await put() : undefined;
      if (again instanceof Transient)
        throw new Transient(`${again.message}, as nginx does if it may not make the folder`);
      if (again) throw again;
    },
  };
}

/** PUT carries nothing but bytes. */
function admit(job: Job, { build, files, folders, manifest: { modes = {}, emptyFolders = [] } }: Release): void {
  const links = files.flatMap(({ path, target }) => (target === undefined ? [] : path));
  if (links.length > 0)
    throw new BuildError(
      'publish-refused',
      `a web server cannot be sent the links of ${build.name}: ${listOf(links, 5)}`,
      {
        at: build.at,
        hint: 'copy the files instead, pack them with <archive>, or publish to a folder',
      },
    );
  const lost = [
    ...files.filter(({ path, mode }) => mode & 0o100 || Object.hasOwn(modes, path)),
    ...folders.filter(({ path }) => emptyFolders.includes(path) || Object.hasOwn(modes, path)),
  ];
  if (lost.length > 0)
    job.warn({
      code: 'publish-unverifiable',
      message: `a web server keeps no modes and no empty folders, so \`verify\` will not accept a download of ${listOf(
        lost.map(({ path }) => path),
        5,
      )}`,
      hint: 'an <archive> keeps them',
    });
}
