// All that one build ships, laid out as one file system, which is what the checks read.
import { posix } from 'node:path';
import type { Build } from '../config/model.js';
import type { Problem } from '../events/error.js';
import type { View } from '../isolation/view.js';
import { resolveLinks } from '../system/paths.js';
import { bytesOf, isElf, readElf, type Bytes, type Elf } from './elf.js';
import type { Member } from './member.js';

/** Of a packed archive, only the content that a check reads is taken out. */
export type Listed = Omit<Member, 'hostPath'> & Partial<Pick<Member, 'hostPath'>>;

/** The prefix, the release folder, or the content of an archive that is a part of neither. */
export interface Place {
  /** What a path in it starts with in a message. */
  readonly shown: string;
  /** Where the scripts saw it. */
  readonly seenAt?: string;
  /** Where it is installed. Only the prefix has such a place. */
  readonly installedAt?: string;
  /** It was packed by a script or made by another build, so how it is meant to be installed is not known. */
  readonly isForeign?: boolean;
  readonly members: readonly Listed[];
}

export interface ShippedFile extends Listed {
  readonly place: Place;
  /** Its absolute path among all that ships. */
  readonly at: string;
  readonly shown: string;
  /** The first archive that holds it. */
  readonly archive?: string;
  readonly bytes: Bytes;
  readonly elf?: Elf;
}

export type Binary = ShippedFile & { readonly elf: Elf };

/** What a check has found. Those of one `kind` and maker are reported as one. */
export interface Finding extends Pick<Problem, 'code' | 'at'> {
  readonly file: ShippedFile;
  /** It follows the name of the file. */
  readonly says: string;
  /** It is about two files alike, so the maker of the first is not named. */
  readonly isOfPair?: boolean;
  readonly hint: string;
  /** It cannot work, or breaks what the config claims. */
  readonly isError: boolean;
  readonly kind?: string;
  /** A line about this file in the list of all those of its kind. */
  readonly detail?: string;
}

/** What the checks know beside the files. */
export interface Circumstances {
  readonly view: View;
  /** The files of needed builds that this build has put something else in the place of, by their path in the prefix. */
  readonly replaced: ReadonlyMap<string, Member>;
  /** All in the release of a needed build. */
  releaseOf(need: Build): readonly Member[];
  /** What `$CC -dumpmachine` prints, if the build has a `$CC`. */
  compilerTarget(): Promise<string | undefined>;
}

export const isBuildSetting = (path: string): boolean => /\.(pc|la|cmake)$/.test(path);

/** Whether a check reads a file that starts so. */
export const isRead = (path: string, head: Buffer): boolean =>
  isElf(head) || head.toString('latin1', 0, 2) === '#!' || isBuildSetting(path) || path.endsWith('.a');

/** The program on a script's `#!` line, and the one that it starts if it is `env`. */
export function interpretersOf({ mode, elf, bytes }: ShippedFile): string[] {
  const line = mode & 0o111 && !elf ? bytes(0, 256).toString() : '';
  const [, first, second] = /^#![ \t]*(\S+)(?:[ \t]+(?:-S[ \t]*)?(\S+))?/.exec(line) ?? [];
  return [first, first?.endsWith('/env') ? second : undefined].filter((each) => each !== undefined);
}

/** What may be unpacked anywhere gets a path that only `$ORIGIN` leads to. */
const anywhere = (index: number): string => `/\0${index}${'/_'.repeat(8)}`;

export class Shipment {
  readonly files: readonly ShippedFile[];
  readonly binaries: readonly Binary[];
  private readonly byPath: ReadonlyMap<string, ShippedFile>;
  private readonly byName = new Map<string, ShippedFile[]>();

  /** `archiveOf` names an archive that holds a member. */
  constructor(
    readonly build: Build,
    places: readonly Place[],
    archiveOf: (place: Place, member: Listed) => string | undefined,
  ) {
    this.files = places.flatMap((place, index) => {
      const top = place.installedAt ?? anywhere(index);
      return place.members.map((member): ShippedFile => {
        const { path, hostPath, size } = member;
        const bytes = bytesOf(hostPath ?? '', hostPath ? size : 0);
        return {
          ...member,
          place,
          at: path ? `${top}/${path}` : top,
          shown: path ? `${place.shown}/${path}` : place.shown,
          archive: archiveOf(place, member),
          bytes,
          elf: size >= 52 ? readElf(bytes) : undefined,
        };
      });
    });
    this.binaries = this.files.filter((file): file is Binary => ['program', 'library'].includes(file.elf?.kind ?? ''));
    this.byPath = new Map(this.files.map((file) => [file.at, file]));
    for (const file of this.files) {
      const name = posix.basename(file.at);
      (this.byName.get(name) ?? this.byName.set(name, []).get(name)!).push(file);
    }
  }

  /** Where a path leads, through the links that are shipped. */
  resolve(path: string): string {
    return resolveLinks(path, (each) => this.byPath.get(each)?.target);
  }

  fileAt(path: string): ShippedFile | undefined {
    return this.byPath.get(this.resolve(path));
  }

  named(name: string): readonly ShippedFile[] {
    return this.byName.get(name) ?? [];
  }

  /** A build answers for what it made and for what it packs. The rest of its prefix may be tools that never ship. */
  answersFor(file: ShippedFile): boolean {
    return file.madeBy === this.build || file.archive !== undefined;
  }
}
