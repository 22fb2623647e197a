import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BuildError } from '../../events/error.js';
import { onDisk } from '../../system/tree.js';
import { localGit } from '../git/client.js';
import { judge, verdictsOn, type Checker } from './judge.js';
import type { Verdict } from './verdict.js';

const BEGIN = '-----BEGIN PGP SIGNATURE-----';

/** An object's text without its signature, and that signature. */
type Parts = readonly [payload: string, signature: string];

function partsOfTag(text: string): Parts {
  const start = text.lastIndexOf(`\n${BEGIN}`) + 1;
  return start > 0 ? [text.slice(0, start), text.slice(start)] : [text, ''];
}

function partsOfCommit(text: string, id: string): Parts {
  const end = text.includes('\n\n') ? text.indexOf('\n\n') + 1 : text.length;
  const headers = text.slice(0, end).split(/(?<=\n)(?! )/);
  const name = id.length > 40 ? 'gpgsig-sha256 ' : 'gpgsig ';
  const signature = headers.find((header) => header.startsWith(name + BEGIN))?.slice(name.length) ?? '';
  return [headers.filter((header) => !header.startsWith('gpgsig')).join('') + text.slice(end), signature];
}

/** The tag that `revision` names must be signed, or else the commit. If it names the commit, any tag of that will do. */
export async function signersOfCommit(
  checker: Checker,
  folder: string,
  commit: string,
  revision: string,
  shown: string,
): Promise<string[]> {
  const git = localGit(checker.job, folder, shown);
  const textOf = async (type: string, id: string): Promise<string> =>
    (await git.items(['--no-replace-objects', 'cat-file', type, id])).join('\0');
  const subject = `${revision} of ${shown}`;
  const verdicts: Verdict[] = [];
  const check = async ([payload, signature]: Parts): Promise<void> => {
    if (signature === '') return;
    const file = join(checker.scratch(), 'object');
    writeFileSync(file, onDisk(payload));
    verdicts.push(...(await verdictsOn(checker, file, Buffer.from(signature), subject)));
  };
  const refs = await git.local('for-each-ref', '--format=%(*objectname) %(objectname) %(refname)', 'refs/tags');
  for (const [, target, id = '', name] of refs.matchAll(/^(\w+) (\w+) refs\/tags\/(.+)$/gm)) {
    const isNamed = name === revision.replace(/^(refs\/)?tags\//, '') || name === revision;
    if (target !== commit || !(isNamed || (revision.length >= 7 && commit.startsWith(revision.toLowerCase()))))
      continue;
    const parts = partsOfTag(await textOf('tag', id));
    // A server can list an old release's tag under a new name, but cannot change the name inside it.
    const [, object, own] = /^object (\w+)\ntype commit\ntag (.*)\n/.exec(parts[0]) ?? [];
    if (object === commit && own === name) await check(parts);
    else if (isNamed && parts[1] !== '')
      throw new BuildError('signature-bad', `the tag ${subject} was signed as ${own ?? 'a tag of another tag'}`, {
        hint: 'it may be another release under a false name: ask upstream',
      });
  }
  const isSettled = verdicts.some(({ status }) => status !== 'unknown-key');
  if (!isSettled) await check(partsOfCommit(await textOf('commit', commit), commit));
  return judge(checker.job, verdicts, subject);
}
