// <debugSymbols>: each program and shared library is split into what runs and what a debugger reads.
import { statSync } from 'node:fs';
import type { Build } from '../config/model.js';
import { ARCHITECTURES } from '../config/runs-on.js';
import { count } from '../events/wording.js';
import { hashFile } from '../system/hash.js';
import type { Elf } from './elf.js';
import type { Member } from './member.js';
import { aboutFiles, binaryOf, type Passed } from './pass.js';

/** A file for objcopy. It writes `stripped` and `symbols`. */
export interface Split {
  readonly shown: string;
  readonly file: string | Buffer;
  readonly triplet: string;
  /** A build id to add first. */
  readonly note?: Buffer;
  readonly stripped: string;
  readonly symbols: string;
}

export interface Symbols extends Pick<Split, 'shown' | 'symbols'> {
  readonly id: string;
  readonly madeBy: Build;
  readonly hasLines: boolean;
}

const has = ({ sections }: Elf, pattern: RegExp): boolean => sections.some(({ name }) => pattern.test(name));

/** Splits each file once, however many archives hold it and under however many names. */
export class Splitter {
  /** By build id. */
  readonly symbols = new Map<string, Symbols>();
  private readonly done = new Map<string, Split>();

  constructor(
    private readonly run: (splits: readonly Split[]) => Promise<void>,
    private readonly newFile: () => string,
  ) {}

  async strip(members: readonly Member[], name: string): Promise<Passed> {
    const keyOf = ({ inode, hostPath }: Member): string => inode ?? Buffer.from(hostPath).toString('latin1');
    const [splits, kept, ids] = [[] as Split[], [] as string[], new Map<string, string | undefined>()];
    for (const member of members) {
      const elf = binaryOf(member);
      if (!elf) continue;
      const { hostPath: file, size, madeBy } = member;
      const [shown, hasLines] = [member.path || name, has(elf, /^\.z?debug_info$/)];
      const triplet = ARCHITECTURES.find(({ machine }) => machine === elf.machine)?.triplet;
      // objcopy would write a useless file of symbols for the same id.
      if (!hasLines && !has(elf, /^\.symtab$/)) ids.set(shown, elf.buildId());
      // It would drop a payload or a signature.
      else if (elf.bytes(elf.end, size).some((byte) => byte !== 0)) kept.push(`${shown} has data after its end`);
      else if (!triplet) kept.push(`${shown} is for an unknown processor`);
      else {
        const id = elf.buildId() ?? (await hashFile(file)).slice(0, 40);
        ids.set(shown, id);
        if (this.done.has(keyOf(member))) continue;
        const note = elf.buildId() ? undefined : elf.noteFor(id);
        const split = { shown, file, triplet, note, stripped: this.newFile(), symbols: this.newFile() };
        splits.push(split);
        this.done.set(keyOf(member), split);
        if (!this.symbols.get(id)?.hasLines) this.symbols.set(id, { ...split, id, madeBy, hasLines });
      }
    }
    if (splits.length > 0) await this.run(splits);
    const bare = [...ids].flatMap(([shown, id]) => (id && this.symbols.get(id)?.hasLines ? [] : shown));
    return {
      members: members.map((member) => {
        const hostPath = member.kind === 'file' && this.done.get(keyOf(member))?.stripped;
        return hostPath ? { ...member, hostPath, size: statSync(hostPath).size } : member;
      }),
      warnings: [
        ...aboutFiles(bare, {
          code: 'no-debug-info',
          message: `a debugger will have no source lines for ${count(bare.length, 'file')} of ${name}`,
          hint: 'compile with -g, and let no script strip what it installs',
        }),
        ...aboutFiles(kept, {
          code: 'not-stripped',
          message: `${name} holds ${count(kept.length, 'file')} that cannot be stripped safely`,
          hint: 'strip it in the script that makes it, before anything is appended',
        }),
      ],
    };
  }
}
