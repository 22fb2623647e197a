// How this machine reaches the network. That decides no result, so it is no input and in no record.
import { copyFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { CERTIFICATE_SETTINGS, NETWORK_SETTINGS } from '../config/sandbox-environment.js';
import { isFile, isFolder, makeFolder, quietly } from '../system/files.js';
import type { Environment } from '../system/process.js';
import { namesIn } from '../system/tree.js';
import type { View } from './view.js';

/** The caller's settings, for a build with the network. One that it declares with `<env>` is an input, and stays as it is. */
export function networkSettings({ build, hasNetwork }: View): Environment {
  const names = NETWORK_SETTINGS.filter((name) => hasNetwork && process.env[name] && !(name in build.scope.env));
  return Object.fromEntries(names.map((name) => [name, process.env[name]]));
}

/** The same with the certificates that they name copied into `folder`, which scripts see at `seenAs`. */
export function withCertificatesIn(folder: string, seenAs: string, settings: Environment): Environment {
  const copied = (name: string, value: string): string => {
    const paths = value.split(name === 'SSL_CERT_DIR' ? ':' : '\0').map((path, index) => {
      const [from, to] = [resolve(path), `${name}-${index}`];
      const copy = (file: string, into: string): void =>
        quietly(() => (isFile(file) ? copyFileSync(file, into) : undefined));
      if (!isFolder(from)) copy(from, join(folder, to));
      else
        for (const each of quietly(() => namesIn(from)) ?? [])
          copy(join(from, each), join(makeFolder(join(folder, to)), each));
      return join(seenAs, to);
    });
    return paths.join(':');
  };
  return Object.fromEntries(
    Object.entries(settings).map(([name, value = '']) => [
      name,
      CERTIFICATE_SETTINGS.includes(name) ? copied(name, value) : value,
    ]),
  );
}
