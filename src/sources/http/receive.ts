import { ftruncateSync } from 'node:fs';
import type { Dispatcher } from 'undici';
import { BuildError } from '../../events/error.js';
import { percentDecoded } from '../../events/secrets.js';
import { writeAll } from '../../system/files.js';
import type { Download, Downloaded } from '../download/protocol.js';
import { Transient } from '../download/retry.js';
import type { Network } from '../source-type.js';

export const PROXY_HINT = 'put user:password@ in the proxy setting';
const FORBIDDEN_HINT =
  'give credentials in ~/.netrc under the name of the machine, as user:password@ in the URL, or in a <header>';

export type Response = Dispatcher.ResponseData;

/** `form` is posted to the URL itself, and not to where that redirects. */
export type Request = Omit<Download, 'file'> & { readonly form?: string };

export interface Answer extends Downloaded {
  readonly header: (name: string) => string | undefined;
}

/** What has been received, and what would let the rest be asked for. */
export interface Progress {
  /** An open file, or the chunks of an answer that stays in memory. */
  readonly into: number | Buffer[];
  size: number;
  canResume: boolean;
  validator?: string;
  encoding?: string;
}

export const allOf = ({ headers }: Response, name: string): string[] => [headers[name] ?? []].flat();
export const headerOf = (response: Response, name: string): string | undefined => allOf(response, name)[0];

/** The error for an answer that is not the wanted one. */
export function refusalOf(
  response: Response,
  shown: string,
  forbidden = FORBIDDEN_HINT,
  usual = 'check the URL',
): Error {
  const status = response.statusCode;
  if (status === 408 || status === 429 || status >= 500) {
    const after = headerOf(response, 'retry-after')?.trim() ?? '';
    const wait = /^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now();
    return new Transient(`the server answered ${status}`, wait > 0 ? wait : undefined);
  }
  const hint = status === 407 ? PROXY_HINT : status === 403 ? forbidden : usual;
  return new BuildError(
    status === 404 ? 'not-found' : 'download-failed',
    `${shown} was answered with HTTP status ${status}`,
    { hint },
  );
}

export async function receive(
  response: Response,
  download: Request,
  progress: Progress,
  { job }: Network,
  forbiddenHint?: string,
): Promise<Omit<Answer, 'finalUrl'>> {
  const header = (name: string): string | undefined => headerOf(response, name);
  const etag = header('etag');
  const validator = etag && !etag.startsWith('W/') ? etag : header('last-modified');
  const encoding =
    header('content-encoding')
      ?.trim()
      .toLowerCase()
      .replace(/^(identity|none)$/, '') || undefined;
  const [, start, whole] = /^bytes (\d+)-\d+\/(\d+)$/.exec(header('content-range') ?? '') ?? [];
  const isPart = response.statusCode === 206;
  const fits =
    progress.canResume &&
    Number(start) === progress.size &&
    (validator ?? progress.validator) === progress.validator &&
    encoding === progress.encoding;
  if ((isPart && !fits) || (response.statusCode === 416 && progress.canResume)) {
    [progress.size, progress.canResume] = [0, false];
    throw new Transient('the server sent another part than the one asked for');
  }
  if (![200, 203, 206].includes(response.statusCode)) throw refusalOf(response, download.shown, forbiddenHint);
  // With neither a validator nor a digest, two halves could be of two versions of the file.
  const { into } = progress;
  const canResume = !Array.isArray(into) && (validator !== undefined || download.isChecked);
  if (!isPart) Object.assign(progress, { size: 0, validator, encoding, canResume });
  if (Array.isArray(into)) into.length = 0;
  else ftruncateSync(into, progress.size);
  const length = isPart ? whole : header('content-length');
  const total = length === undefined ? undefined : Number(length);
  const checkSize = (size = 0): void => {
    if (size > (download.most ?? Infinity))
      throw new BuildError('limit', `${download.shown} is longer than the ${download.most} bytes that it can have`, {
        hint: 'the URL is of something else, or the server or a proxy on the way sends something else in its place',
      });
  };
  checkSize(total);
  for await (const chunk of response.body as AsyncIterable<Buffer>) {
    checkSize(progress.size + chunk.length);
    if (Array.isArray(into)) into.push(chunk);
    else writeAll(into, chunk, progress.size);
    progress.size += chunk.length;
    job.progress(progress.size, total);
  }
  if (total !== undefined && progress.size !== total) throw new Transient('the connection broke');
  if (
    total === undefined &&
    !header('transfer-encoding') &&
    !download.isChecked &&
    !/html/i.test(header('content-type') ?? '')
  ) {
    job.warn({
      code: 'length-unknown',
      message: `the server gave no length for ${download.shown}, so a broken connection would not show`,
      hint: 'add <sha256>',
    });
  }
  const modified = new Date(header('last-modified') ?? NaN);
  return {
    header,
    suggestedName: nameIn(header('content-disposition') ?? ''),
    isHtml: /^(text\/html|application\/xhtml)/i.test(header('content-type') ?? ''),
    isJson: /^[^;]*[/+]json\b/i.test(header('content-type') ?? ''),
    encoding,
    modified: Number.isNaN(modified.getTime()) ? undefined : modified,
  };
}

function nameIn(disposition: string): string | undefined {
  const extended = /\bfilename\*\s*=\s*"?[\w-]*'[\w-]*'([^;"]+)/i.exec(disposition)?.[1];
  const [, quoted, bare] = /\bfilename\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^;]+))/i.exec(disposition) ?? [];
  return extended ? percentDecoded(extended.trim()) : (quoted?.replace(/\\(["\\])/g, '$1') ?? bare?.trim());
}
