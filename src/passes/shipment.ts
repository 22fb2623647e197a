// All that one build ships, laid out as one file system, which is what the checks read.
import { posix } from 'node:path';
import type { Build } from '../config/model.js';
import type { Problem } from '../events/error.js';
import type { View } from '../isolation/view.js';
import { resolveLinks } from '../system/paths.js';
import { bytesOf, isElf, readElf, type Bytes, type Elf } from './elf.js';
import type { Member } from './member.js';

/** Of a packed archive, only the content that a check reads is taken out. */
export type Listed = Omit<Member, 'hostPath'> &
  Partial<Pick<Member, 'hostPath'>> & {
    /** It is known to be no ELF file. */
    readonly isData?: boolean;
  };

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
  /** What it holds beside its members. Only `fileAt` finds that. */
  readonly dataAt?: (path: string) => Listed | undefined;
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
  /** All those of the config. */
  readonly builds: readonly Build[];
  readonly isReleased: (build: Build) => boolean;
  /** All in the release of another build. */
  readonly releaseOf: (build: Build) => readonly Member[];
  /** What `$CC -dumpmachine` prints, if the build has a `$CC`. */
  compilerTarget(): Promise<string | undefined>;
}

export const isBuildSetting = (path: string): boolean => /\.(pc|la|cmake)$/.test(path);

/** Whether a check reads a file that starts so. */
export const isRead = (path: string, head: Buffer): boolean =>
  isElf(head) || head.toString('latin1', 0, 2) === '#!' || isBuildSetting(path) || path.endsWith('.a');

/** The program on a script's `#!` line, and the one that it starts if it is `env`. */
export function interpretersOf({ mode, elf, bytes }: Pick<ShippedFile, 'mode' | 'elf' | 'bytes'>): string[] {
  const line = mode & 0o111 && !elf ? bytes(0, 256).toString() : '';
  const [, first, second] = /^#![ \t]*(\S+)(?:[ \t]+(?:-S[ \t]*)?(\S+))?/.exec(line) ?? [];
  return [first, first?.endsWith('/env') ? second : undefined].filter((each) => each !== undefined);
}

/** What may be unpacked anywhere gets a path that only `$ORIGIN` leads to. */
const anywhere = (index: number): string => `/\0${index}${'/_'.repeat(8)}`;

function shipped(member: Listed, place: Place, top: string, archive: string | undefined): ShippedFile {
  const { path, hostPath, size, isData } = member;
  const bytes = bytesOf(hostPath ?? '', hostPath ? size : 0);
  const [at, shown] = path ? [`${top}/${path}`, `${place.shown}/${path}`] : [top, place.shown];
  // V8 takes several times as long over a spread that adds properties.
  return Object.assign({}, member, {
    place,
    at,
    shown,
    archive,
    bytes,
    elf: size >= 52 && !isData ? readElf(bytes) : undefined,
  });
}

export class Shipment {
  readonly files: readonly ShippedFile[];
  readonly binaries: readonly Binary[];
  private readonly byPath: Map<string, ShippedFile>;
  private byName?: Map<string, ShippedFile[]>;

  /** `archiveOf` names an archive that holds a member. */
  constructor(
    readonly build: Build,
    private readonly places: readonly Place[],
    archiveOf: (place: Place, member: Listed) => string | undefined,
  ) {
    this.files = places.flatMap((place, index) => {
      const top = place.installedAt ?? anywhere(index);
      return place.members.map((member) => shipped(member, place, top, archiveOf(place, member)));
    });
    this.binaries = this.files.filter((file): file is Binary => ['program', 'library'].includes(file.elf?.kind ?? ''));
    this.byPath = new Map(this.files.map((file) => [file.at, file]));
  }

  /** Where a path leads, through the links that are shipped. */
  resolve(path: string): string {
    return resolveLinks(path, (each) => this.byPath.get(each)?.target);
  }

  fileAt(path: string): ShippedFile | undefined {
    const at = this.resolve(path);
    for (const place of this.byPath.has(at) ? [] : this.places) {
      const { installedAt, dataAt } = place;
      const member = at.startsWith(`${installedAt}/`) && dataAt?.(at.slice(installedAt!.length + 1));
      if (member) this.byPath.set(at, shipped(member, place, installedAt!, undefined));
    }
    return this.byPath.get(at);
  }

  named(name: string): readonly ShippedFile[] {
    if (!this.byName) {
      const byName = (this.byName = new Map<string, ShippedFile[]>());
      for (const file of this.files) {
        const own = posix.basename(file.at);
        (byName.get(own) ?? byName.set(own, []).get(own)!).push(file);
      }
    }
    return this.byName.get(name) ?? [];
  }

  /** A build answers for what it made and for what it packs. The rest of its prefix may be tools that never ship. */
  answersFor(file: ShippedFile): boolean {
    return file.madeBy === this.build || file.archive !== undefined;
  }
}
