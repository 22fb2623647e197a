// npm finds the libraries in a cache of its own format, with `offline` set. That needs no server beside the script, and
// npm unpacks straight from it. The format, cacache's content-v2 and index-v5, has stood since npm 5.
import { createHash } from 'node:crypto';
import { constants, copyFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { makeFolder } from '../../system/files.js';
import { breathe } from '../../system/interrupt.js';
import type { Placed } from './ecosystem.js';
import { NO_REGISTRY } from './places.js';

/** A cached answer is used only for a request that accepts the same types. */
const ACCEPTS = ['application/json', 'application/vnd.npm.install-v1+json; q=1.0, application/json; q=0.8, */*'];

export const tarballPathOf = ({ name, version }: { name: string; version: string }): string =>
  `${name}/-/${name.split('/').at(-1)}-${version}.tgz`;

const hexOf = (algorithm: string, text: string): string => createHash(algorithm).update(text).digest('hex');

const integrityOf = (digests: readonly string[]): string =>
  digests
    .map((digest) => digest.replace(/:(.*)/, (_, hex: string) => `-${Buffer.from(hex, 'hex').toString('base64')}`))
    .join(' ');

export async function fillNpmCache(files: readonly Placed[], folder: string): Promise<void> {
  const fileAt = (top: string, hex: string): string => {
    const file = join(folder, '_cacache', top, hex.slice(0, 2), hex.slice(2, 4), hex.slice(4));
    makeFolder(dirname(file));
    return file;
  };
  const contentAt = (digest: string): string => fileAt(`content-v2/${digest.split(':')[0]}`, digest.split(':')[1]!);
  const index = (
    url: string,
    digests: readonly string[],
    size: number,
    accepts: readonly (string | undefined)[],
  ): void => {
    const key = `make-fetch-happen:request-cache:${url}`;
    const lines = accepts.map((accept) => {
      const resHeaders = { 'content-type': accept ? 'application/json' : 'application/octet-stream' };
      const metadata = { time: 0, url, reqHeaders: { accept }, resHeaders, options: { compress: true } };
      const entry = JSON.stringify({ key, integrity: integrityOf(digests), time: 0, size, metadata });
      return `\n${hexOf('sha1', entry)}\t${entry}`;
    });
    writeFileSync(fileAt('index-v5', hexOf('sha256', key)), lines.join(''));
  };
  const documents = new Map<string, Record<string, object>>();
  for (const each of files) {
    const { name, version, digests, file, manifest } = each;
    for (const digest of digests) copyFileSync(file, contentAt(digest), constants.COPYFILE_FICLONE);
    await breathe();
    if (!each.isAskedByName) continue;
    const dist = { tarball: NO_REGISTRY + tarballPathOf(each), integrity: integrityOf(digests) };
    index(dist.tarball, digests, statSync(file).size, [undefined]);
    documents.set(name, { ...documents.get(name), [version]: { ...manifest, name, version, dist } });
  }
  for (const [name, versions] of documents) {
    const text = JSON.stringify({ name, 'dist-tags': {}, versions });
    const digest = `sha512:${hexOf('sha512', text)}`;
    writeFileSync(contentAt(digest), text);
    index(NO_REGISTRY + name.replace('/', '%2f'), [digest], Buffer.byteLength(text), ACCEPTS);
    await breathe();
  }
}
