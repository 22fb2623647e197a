// <relocatable>: run paths and links that lead into the prefix become relative. No byte of a file moves.
import { readFileSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import { BuildError, type Problem } from '../events/error.js';
import { count } from '../events/wording.js';
import { breathe } from '../system/interrupt.js';
import { isInside } from '../system/paths.js';
import { isDebugSection } from './dwarf.js';
import { bytesOf, objectsIn, readElf, type Bytes, type Elf } from './elf.js';
import type { Member } from './member.js';
import { aboutFiles, binaryOf, type Passed } from './pass.js';

export interface Relocation {
  /** The archive's name, and the `<from>` as the scripts saw it. */
  readonly name: string;
  readonly from: string;
  readonly prefix?: string;
  /** The paths in the prefix, of which the archive may hold a part. */
  readonly installed?: { has(path: string): boolean };
  /** The folders in which releases hold their parts of the prefix. */
  readonly parts: readonly string[];
  newFile(): string;
}

const CHUNK = 1 << 22;

export async function relocate(members: readonly Member[], relocation: Relocation): Promise<Passed> {
  const { name, from, prefix } = relocation;
  const errors: Problem[] = [];
  const [result, holders, privileged] = [[] as Member[], [] as string[], [] as string[]];
  const copies = new Map<string, string>();
  const paths = new Set(members.map(({ path }) => posix.join(from, path)));
  const exists = (path: string): boolean =>
    paths.has(path) || (!!prefix && !!relocation.installed?.has(posix.relative(prefix, path)));
  for (let member of members) {
    const at = posix.join(from, member.path);
    const shown = member.path || posix.basename(from);
    const fromHere = (path: string): string => posix.relative(posix.dirname(at), path);
    const refuse = (says: string, hint: string): void =>
      void errors.push({
        code: 'not-relocatable',
        message: `${shown} of ${name}, which ${member.madeBy.name} made, ${says}`,
        hint,
      });
    const target = member.target && placeOf(member.target, at, relocation);
    if (target) member = { ...member, target: fromHere(target) || '.' };
    const elf = binaryOf(member);
    const fixed = [elf?.interpreter ?? [], elf?.needed ?? []].flat().find((each) => placeOf(each, at, relocation));
    if (fixed)
      refuse(`loads ${fixed} by that very path`, "give a library a soname, and link a program to the system's loader");
    const edits = (elf?.runPathTexts() ?? []).flatMap(({ text, offset, room }) => {
      const entries = text.split(':').map((entry) => ({ entry, place: placeOf(entry, at, relocation) }));
      if (!entries.some(({ place }) => place)) return [];
      const textOf = (kept: typeof entries): string =>
        [...new Set(kept.map(({ entry, place }) => (place ? `$ORIGIN/${fromHere(place)}` : entry)))]
          .map((entry) => (entry === '$ORIGIN/' ? '$ORIGIN' : entry))
          .join(':') || '$ORIGIN';
      const needed = entries.filter(({ place }) => !place || place.includes('$') || exists(place));
      const wanted = [entries, needed].map(textOf).find((each) => Buffer.byteLength(each) < room);
      if (wanted !== undefined) return { offset, room, wanted };
      refuse(
        `has no room for the run path ${textOf(needed)} in the place of ${text}`,
        'link it with $LDFLAGS, or with a run path that is longer or starts with $ORIGIN',
      );
      return [];
    });
    if (edits.length > 0) {
      if (member.mode & 0o6000) privileged.push(shown);
      // Two names of one file stay so only if they get the same run path.
      const key = JSON.stringify([member.inode ?? member.path, edits]);
      if (!copies.has(key)) {
        const data = readFileSync(member.hostPath);
        for (const { offset, room, wanted } of edits) data.fill(0, offset, offset + room).write(wanted, offset);
        writeFileSync(copies.set(key, relocation.newFile()).get(key)!, data);
      }
      member = { ...member, hostPath: copies.get(key)!, inode: member.inode && key };
    }
    if (prefix && holds(bytesOf(member.hostPath, member.size), member.size, prefix)) holders.push(shown);
    result.push(member);
    await breathe();
  }
  if (errors[0]) throw new BuildError(errors[0].code, errors[0].message, errors);
  return {
    members: result,
    warnings: [
      ...aboutFiles(privileged, {
        code: 'setuid-origin',
        message: `the loader ignores $ORIGIN in a setuid or setgid program, and ${name} has ${privileged.length}`,
        hint: "it would load the host's libraries: link it statically, or take that mode off",
      }),
      ...aboutFiles(holders, {
        code: 'holds-prefix',
        message: `${name} is relocatable, but ${prefix} is still named in ${count(holders.length, 'file')}`,
        hint: 'each may look there wherever it is unpacked: remove it, or give it the path when it runs, and try that in a <test>',
      }),
    ],
  };
}

/** Where the scripts saw what an absolute path means to the file `at`. Nothing for a path of the host. */
function placeOf(written: string, at: string, { from, prefix, parts }: Relocation): string | undefined {
  if (!written.startsWith('/')) return undefined;
  const path = posix.resolve(written);
  if (isInside(from, path)) return path;
  if (!prefix || !isInside(prefix, path)) return undefined;
  const part = parts.find((each) => isInside(each, at));
  if (part) return posix.join(part, posix.relative(prefix, path));
  // A folder that was filled with DESTDIR has the prefix in it, and any other stands for the prefix.
  const staged = at.indexOf(`${prefix}/`);
  return staged < 0 ? posix.join(from, posix.relative(prefix, path)) : at.slice(0, staged) + path;
}

/** Debugging information names the prefix's headers, and no program reads it. */
function holds(bytes: Bytes, size: number, prefix: string): boolean {
  const inSpan = (read: Bytes, start: number, end: number): boolean => {
    for (let at = start; at < end; at += CHUNK) {
      const data = read(at, Math.min(CHUNK + Buffer.byteLength(prefix), end - at));
      for (let found = -1; (found = data.indexOf(prefix, found + 1)) >= 0 && found < CHUNK;)
        if (!/[\w-]/.test(String.fromCharCode(data[found + Buffer.byteLength(prefix)] ?? 0))) return true;
    }
    return false;
  };
  const inElf = (elf: Elf): boolean =>
    elf.sections.some((each) => !isDebugSection(each) && inSpan(elf.bytes, each.offset, elf.endOf(each)));
  const whole = readElf(bytes);
  if (whole?.sections[0]) return inElf(whole) || inSpan(bytes, whole.end, size);
  const objects = [...objectsIn(bytes)];
  return objects.length > 0 ? objects.some(inElf) : inSpan(bytes, 0, size);
}
