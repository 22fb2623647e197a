import { rmSync, writeFileSync } from 'node:fs';
import { Client, FTPError } from 'basic-ftp';
import { BuildError, codeOf, messageOf } from '../events/error.js';
import { percentDecoded } from '../events/secrets.js';
import { timeText } from '../events/wording.js';
import { lookAt } from '../system/files.js';
import { loginFor, splitLogin } from './credentials.js';
import { checkListing, type Download, type Downloaded, type Protocol } from './protocol.js';
import { isBrokenConnection, Transient, withRetries } from './retry.js';
import type { Network } from './source-type.js';

export const ftp: Protocol = (download, network) => {
  /** The size and time of the file that the part on disk belongs to. */
  const part: { version?: string } = {};
  const kept = (): number => (part.version ? (lookAt(download.file)?.size ?? 0) : 0);
  return withRetries(network.job, download.shown, () => attempt(download, part, network), kept);
};

/** Servers differ in what they can do, and say so with a 5xx. */
async function ifSupported<T>(command: Promise<T>): Promise<T | undefined> {
  try {
    return await command;
  } catch (error) {
    if (error instanceof FTPError && error.code >= 500) return undefined;
    throw error;
  }
}

async function attempt(
  download: Download,
  part: { version?: string },
  { job, timeoutMs }: Network,
): Promise<Downloaded> {
  const { url: plain, login } = splitLogin(download.url);
  const url = new URL(plain);
  // As RFC 1738 has it, the path starts at the folder that the login lands in.
  const path = percentDecoded(url.pathname)
    .slice(1)
    .replace(/;type=[aid]$/, '');
  const client = new Client(timeoutMs);
  const stop = (): void => client.close();
  job.signal.addEventListener('abort', stop);
  job.command(`RETR ${download.shown}`);
  try {
    const { user, password } = loginFor(url.hostname, login) ?? { user: 'anonymous', password: 'buildcreator@' };
    await client.access({ host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 21), user, password });
    if (path === '' || (await ifSupported(client.cd(path))))
      return { finalUrl: plain, listing: await filesIn(client, download.shown) };
    const size = await ifSupported(client.size(path));
    const modified = await ifSupported(client.lastMod(path));
    const version = size !== undefined && modified ? `${size} ${modified.getTime()}` : undefined;
    const had = version && version === part.version ? (lookAt(download.file)?.size ?? 0) : 0;
    part.version = version;
    client.trackProgress(({ bytes }) => job.progress(had + bytes, size));
    if (had === 0 || !(await ifSupported(client.downloadTo(download.file, path, had)))) {
      rmSync(download.file, { force: true });
      await client.downloadTo(download.file, path);
    }
    if (!lookAt(download.file)) writeFileSync(download.file, '');
    if (size !== undefined && lookAt(download.file)!.size !== size) throw new Transient('the transfer ended early');
    return { finalUrl: plain, modified };
  } catch (error) {
    throw explain(error, download.shown, timeoutMs);
  } finally {
    job.signal.removeEventListener('abort', stop);
    client.close();
  }
}

async function filesIn(client: Client, shown: string): Promise<string[]> {
  const items = (await client.list()).filter((item) => !item.isDirectory);
  checkListing(
    items.map(({ name }) => name),
    shown,
  );
  const here = await client.pwd();
  const names: string[] = [];
  for (const { name, isFile } of items) {
    // Only trying tells whether a link leads to a folder.
    if (!isFile && (await ifSupported(client.cd(name)))) await client.cd(here);
    else names.push(name);
  }
  return names;
}

function explain(error: unknown, shown: string, timeoutMs: number): unknown {
  if (
    error instanceof BuildError ||
    error instanceof Transient ||
    ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(String(codeOf(error)))
  )
    return error;
  if (error instanceof FTPError) {
    if (error.code < 500) return new Transient(`the server answered ${error.message}`);
    const hint = error.code === 530 ? 'give credentials in ~/.netrc, or as user:password@ in the URL' : 'check the URL';
    return new BuildError(
      error.code === 550 ? 'not-found' : 'download-failed',
      `${shown} was answered with ${error.message}`,
      { hint },
    );
  }
  const message = messageOf(error);
  if (/timeout/i.test(message)) return new Transient(`the server sent nothing for ${timeText(timeoutMs)}`);
  if (isBrokenConnection(codeOf(error)) || /closed|FIN packet|premature/i.test(message))
    return new Transient('the connection broke');
  return new BuildError('download-failed', `${shown} cannot be reached: ${message || codeOf(error)}`, {
    hint: 'check the URL and the network',
  });
}
