import { BuildError } from '../../events/error.js';
import { isPlainRelative } from '../../system/paths.js';

export interface External {
  /** Relative to the folder that has the property. */
  readonly path: string;
  readonly url: string;
  readonly revision?: string;
  readonly peg?: string;
}

/** Reads an `svn:externals` property, in the format of svn 1.5 (`-r 5 URL@5 path`) or the older (`path -r 5 URL`). */
export function parseExternals(property: string, folderUrl: string, rootUrl: string): External[] {
  return property.split(/\r?\n/).flatMap((line) => {
    if (/^\s*(#|$)/.test(line)) return [];
    const words = line
      .match(/(?:"[^"]*"|'[^']*'|\\.|\S)+/g)!
      .map((word) => word.replace(/^(["'])(.*)\1$/, '$2').replace(/\\(.)/g, '$1'));
    const flag = words.findIndex((word) => word.startsWith('-r'));
    const revision =
      flag < 0
        ? undefined
        : words
            .splice(flag, words[flag] === '-r' ? 2 : 1)
            .join('')
            .slice(2);
    const [first = '', second = ''] = words;
    const isOld = second.includes('://');
    const [path, written] = isOld ? [first, second] : [second, first];
    if (words.length !== 2 || !isPlainRelative(path))
      throw new BuildError('svn-failed', `this svn:externals line of ${folderUrl} cannot be followed: ${line.trim()}`);
    const [, url = written, peg] = (!isOld && /^(.*)@([^/@]*)$/.exec(written)) || [];
    return { path, url: absolute(url, folderUrl, rootUrl), revision, peg: (isOld ? revision : peg) || undefined };
  });
}

function absolute(url: string, folderUrl: string, rootUrl: string): string {
  if (url.includes('://')) return url;
  return (url.startsWith('^/') ? new URL(`./${url.slice(2)}`, `${rootUrl}/`) : new URL(url, `${folderUrl}/`)).href;
}
