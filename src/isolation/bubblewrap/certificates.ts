import { dirname, join, resolve } from 'node:path';
import { isFile, quietly } from '../../system/files.js';
import { isInside, realPath } from '../../system/paths.js';
import { linkAt, namesIn } from '../../system/tree.js';
import type { Bind } from './arguments.js';
import { isShownBy } from './host-tools.js';
import type { Root } from './root.js';

const TRUST_FOLDERS = ['/etc/ssl/certs', '/etc/pki/tls/certs'];

/** The certificates that this machine trusts through a link which leads out of the sandbox, as Debian's does for a company's. */
export function linkedCertificates(root: Root, binds: readonly Bind[]): Bind[] {
  const targets = TRUST_FOLDERS.flatMap((folder) =>
    (quietly(() => namesIn(folder)) ?? []).flatMap((name) => {
      const target = linkAt(join(folder, name));
      return target?.includes('/') ? resolve(realPath(dirname(join(folder, name))), target) : [];
    }),
  );
  return [...new Set(targets)]
    .filter((path) => !isShownBy(root, path) && isFile(path) && !binds.some((bind) => isInside(bind.path, path)))
    .map((path) => ({ hostPath: realPath(path), path, isFile: true }));
}
