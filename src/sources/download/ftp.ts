import { rmSync, writeFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { Client, FTPError } from 'basic-ftp';
import { BuildError, codeOf, messageOf } from '../../events/error.js';
import { timeText } from '../../events/wording.js';
import { lookAt } from '../../system/files.js';
import { nameFromBytes } from '../../system/tree.js';
import { connectTo } from '../http/connect.js';
import { loginFor, splitLogin, type Login } from './credentials.js';
import { bytesInUrl } from './listing.js';
import { checkListing, type Download, type Downloaded, type Protocol } from './protocol.js';
import { isBrokenConnection, Transient, withRetries } from './retry.js';
import type { Network } from '../source-type.js';

export const ftp: Protocol = (download, network) => {
  /** The size and time of the file that the part on disk belongs to. */
  const part: { version?: string } = {};
  const kept = (): number => (part.version ? (lookAt(download.file)?.size ?? 0) : 0);
  return withRetries(network.job, download.shown, () => attempt(download, part, network), kept);
};

/** Works on a connection that is made already. Its strings are Latin-1, one character a byte, as a name may be any bytes. */
class ByteClient extends Client {
  async enter(socket: Socket, { user, password }: Login): Promise<void> {
    const asBytes = (text: string): string => Buffer.from(text).toString('latin1');
    this.ftp.socket = socket;
    this.ftp.encoding = 'latin1';
    await this.ftp.handle(undefined, (greeting, task) => {
      if (greeting instanceof Error) task.reject(greeting);
      else if (greeting.code >= 200 && greeting.code < 300) task.resolve(greeting);
      else task.reject(new FTPError(greeting));
    });
    await this.sendIgnoringError('OPTS UTF8 ON');
    await this.login(asBytes(user), asBytes(password));
    await this.useDefaultSettings();
  }
}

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
  const path = bytesInUrl(url.pathname)
    .toString('latin1')
    .slice(1)
    .replace(/;type=[aid]$/, '');
  const client = new ByteClient(timeoutMs);
  const stop = (): void => client.close();
  job.signal.addEventListener('abort', stop);
  job.command(`RETR ${download.shown}`);
  try {
    const socket = await connectTo(url.hostname, Number(url.port || 21), timeoutMs, job.signal);
    await client.enter(socket, loginFor(url.hostname, login) ?? { user: 'anonymous', password: 'buildcreator@' });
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
    else names.push(nameFromBytes(Buffer.from(name, 'latin1')));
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
      `${shown} was answered with ${Buffer.from(error.message, 'latin1').toString()}`,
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
