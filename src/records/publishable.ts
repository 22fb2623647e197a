import type { Build, Config } from '../config/model.js';
import { isPrivateEnv, isPrivateIn } from '../config/secrets.js';
import { HIDDEN, hide, hideInUrls } from '../events/secrets.js';
import { sortedRecord } from '../sources/pin.js';
import type { Entry } from '../system/tree.js';
import { filesOf } from './manifest.js';

/** Prepares text for a record: hides credentials, and replaces the paths of the workspace and the project. */
export function publishable({ root, cwd, secrets }: Config, text: string): string {
  const relative = (from: string, folder: string, to: string): string =>
    folder === '/'
      ? from
      : from.replace(
          new RegExp(`(file://)?${folder.replace(/[^\w/]/g, '\\$&')}(?![\\w.-])`, 'g'),
          (_, scheme?: string) => (scheme ? `file:${to}` : to),
        );
  return relative(relative(hide(hideInUrls(text), secrets), root, '<workspace>'), cwd, '.');
}

export function publishableValues(
  config: Config,
  { scope }: Build,
  values: Iterable<readonly [string, string]>,
): Record<string, string> {
  return sortedRecord(
    [...values].map(([name, value]) => [name, isPrivateIn(scope, name) ? HIDDEN : publishable(config, value)]),
  );
}

export function publishableEnv(
  config: Config,
  build: Build,
  env: Readonly<Record<string, string>>,
): Record<string, string> {
  return sortedRecord(
    Object.entries(env).map(([name, value]) => [
      name,
      isPrivateEnv(config, build, name) ? HIDDEN : publishable(config, value),
    ]),
  );
}

/** The sha256 of each declared file and link. A password can be guessed from one, so a secret file has none. */
export async function publishableFiles(
  declared: readonly (Entry & { readonly isSecret?: boolean })[],
): Promise<Record<string, string>> {
  const digests: [string, string][] = [];
  for (const entry of declared)
    for (const { path, sha256 } of await filesOf([entry])) digests.push([path, entry.isSecret ? HIDDEN : sha256]);
  return Object.fromEntries(digests);
}
