// The users and groups of an image. A layer names an owner by number.
import type { Owner } from '../../archive/packed.js';
import type { Member } from '../../passes/member.js';
import type { Base } from './base.js';
import { badPackage } from './contents.js';
import { written, type Packing } from './packing.js';
import { homeOf } from './scripts.js';

/** Above what a distribution gives out, so that a newer base leaves it, and with it the owner of a volume's files. */
const FIRST_NUMBER = 10_001;

export interface Accounts {
  /** /etc/passwd and /etc/group, where they have gained a line. */
  readonly files: readonly Member[];
  numbered(owner: Owner): Required<Owner>;
}

export function accountsOf(base: Base, packing: Packing): Accounts {
  const { user, at } = packing.settled;
  const files: Member[] = [];
  const table = (path: string, root: string, lineFor: (number: number) => string): ((name: string) => number) => {
    let text = (base.textAt(`/${path}`) ?? root).replace(/(?<=[^\n])$/, '\n');
    const numbers = new Map([
      ['root', 0],
      ...[...text.matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm)].map(([, name, number]) => [name!, Number(number)] as const),
    ]);
    if (user && !numbers.has(user)) {
      let number = FIRST_NUMBER;
      while ([...numbers.values()].includes(number)) number++;
      numbers.set(user, number);
      text += lineFor(number);
      files.push(written(packing, path, text));
    }
    return (name) => {
      if (numbers.has(name)) return numbers.get(name)!;
      throw badPackage(
        `the image has no ${name} in /${path}`,
        at,
        "name the package's <user>, or an account of the base",
      );
    };
  };
  const gidOf = table('etc/group', 'root:x:0:\n', (gid) => `${user}:x:${gid}:\n`);
  const uidOf = table(
    'etc/passwd',
    'root:x:0:0::/root:/bin/sh\n',
    (uid) => `${user}:x:${uid}:${gidOf(user!)}::${homeOf(user!)}:/usr/sbin/nologin\n`,
  );
  return { files, numbered: (owner) => ({ ...owner, uid: uidOf(owner.user), gid: gidOf(owner.group) }) };
}
