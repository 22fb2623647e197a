import type { Header, Location } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { CookieJar } from '../http/cookies.js';
import type { Connections } from '../http/route.js';
import type { Network } from '../source-type.js';

/** The login for the requests to one URL of a redirect chain. */
export interface Answerer {
  /** The `Authorization` header of the next request. */
  header: string | undefined;
  /** The hint for a 403, if the usual one would not help. */
  forbidden?(): Promise<string>;
  /** Prepares the answer to a 401, or throws if there is none left to try. */
  answer(challenges: string, shown: string): void | Promise<void>;
}

export interface Download {
  readonly url: string;
  readonly shown: string;
  /** Where to write it. */
  readonly file: string;
  /** A digest will be checked, so a wrong resume or a short file cannot pass. */
  readonly isChecked: boolean;
  /** The `<header>`s for a request to this URL. */
  headersFor(url: string): readonly Header[];
  readonly cookies: CookieJar;
  /** For http, keeps the connection for the next download. */
  readonly connections?: Connections;
  /** For http, takes the place of the login of the URL and of netrc. */
  readonly answererFor?: (url: URL) => Answerer;
  /** For http, the most bytes that the answer may have. */
  readonly most?: number;
  /** For http, finds the server's own reason in the body of a refusal. */
  readonly reasonIn?: (body: string) => string | undefined;
}

export interface Downloaded {
  /** Set where the server itself lists a folder, as FTP does. Nothing was written then. */
  readonly listing?: readonly string[];
  /** After redirects. */
  readonly finalUrl: string;
  readonly suggestedName?: string;
  readonly isHtml?: boolean;
  readonly isJson?: boolean;
  /** A `Content-Encoding`, not yet undone. */
  readonly encoding?: string;
  readonly modified?: Date;
}

export type Protocol = (download: Download, network: Network) => Promise<Downloaded>;

/** A location's headers go to the origin of its `<url>`, and to no other that a mirror or a redirect names. */
export function headersFor({ headers, addresses }: Location, url: string): readonly Header[] {
  if (headers.length === 0 || !URL.canParse(url)) return [];
  return new URL(url).origin === new URL(addresses[0].url).origin ? headers : [];
}

const MOST_FILES = 10_000;

export function checkListing(names: readonly string[], shown: string): void {
  if (names.length > MOST_FILES)
    throw new BuildError('limit', `${shown} lists more than 10,000 files`, {
      hint: 'name the files that you need, or an archive of them',
    });
}
