import {
  COMPRESSED_ENDING,
  hasArchiveName,
  hasOptInArchiveName,
  headOf,
  isWebPage,
  nameSaysNothing,
} from '../../archive/detect.js';
import type { Location, Source } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { isPageName } from './listing.js';
import type { Downloaded } from './protocol.js';

const ACCEPT_HINT =
  'an API gives the file itself only on request: try <header>Accept: application/octet-stream</header>';

/** Throws where a server has sent a web page or an API's JSON, with status 200, in place of the file. */
export function refuseStandIn(
  job: Job,
  { file, name, isHtml, isJson, finalUrl }: Downloaded & { file: string; name: string },
  shown: string,
  location: Location,
): void {
  const head = headOf(file);
  const isTyped =
    hasArchiveName(name) ||
    hasOptInArchiveName(name) ||
    COMPRESSED_ENDING.test(name) ||
    /\.(jar|war|whl|diff|patch|deb|rpm)$/i.test(name);
  const isPage = isWebPage(head) || (isHtml && /^\s*</.test(head.toString()));
  if (isPage && (isTyped || nameSaysNothing(name) || (new URL(finalUrl).pathname.endsWith('/') && !isPageName(name))))
    throw new BuildError('web-page', `${shown} gives a web page, not the file`, {
      hint: 'it may be a login or download page: use the direct link to the file',
    });

  if (!/^\s*(\{\s*("[^"\n]*"\s*:|\})|\[\s*[[{"\]])/.test(head.toString())) return;
  const { extract, strip } = location as Partial<Source>;
  const accept = location.headers.find((header) => /^accept$/i.test(header.name))?.value;
  const isFromApi = isJson && nameSaysNothing(name) && extract !== false && !/json/i.test(accept ?? '');
  const wantsPacked = location.kind === 'patch' || extract || (strip?.count ?? 0) > 0;
  if (isTyped || (isFromApi && (wantsPacked || location.headers.length > 0)))
    throw new BuildError('json-answer', `${shown} gives JSON, not the file`, {
      hint: accept ? 'check the URL and the Accept header: this one describes the file' : ACCEPT_HINT,
    });
  if (isFromApi)
    job.warn({
      code: 'json-answer',
      message: `${shown} gives JSON, which is kept as the file ${name}`,
      at: location.urlAt,
      hint: `${ACCEPT_HINT}; if the JSON is what you want, add <extract>false</extract>`,
    });
}
